/*
 * Group commit. Each allocation class has a write queue, in which changes wait for one of its
 * streams. The task that leads a stream's queue writes all that are waiting as one append, and then
 * enters them in their maps. Volumes that share a queue get equal numbers of blocks through it,
 * however many each has waiting.
 */
#pragma once

#include "segment/write/append.h"
#include "space/charge.h"
#include "volume/placement/lease.h"
#include "volume/volume.h"

#define LARGE_WRITE_BLOCKS 16

/* Less than this is quicker through the cache, and worth sorting first. */
#define LEAST_BLOCKS_PAST_CACHE 64

/* What is left to do of one write or zeroing. */
struct change {
	struct layer *layer;
	enum entry_kind kind;
	uint8_t stream; /* of the class */
	uint64_t address, blocks;
	const uint8_t *data;
	/* In place of `data`, for a compressed write. `blocks` is then their sum. */
	struct piece *pieces;
	uint32_t piece_count;
	uint64_t reserved_bytes; /* given back as its blocks are charged */
	/* With FUA, where to add the members that have yet to be flushed for it; else NULL. */
	uint64_t *unflushed_slots;

	/* It may come back with blocks left over, rather than have a stripe padded for it. */
	bool optional;
	bool stays;    /* likewise, rather than have a segment opened */
	bool unmapped; /* it was written, and the map could not take it */
	int result;

	/* The write queue's own. */
	struct list link;
	uint64_t rank; /* its layer's count of blocks through the write queue, by the time that it
			  starts */
	struct task *task; /* NULL once it is done */
};

struct stream_queue {
	struct list changes; /* by rank */
	struct task *leader;
};

struct write_queue {
	struct volume_set *set;
	struct allocation_class *class;
	struct list link;
	uint32_t users;
	struct charged_class charged;
	uint32_t changes,
		usual_changes; /* in flight for all streams: now, and lately at the most */
	uint32_t awaited_changes;
	struct condition gathered;
	struct stream_queue stream_queues[CLASS_STREAMS];
	struct leases leases;
};

/* Waits. */
struct write_queue *write_queue_get(struct volume_set *set, const struct placement *placement);

/* Another hold on one that is held already. Takes NULL. */
struct write_queue *write_queue_hold(struct write_queue *queue);
/* Takes NULL. */
void write_queue_put(struct write_queue *queue);

/* Returns once the devices have the change, and the map shows it. Waits. */
int write_queue_commit(struct write_queue *queue, struct change *change);
/* The same for several of one stream, which each get their result. Waits. */
void write_queue_commit_all(struct write_queue *queue, struct change *const *changes,
			    uint32_t count);

static inline struct allocation_class *write_queue_class(const struct write_queue *queue)
{
	return queue->class;
}
