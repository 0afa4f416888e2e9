/*
 * Layers, and how they stack. A volume writes to its top layer, and reads through it to those
 * below. A snapshot freezes the top layer and starts another; a clone or a rollback starts a new
 * branch.
 *
 * Entries on disk name a branch, not a layer. Each layer owns a span of its branch's sequence
 * numbers, so a snapshot writes nothing, and neither does merging a layer into the next.
 */
#pragma once

#include "map/map.h"

#define SEQUENCE_OPEN UINT64_MAX

struct volume_set;

/* Where a layer's blocks go, and how they are treated. It holds its lanes. */
struct siting {
	struct lane *lane;	/* NULL for the notes */
	struct lane *cold_lane; /* NULL without a cold group */
	struct handling handling;
};

struct layer {
	struct map map;
	uint32_t branch;
	uint64_t end_sequence; /* SEQUENCE_OPEN while it takes writes */
	struct layer *parent;
	uint32_t children;
	struct volume *volume; /* or snapshot; NULL once that is removed */

	/*
	 * The child that it is being merged into. If that is of another branch, the layer stays
	 * behind, empty, to pass on its span.
	 */
	struct layer *heir;
	uint64_t merged_to;
	bool pruned; /* of the blocks that all of its children hide */
	bool erasing;
	uint32_t pins; /* tasks that wait while they use it, other than the jobs */

	struct placement placement;   /* of its blocks, once they have left the journal */
	struct siting siting, former; /* the second while a change is being tried */
	uint32_t foreign_copies;      /* then: the most M+1 of the other volumes that read it */
	bool converting;	      /* some of its blocks may not be where the placement says */
	bool conversion_failed;	      /* in this walk of the map */
	uint64_t converted_to, conversion_retry_at_ns;
	uint64_t homed_to; /* in a conversion to e-region, the ranges before this are in order */
	uint64_t demoted_to, demote_at_ns; /* the sweep for cold blocks */

	uint64_t price;		    /* of a block, in shares */
	uint64_t charged_blocks;    /* what its group's account has been told of */
	uint64_t reserved_blocks;   /* promised to writes in flight */
	uint64_t guaranteed_blocks; /* promised for good */
	bool holds_entries;	    /* as far as the account knows */
	bool inheriting;	    /* it counts some blocks that its parent is still charged for */

	uint64_t referenced_blocks; /* by a snapshot, plus one; 0 until someone asks */
};

/* NULL if there is none. */
struct layer *layer_find(const struct volume_set *set, uint32_t id);

/* The layer whose span an entry falls in, or NULL. Its heir may hold the entry's blocks too. */
struct layer *layer_of_entry(const struct volume_set *set, const struct entry *entry);

/* Adds a layer, whose id is the highest yet, on a parent that exists. Heirs are left to the caller.
 * Waits. */
struct layer *layer_add(struct volume_set *set, const struct layer_description *description);
struct layer_description layer_describe(const struct layer *layer);

/* A description for a new, empty top layer. With no branch given it starts its own. */
struct layer_description layer_describe_new(uint32_t id, uint32_t branch,
					    const struct layer *parent,
					    const struct placement *placement,
					    const struct handling *handling);

/* Waits. */
struct siting siting_get(struct volume_set *set, const struct placement *placement,
			 const struct handling *handling);
struct siting siting_copy(const struct siting *siting);
void siting_put(const struct siting *siting);

/* The placement that a layer is charged at: its cold one, if it has any. */
const struct placement *layer_charged(const struct layer *layer);

/* Whether a segment is of the layer's cold placement. */
bool layer_is_cold(const struct layer *layer, const struct segment *segment);

void layer_unpin(struct volume_set *set, struct layer *layer);

/* To be called when a layer may have lost its last reason to be. The jobs then merge or erase it.
 */
void layer_reconsider(struct volume_set *set, struct layer *layer);

/* Takes an emptied layer out from under its heir. Waits. */
int layer_retire(struct volume_set *set, struct layer *layer);

/* Gives back the space of a layer that is `erasing`, and frees it. Waits. */
int layer_erase(struct volume_set *set, struct layer *layer);

/* Frees them all, and touches no account. */
void layer_free_all(struct volume_set *set);

/* Whether a segment gives the layer's blocks less than its placement asks, or the wrong company. */
bool layer_misplaced(const struct layer *layer, const struct segment *segment);

/* Has the jobs move the layer's blocks to its placement. */
void layer_convert(struct volume_set *set, struct layer *layer);

/* Has the jobs look again for blocks that the children of a removed snapshot have since hidden. */
void layer_prune_again(struct volume_set *set);
