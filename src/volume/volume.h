/* Volumes and their layers, as the engine sees them. Exports see only request.h. */
#pragma once

#include "runtime/timer.h"
#include "volume/catalog/directory.h"
#include "volume/layer.h"
#include "volume/loss/losses.h"
#include "volume/placement/appetite.h"
#include "volume/placement/lifetime.h"
#include "volume/placement/objects.h"
#include "volume/placement/promotion.h"
#include "volume/placement/runs.h"
#include "volume/prefetch.h"
#include "volume/qos/gate.h"
#include "volume/request.h"

#define KEY_BUCKETS 256
#define CLAIM_COUNTS 2048

/* A volume's requests of one kind. It is in the set's queue of that kind while any of them wait. */
struct volume_queue {
	struct list waiting, link;
	uint32_t running;
	struct request *batch; /* the first of a batch that more may join, or NULL */
	uint32_t batch_count;
	uint64_t end_bytes; /* of the last that was started */
};

struct volume {
	struct volume_description description;
	struct volume_set *set;
	struct layer *layer;
	struct shared_key *key; /* NULL unless it is encrypted */
	struct listing listing;
	struct list stale_link; /* while it is listed and its note is stale */
	const struct volume *origin;
	uint64_t origin_found_at; /* the set's `catalog_changes` then */
	uint32_t holds, requests;
	uint32_t pins; /* comparisons, sends and receives that are at work on it */
	struct traffic reads, writes;
	bool paused;
	uint32_t changing; /* changes that are past waiting for their turn */
	bool doubtful;	   /* recovery could not see all of its writes, so it gives errors */

	struct write_queue *journal;	     /* NULL where a journal would gain nothing */
	struct write_queue *waiting_journal; /* without one: for when its class is not admitted */
	uint32_t journal_chosen_at;  /* the store's `membership_changes` when that was decided */
	uint64_t sequential_address; /* where the last write ended */
	uint64_t sequential_blocks;  /* that were written in order up to there */
	uint64_t read_end_bytes;     /* and the last read */
	bool reads_disks;	     /* any read has */
	uint32_t failed_compressions, untried_blocks; /* lately; compression.c goes by them */
	struct runs runs;
	struct appetite appetite;
	struct write_counts write_counts;
	struct list changes; /* their claims, in order of submission */
	struct condition change_ended;
	uint32_t long_claims;
	uint32_t failed_relocations; /* the store's count, as of the last flush */
	struct qos_gate gate;
	struct volume_queue queues[2];
	struct list key_link;
};

/* Requests of one kind wait here for a task, so that a flood of writes cannot hold up reads. */
struct request_queue {
	struct list waiting; /* the volumes' queues, which take turns */
	uint32_t running;
};

/* Since the pool started. */
struct volume_totals {
	uint64_t bytes_written, bytes_read, journal_blocks;
};

struct volume_set {
	struct store *store;
	struct map_set maps;

	struct layer **layers; /* by id; the first holds the notes */
	struct layer **spans;  /* the same, by branch and then by sequence number */
	size_t layer_count, layer_capacity, span_capacity;
	size_t uninserted_layers;	   /* for which those two have room as well */
	uint64_t restackings[LAYER_TREES]; /* how often layer_note_restacking() was called */
	struct region_index **regions;
	uint32_t region_buckets;
	/* An index is made only for a region that is asked for twice. */
	uint32_t missed_regions[4096];
	uint64_t prune_again_at_ns;
	uint32_t next_id;
	/* The layers that no volume has: those being erased, those with a merge target, the rest.
	 */
	struct list erasing, merged, unowned; /* each by id */
	bool conversions_wanted, merges_wanted;
	uint32_t tree_holds[LAYER_TREES];
	uint64_t rearranged_trees; /* a bit for each */
	struct condition trees_changed;
	uint64_t counting_trees;	    /* a bit for each: see usage.c */
	struct list uncounted[LAYER_TREES]; /* the layers whose figures are asked for */
	struct condition counted;
	struct directory directory;
	struct catalog catalog;
	struct list stale_notes;
	uint64_t catalog_changes; /* counts the times that a volume changed its layer or its name */

	struct shared_key *keys[KEY_BUCKETS];
	struct losses losses;
	struct objects objects;
	struct promotion_tracker tracker;
	uint64_t write_count_bytes;
	uint32_t tier_changes; /* counts the times that a layer was given a cold group */

	uint16_t claim_counts[CLAIM_COUNTS];
	struct list write_queues;
	struct prefetcher prefetcher;
	size_t planned_items; /* that the plans of all senders have room for */

	struct arbiter arbiters[MAX_GROUPS];
	struct request_queue queues[2];
	struct timer retry;
	struct condition idle;
	uint8_t *zeroes;

	uint64_t requests;
	struct volume_totals totals;
};

void volume_set_init(struct volume_set *set, struct store *store);
void volume_set_free(struct volume_set *set);

/* Lifts every limit for good, and waits until every request has been answered. */
void volume_set_drain(struct volume_set *set);

