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
#include "segment/class.h"
#include "space/charge.h"
#include "volume/catalog/pages.h"

#define SEQUENCE_OPEN UINT64_MAX
#define LAYER_TREES 64

struct volume_set;

/* Where a layer's blocks go, and how they are treated. It holds its write queues. */
struct destination {
	struct write_queue *queue;	/* NULL for the notes */
	struct write_queue *cold_queue; /* NULL without a cold group */
	struct handling handling;
};

/* Some blocks that were counted, and when by the maps' clock the count began: 0 for never. */
struct figure {
	uint64_t blocks, counted_at;
};

/* What usage.c keeps of a layer. The times are by the maps' clock. */
struct layer_usage {
	struct figure referenced, exclusive;
	uint64_t last_written_at; /* of a frozen layer */
	uint64_t children_changed_at;
	uint64_t asked_at; /* 0 if nobody has */
	struct list uncounted_link;
	bool unreadable;
};

struct layer {
	struct volume_set *set;
	struct map map;
	uint32_t branch;
	uint64_t end_sequence; /* SEQUENCE_OPEN while it takes writes */
	struct layer *parent;
	uint8_t tree; /* below LAYER_TREES; a number that it shares with all the layers of its
			 stacks */
	uint32_t children;
	struct list child_list, sibling_link; /* the newest child is last */
	struct volume *volume;		      /* or snapshot; NULL once that is removed */

	/*
	 * The child that it is being merged into. If that is of another branch, the layer stays
	 * behind, empty, to pass on its span.
	 */
	struct layer *merge_target;
	uint64_t merged_to;
	bool pruned; /* of the blocks that all of its children hide */
	bool erasing;
	uint32_t pins; /* tasks that wait while they use it, other than the jobs */

	struct placement placement;		/* of its blocks, once they have left the journal */
	struct destination destination, former; /* the second while a change is being tried */
	uint32_t foreign_copies; /* then: the most M+1 of the other volumes that read it */
	bool converting;	 /* some of its blocks may not be where the placement says */
	/* These count, so that a job can tell when its place in the map no longer holds. */
	uint32_t conversions, destinations;

	struct charge charge;
	bool inheriting; /* it counts some blocks that its parent is still charged for */

	struct layer_usage usage;
	struct catalog_entry entry;
	struct list state_link; /* while it has no volume */
};

/* NULL if there is none. */
struct layer *layer_find(const struct volume_set *set, uint32_t id);

/* The one with the highest id below `id`, or NULL: for walks that wait while layers come and go. */
struct layer *layer_before(const struct volume_set *set, uint32_t id);

/*
 * The layer whose span an entry falls in, or NULL. Its merge target may hold the entry's blocks
 * too.
 */
struct layer *layer_of_entry(const struct volume_set *set, const struct entry *entry);

/*
 * Adds a layer, whose id is the highest yet, on a parent that exists. Merge targets are left to the
 * caller. Waits.
 */
struct layer *layer_add(struct volume_set *set, const struct layer_description *description);

/* The same in two steps, of which only the first waits. The third undoes the first. */
struct layer *layer_make(struct volume_set *set, const struct layer_description *description);
void layer_insert(struct layer *layer, const struct layer_description *description);
void layer_unmake(struct layer *layer);

struct layer_description layer_describe(const struct layer *layer);

/* A description for a new, empty top layer. With no branch given it starts its own. */
struct layer_description layer_describe_new(uint32_t id, uint32_t branch,
					    const struct layer *parent,
					    const struct placement *placement,
					    const struct handling *handling);

/* What lies under the lowest layer of its branch, or NULL. */
struct layer *layer_below_branch(const struct layer *layer);
/* Whether a read through `top` can reach `layer`, which is in some stack. */
bool layer_is_under(const struct layer *top, const struct layer *layer);

/* Both take NULL for none. */
void layer_set_volume(struct layer *layer, struct volume *volume);
void layer_set_merge_target(struct layer *layer, struct layer *merge_target);

/* Waits. */
struct destination destination_get(struct volume_set *set, const struct placement *placement,
				   const struct handling *handling);
struct destination destination_copy(const struct destination *destination);
void destination_put(const struct destination *destination);
bool destination_equal(const struct destination *a, const struct destination *b);

/* Whether a segment is of the layer's cold placement. */
bool layer_is_cold(const struct layer *layer, const struct segment *segment);

void layer_unpin(struct volume_set *set, struct layer *layer);

/* Before extents leave a layer, or layers leave a stack: walks of its tree begin again. */
void layer_note_restacking(const struct layer *layer);

/*
 * A job holds the layers that it uses while it waits, and none of their tree is merged or erased
 * meanwhile. `*held` starts at 0. If this returns false it has waited, and the layer may be gone.
 */
bool layer_hold(const struct layer *layer, uint64_t *held);
/* Finds and holds one, or gives NULL. Waits. */
struct layer *layer_find_and_hold(struct volume_set *set, uint32_t id, uint64_t *held);
/* The same for an entry's layer; or with `before`, which is held, for that one's merge target. */
struct layer *layer_hold_next(struct volume_set *set, const struct entry *entry,
			      const struct layer *before, uint64_t *held);
