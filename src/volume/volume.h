/* Volumes and their layers, as the engine sees them. Exports see only request.h. */
#pragma once

#include "map/map.h"
#include "runtime/timer.h"
#include "volume/request.h"

/* Streams of a family, by how long their blocks are expected to live. */
enum temperature {
	TEMPERATURE_FRESH,
	TEMPERATURE_SURVIVOR,
};

/* An extent map that owns its blocks. */
struct layer {
	struct map map;
	struct placement placement; /* of its blocks, once they have left the journal */
	struct lane
		*lane; /* to that placement; NULL for notes, and once the layer is being erased */
	bool erasing;
	uint32_t pins; /* tasks that wait while they use it, other than the jobs and its volume's
			  requests */
	uint64_t charged_blocks;  /* what its group's account has been told of */
	uint64_t reserved_blocks; /* promised to writes in flight */
	uint64_t price;		  /* of a block, in shares */

	bool converting;	/* some of its blocks may not be where the placement says */
	bool conversion_failed; /* in this walk of the map */
	uint64_t converted_to, conversion_retry_at_ns;
};

struct volume {
	struct volume_description description;
	struct volume_set *set;
	struct layer *layer;
	uint32_t holds, requests;
	bool paused;
	uint32_t changing; /* changes that are past waiting for their turn */
	bool doubtful;	   /* recovery could not see all of its writes, so it gives errors */

	struct lane *journal;	     /* NULL where a journal would gain nothing */
	uint32_t routed_at;	     /* the store's `membership_changes` when that was decided */
	uint64_t sequential_address; /* where the last write ended */
	struct list changes;	     /* in flight, in order of submission */
	struct condition change_ended;
	uint32_t failed_protections; /* the store's count, as of the last flush */
};

/* A group's account. Space is counted in shares: 1/65536 of a block on a device. */
struct account {
	uint64_t limit, charged, reserved;
	uint64_t segment_shares;
	uint32_t tenants, free_tenants; /* families with data; each may waste a segment */
	uint32_t margin_zones;		/* above the floor, within which the jobs make room */
	uint32_t lasting_members;	/* those that are not departing */
	bool being_relieved;		/* they are doing so, and writers should let them */
};

/* Requests of one kind wait here for a task, so that a flood of writes cannot hold up reads. */
struct request_queue {
	struct list waiting;
	uint32_t running;
};

struct volume_set {
	struct store *store;
	struct map_set maps;

	struct layer **layers; /* by id; the first holds the notes */
	size_t layer_count, layer_capacity;
	uint32_t next_layer;
	uint32_t erasing_layers;
	bool conversions_wanted;
	struct volume *volumes[MAX_VOLUMES];
	uint32_t volume_count;

	struct list lanes;
	struct account accounts[MAX_GROUPS];
	uint32_t accounted_at; /* the store's `membership_changes` */

	struct request_queue queues[2];
	struct timer retry;
	struct condition idle;
	uint8_t *zeroes;

	uint64_t requests, bytes_written, bytes_read, journal_blocks;
};

void volume_set_init(struct volume_set *set, struct store *store);
void volume_set_free(struct volume_set *set);

/* Waits until every request has been answered. */
void volume_set_drain(struct volume_set *set);

/* NULL if there is none. */
struct layer *volume_set_layer(const struct volume_set *set, uint32_t id);

/* The volume that has a layer, or NULL. */
struct volume *volume_set_owner(const struct volume_set *set, const struct layer *layer);

/* Adds a layer, whose id is the highest yet. Waits. */
struct layer *layer_add(struct volume_set *set, const struct layer_description *description);
struct layer_description layer_describe(const struct layer *layer);
void layer_unpin(struct volume_set *set, struct layer *layer);

/* Whether a segment gives the layer's blocks less than its placement asks, or the wrong company. */
bool layer_misplaced(const struct layer *layer, const struct segment *segment);

/* Leaves a layer to the jobs, which give back its space and free it with layer_erase(). That waits.
 */
void layer_abandon(struct volume_set *set, struct layer *layer);
int layer_erase(struct volume_set *set, struct layer *layer);

/* Makes a volume on its layer, which must exist. Nobody can find it until it is listed. Waits. */
struct volume *volume_make(struct volume_set *set, const struct volume_description *description);
void volume_list(struct volume *volume);

/* Unlists and frees a volume with no requests in flight, and leaves its layer to be erased. */
void volume_discard(struct volume *volume);

/* Holds back new changes, and waits for those in flight; and lets them go on. */
void volume_pause(struct volume *volume);
void volume_resume(struct volume *volume);

/* Gives a paused volume a description with another placement, or returns -ENOSPC. Waits. */
int volume_place(struct volume *volume, const struct volume_description *description);

/* How many copies of a volume's small writes the journal keeps. */
uint32_t volume_journal_copies(const struct store *store, struct parity parity);