/* NULL if there is none. */
struct volume *volume_find_id(const struct volume_set *set, uint32_t id);

/* The same. `snapshot` is empty for a volume. */
struct volume *volume_find(const struct volume_set *set, const char *name, const char *snapshot);

/* A volume and the snapshots that bear its name, in order of creation. Each ends with NULL. */
struct volume *volume_oldest_named(const struct volume_set *set, const char *name);
struct volume *volume_next_relative(const struct volume *volume);
struct volume *volume_newest_relative(const struct volume *volume);
struct volume *volume_previous_relative(const struct volume *volume);

/* Those that are no snapshots. NULL gives the first, and follows the last. */
struct volume *volume_next_writable(const struct volume_set *set, const struct volume *volume);

struct layout_extremes volume_set_extremes(const struct volume_set *set, uint8_t group);

/* The snapshot of another volume that this one was cloned from, if it is still there. */
const struct volume *volume_origin(const struct volume *volume);

/* A volume or snapshot that reads through a layer, or NULL. */
struct volume *volume_reading(const struct volume_set *set, const struct layer *layer);

struct placement volume_placement(const struct volume_description *description);

/* Makes a volume with no layer. Nobody can find it until it is listed. Waits. */
struct volume *volume_make(struct volume_set *set, const struct volume_description *description);
void volume_attach_layer(struct volume *volume, struct layer *layer);
void volume_list(struct volume *volume);
/* All three for one of a checkpoint, whose layer is there. Returns 0 or -EBADMSG. Waits. */
int volume_load(struct volume_set *set, const struct volume_description *description);

/* Unlists and frees a volume with no requests in flight, and leaves its layer to the jobs. */
void volume_discard(struct volume *volume);

/* Holds back new changes, and waits for those in flight; and lets them go on. */
void volume_pause(struct volume *volume);
void volume_resume(struct volume *volume);
/* The first half of a pause, so that several volumes can wait for their changes together. */
void volume_hold_back(struct volume *volume);

/*
 * Gives a paused volume another size, placement, handling or reservation, or returns -ENOSPC, or
 * -EXDEV if it is a clone that asks for more redundancy than its origin has. Waits.
 */
int volume_redescribe(struct volume *volume, const struct volume_description *description);

/* If so, that reaches its snapshots too. */
bool volume_would_change_layout(const struct volume *volume,
				const struct volume_description *description);

/* The caller sees to the note. Waits only if they give the volume another key. */
void volume_set_extensions(struct volume *volume, const struct extensions *extensions);

/* The changes to a description that need no room. Each leaves the volume's note stale. */
void volume_outdate_note(struct volume *volume);
void volume_rename(struct volume *volume, const char *name);
void volume_rename_snapshot(struct volume *snapshot, const char *name);
/* For a paused volume that is about to be given another layer. */
void volume_set_size(struct volume *volume, uint64_t size_bytes);
/* For one that has been made from its volume's description, and is not yet listed. */
void volume_become_snapshot(struct volume *volume, const char *name, struct uuid uuid);

void volume_note_written(struct volume *volume);

/* Recovery could not see all the writes of a doubtful volume, so it gives errors. */
void volume_set_doubtful(struct volume *volume, bool doubtful);
bool volume_is_doubtful(const struct volume *volume);
/* A pin keeps it from being removed, renamed or rolled back, as a hold does. */
void volume_pin(struct volume *volume);
void volume_unpin(struct volume *volume);
bool volume_is_pinned(const struct volume *volume);
/* Whether it is held or pinned, or has requests in flight. */
bool volume_is_in_use(const struct volume *volume);
uint32_t volume_holds(const struct volume *volume);
const struct volume_description *volume_description(const struct volume *volume);
/* Those in force. A snapshot has none, and keeps its volume's only to hand them to clones. */
struct qos volume_qos(const struct volume *volume);
struct volume_set *volume_set_of(const struct volume *volume);
struct layer *volume_layer(const struct volume *volume);
/* NULL where a journal would gain nothing. */
struct write_queue *volume_journal(const struct volume *volume);
const struct traffic *volume_reads(const struct volume *volume);
const struct traffic *volume_writes(const struct volume *volume);

/* Snapshots too, in order of creation. */
uint32_t volume_count(const struct volume_set *set);
struct volume *volume_at(const struct volume_set *set, uint32_t index);
uint32_t volume_set_snapshot_count(const struct volume_set *set);
/* One counter numbers volumes, layers, branches and affinities. */
uint32_t volume_set_next_id(const struct volume_set *set);
uint32_t volume_set_take_id(struct volume_set *set);
void volume_set_skip_to(struct volume_set *set, uint32_t id);
struct store *volume_set_store(const struct volume_set *set);
struct map_set *volume_set_maps(const struct volume_set *set);
struct objects *volume_set_objects(const struct volume_set *set);
const struct volume_totals *volume_set_totals(const struct volume_set *set);
/* These count users' requests, and the times that a layer was given a cold group. */
uint64_t volume_set_requests(const struct volume_set *set);
uint32_t volume_set_tier_changes(const struct volume_set *set);