void layer_release_all(struct volume_set *set, uint64_t *held);
/* Around a step of merging or erasing, which one task at a time may take. The first waits. */
void layer_begin_rearranging(const struct layer *layer);
void layer_end_rearranging(struct volume_set *set);

/*
 * To be called when a layer may have lost its last reason to be. The jobs then merge or erase it.
 */
void layer_reconsider(struct volume_set *set, struct layer *layer);

/* Takes an emptied layer out from under its merge target. Waits. */
int layer_retire(struct volume_set *set, struct layer *layer);

/* A layer that is `erasing`, or NULL. */
struct layer *layer_next_to_erase(const struct volume_set *set);
/* Gives back the space of a layer that is `erasing`, and frees it. Waits. */
int layer_erase(struct volume_set *set, struct layer *layer);

/* Frees them all, and touches no account. */
void layer_free_all(struct volume_set *set);

/* Whether a segment gives the layer's blocks less than its placement asks, or the wrong company. */
bool layer_misplaced(const struct layer *layer, const struct segment *segment);

/* Has the jobs move the layer's blocks to its placement. */
void layer_convert(struct volume_set *set, struct layer *layer);

/* The next layer that is `converting`; with NULL the first. NULL if there is none. */
struct layer *layer_next_to_convert(struct volume_set *set, const struct layer *after);

/* A side_table_prune() filter: whether the set has a layer of that id. */
bool layer_exists(const void *set, uint32_t id);

/* Ends a walk of its map by the jobs, which leaves it converting unless all was `done`. */
void layer_end_conversion(struct layer *layer, bool done);
/* Ends its span here, for a snapshot. No change to it may be in flight. */
void layer_freeze(struct layer *layer);
/* Has the jobs look for layers to merge, among some that have been added with no volume. */
void layer_want_merges(struct volume_set *set);
/* Adds the layers of a checkpoint to an empty set, or gives -EBADMSG. Waits. */
int layer_load_all(struct volume_set *set, const struct layer_description *layers, uint32_t count);

/* In order of id. The first holds the notes. */
size_t layer_count(const struct volume_set *set);
struct layer *layer_at(const struct volume_set *set, size_t index);

static inline struct map *layer_map(const struct layer *layer)
{
	return (struct map *)&layer->map;
}

/* After any change to its description, or its volume's, so that the next checkpoint writes it. */
static inline void layer_touch(struct layer *layer)
{
	map_touch(&layer->map);
}

static inline uint32_t layer_id(const struct layer *layer)
{
	return map_layer(&layer->map);
}

static inline uint64_t layer_data_blocks(const struct layer *layer)
{
	return map_data_blocks(&layer->map);
}

static inline uint32_t layer_branch(const struct layer *layer)
{
	return layer->branch;
}

static inline uint64_t layer_end_sequence(const struct layer *layer)
{
	return layer->end_sequence;
}

static inline struct layer *layer_parent(const struct layer *layer)
{
	return layer->parent;
}

/* From the newest to the oldest; NULL gives the first, and ends them. */
static inline struct layer *layer_next_child(const struct layer *layer, const struct layer *child)
{
	struct list *const link = (child ? &child->sibling_link : &layer->child_list)->previous;

	return link == &layer->child_list ? NULL : CONTAINER_OF(link, struct layer, sibling_link);
}

static inline bool layer_has_children(const struct layer *layer)
{
	return layer->children;
}

static inline struct volume *layer_volume(const struct layer *layer)
{
	return layer->volume;
}

static inline struct layer *layer_merge_target(const struct layer *layer)
{
	return layer->merge_target;
}

/* Whether some of its blocks may be counted in two layers. */
static inline bool layer_is_merging(const struct layer *layer)
{
	return layer->inheriting || (layer->merge_target && layer->children);
}

static inline bool layer_is_erasing(const struct layer *layer)
{
	return layer->erasing;
}

static inline bool layer_is_converting(const struct layer *layer)
{
	return layer->converting;
}

static inline uint32_t layer_conversions(const struct layer *layer)
{
	return layer->conversions;
}

static inline uint32_t layer_destinations(const struct layer *layer)
{
	return layer->destinations;
}

static inline const struct placement *layer_placement(const struct layer *layer)
{
	return &layer->placement;
}

static inline const struct handling *layer_handling(const struct layer *layer)
{
	return &layer->destination.handling;
}

static inline bool layer_is_placed_like(const struct layer *layer, const struct layer *other)
{
	return destination_equal(&layer->destination, &other->destination);
}

static inline struct write_queue *layer_queue(const struct layer *layer)
{
	return layer->destination.queue;
}

static inline struct write_queue *layer_cold_queue(const struct layer *layer)
{
	return layer->destination.cold_queue;
}

static inline void layer_pin(struct layer *layer)
{
	layer->pins++;
}
