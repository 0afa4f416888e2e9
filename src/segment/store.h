/*
 * The store: a pool's devices, seen as segments. It knows where blocks are and whether they are
 * safe, and nothing of what they mean.
 *
 * It cannot call the jobs that sit above it. It says what it lacks in its own fields and broadcasts
 * `attention`; whoever supplies the lack broadcasts `progress`.
 */
#pragma once

#include "segment/member.h"
#include "segment/read_cache.h"
#include "segment/resident.h"
#include "segment/segment.h"
#include "util/cache.h"

struct group {
	struct group_description description;
	uint32_t widest;	 /* the widest stripe that its volumes ask for */
	uint64_t zeroing_blocks; /* on its devices, that live entries of zeroes stand in the way of
				  */
	uint64_t live_blocks;
	uint32_t awaited_members;
	uint32_t metadata_zones;
	bool fits_its_members; /* its data fits in stripes no wider than the members that are to
				  stay */

	/* Zones per member, on enough members for the widest stripe. */
	uint32_t free_zones;
	uint32_t reclaimable_zones; /* free, or free after the next checkpoint */
	uint32_t user_floor;	    /* users' writes leave this many */
	bool tight; /* cleaning is dear, and only fewer idle zones would make it cheaper */

	uint32_t open_segments;
	struct turn slot_turn; /* of the streams that wait to open one */

	uint32_t space_waiters;
	uint32_t fruitless_rounds; /* of cleaning, since a writer's wait for space last ended */
	uint32_t exhaustions;	   /* goes up when the waiters are to give up */
};

/* There is one for each pool, so its fields go by subject and not by size. */
/* NOLINTNEXTLINE(clang-analyzer-optin.performance.Padding) */
struct store {
	struct uuid uuid;
	char name[NAME_BYTES];
	uint8_t spare_percent;
	uint8_t cache_copies;
	uint8_t metadata_copies;
	uint64_t metadata_misplaced_before; /* a serial: there are better members for it since */
	bool read_only;
	bool zone_append; /* is used wherever the drives allow it */
	bool serving;	  /* recovery is over, and the pool may be written */
	int halted;	  /* once it is an error, nothing more is written */
	const char *halt_cause;

	struct member members[MAX_MEMBERS];
	uint32_t slots; /* no member lies beyond */
	struct group groups[MAX_GROUPS];
	uint32_t membership_changes;
	uint64_t unreadable_blocks; /* reads that redundancy could not save */

	struct segment_table table;
	struct list families;
	struct list open_streams; /* least recently used first */
	struct list dead;	  /* segments with nothing live */
	struct list suspects;
	uint32_t open_segments, dead_segments;
	uint64_t stirs; /* counts the times that a remembered location may have gone out of date */
	uint64_t next_serial, next_sequence;

	uint64_t clock;	 /* counts completed writes, to tell which of them a flush covers */
	uint32_t lapses; /* failed flushes and lost members: unflushed writes may have gone */
	struct condition flushed;
	bool protecting;	     /* suspect writes have been copied, and await a checkpoint */
	uint32_t abandoned_segments; /* that are to be wiped */
	uint32_t failed_protections;
	uint32_t last_failed_protection[MAX_PARITY + 1]; /* that count, by the M of the segment */

	uint64_t replay_blocks; /* what recovery would have to go through */
	uint64_t replay_limit_blocks;
	bool checkpoint_wanted;
	uint64_t checkpoints_begun, checkpoint_durable; /* the second is the number of one */
	uint64_t checkpointed_serial; /* segments before this are in a durable checkpoint */
	bool repair_wanted;
	struct condition attention, progress;

	struct list reads; /* in flight, oldest first */
	struct condition read_ended;

	struct cache cache;
	struct residents residents;
	struct read_cache read_cache;
	struct checksum_page **checksum_buckets;
	uint32_t checksum_bucket_count;
	uint32_t batch_blocks; /* the most to write or move at once */
	struct list workspaces;
	uint8_t *zero_block;
	uint32_t zero_checksum;

	void (*event)(struct store *store, const char *kind, const struct member *member,
		      const char *text);
};

/* Readies a zeroed store. Waits. */
void store_init(struct store *store, uint64_t memory_bytes, uint64_t checkpoint_bytes);
void store_set_memory(struct store *store, uint64_t memory_bytes);

/* Frees all but the devices. Waits for flushes in flight; nothing else may be. */
void store_free(struct store *store);

/* Stops all writing for good, and wakes everyone who waits for progress. */
void store_halt(struct store *store, int error, const char *cause);

/* To be called after a member or a group comes, goes or changes state. */
void store_membership_changed(struct store *store);

void store_want_checkpoint(struct store *store);

/* Waits for a checkpoint that holds everything done so far. Returns 0 or -EIO. */
int store_checkpoint(struct store *store);

void store_want_repair(struct store *store);

bool store_has_departing(const struct store *store);

/* Waits for the reads that are in flight now, which may be using a column that has since moved. */
void store_await_reads(struct store *store);

static inline void store_end_read(struct store *store, struct list *link)
{
	list_remove(link);
	if (!list_empty(&store->read_ended.waiters))
		condition_broadcast(&store->read_ended);
}

/* Logs a sentence, and passes it on as an event. `member` may be NULL. */
void store_report(struct store *store, const char *kind, const struct member *member,
		  const char *format, ...) PRINTF_LIKE(4, 5);

static inline struct segment *store_segment(const struct store *store, uint32_t id)
{
	return id < store->table.capacity ? store->table.segments[id] : NULL;
}

/* NULL for a column that never had a device. */
static inline struct member *store_column_member(struct store *store, const struct shape *shape,
						 uint32_t column)
{
	const uint8_t slot = shape->columns[column].slot;

	return slot == SLOT_NONE ? NULL : &store->members[slot];
}

static inline struct block_address store_address(const struct store *store,
						 const struct shape *shape, uint32_t position)
{
	return (struct block_address){ store->uuid, shape ? shape->nonce : 0, position };
}

static inline struct placement store_metadata_placement(const struct store *store)
{
	return (struct placement){
		SEGMENT_METADATA, CACHE_GROUP, { 1, store->metadata_copies - 1 }, 0
	};
}
