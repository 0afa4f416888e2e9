/*
 * The extent map of one layer: a B+ tree, paged through the store's cache and written copy-on-write
 * by checkpoints. It keeps the segments' accounts of live blocks.
 *
 * A map that is much larger than memory would cost a page for each scattered edit, so small edits
 * may be written as patches in the pages above their leaves: see patch.h.
 *
 * Calls wait when a page must be read, or when too many are dirty. A change may therefore be seen,
 * and checkpointed, part way through; replay makes it again from its start.
 */
#pragma once

#include "format/catalog.h"
#include "format/entry.h"
#include "map/leaf.h"
#include "segment/table.h"
#include "store/store.h"

#define MAP_SHORTCUTS 4096

/* Of a page that has patches. */
struct patch_limits {
	uint32_t runs, patches;
};

/* What the maps of a pool share. */
struct map_set {
	struct store *store;
	uint32_t dirty_pages;
	uint32_t dirty_limit;	      /* 0 while no checkpoint could help */
	struct patch_limits patching; /* zeroes while no patches are made */
	struct list uncopied, frozen; /* pages in the checkpoint under way */
	uint64_t clock;		      /* advances whenever an address of any map changes its kind */
	struct list touched; /* the maps whose layers have changed since the last checkpoint */
	bool has_frames;     /* any has, or has had since the pool started */
	struct list loading;
	struct condition loaded;
	struct node *spares[2];		       /* a leaf, and a page above */
	struct node *shortcuts[MAP_SHORTCUTS]; /* leaves that were found lately, by address */
};

struct map {
	struct map_set *set;
	uint32_t layer;
	struct map_description description;
	struct node *root; /* NULL if it is not in memory */
	struct list touched_link;
	uint64_t data_blocks;
	int64_t saved_bytes; /* in all groups */
	uint64_t changed_at; /* by the set's clock */
};

void map_set_init(struct map_set *set, struct store *store);
void map_set_free(struct map_set *set);

void map_init(struct map *map, struct map_set *set, uint32_t layer,
	      const struct map_description *description);

/* Frees the memory alone. */
void map_free(struct map *map);

/*
 * The extent that starts at `address`, up to `blocks` long. True until the task next waits. After
 * -EIO it is a hole as long as the page that could not be read, which may be most of the map.
 */
int map_lookup(struct map *map, uint64_t address, uint64_t blocks, struct extent *extent);

/* The same, but it goes on through the following extents of its kind, wherever they lie. */
int map_lookup_alike(struct map *map, uint64_t address, struct extent *extent);

/* The blocks of the cluster around `address` that are in a frame, a bit for each. */
int map_frame_blocks(struct map *map, uint64_t address, location_t frame, uint32_t *blocks);

/* Whether a look-up at the address would not wait. */
bool map_is_at_hand(struct map *map, uint64_t address);

/* Starts bringing what a look-up will need into the processor's cache. Changes nothing. */
void map_prefetch(const struct map *map, uint64_t address);

/* `location` is in a pinned segment, or in none. */
int map_assign(struct map *map, uint64_t address, uint64_t blocks, location_t location);

/* The same for the addresses that an entry of that segment stands for. */
int map_enter(struct map *map, const struct entry *entry, uint32_t segment);

/* Points at `to` only where the map still points at `from`: a newer write must win over a move. */
int map_move(struct map *map, uint64_t address, uint64_t blocks, location_t from, location_t to);

/* Empties the map, and gives up its pages. No other task may be changing it. */
int map_erase(struct map *map);

/* Calls `visit`, which must not wait, for each page of a map that nobody is changing. */
int map_each_page(struct map *map,
		  void (*visit)(void *context, const struct page *page, location_t location),
		  void *context);

/* Dirties pages that lie in a segment, taking one from `*budget` for each. */
int map_rewrite_pages(struct map *map, uint32_t segment, uint32_t *budget);

/*
 * For checkpoints. Freezing gets each dirty page a location and a block from `place`, children
 * first. It does not wait, and so copies nothing: map_set_copy_frozen() fills the blocks, and a
 * page that changes before then is copied first. The pages stay in memory until map_set_settle() is
 * told whether they became durable.
 */
typedef location_t map_place_fn(void *context, uint8_t **block);
void map_freeze(struct map *map, map_place_fn *place, void *context);
/* Freezes those that are touched, which they then no longer are. */
void map_set_freeze(struct map_set *set, map_place_fn *place, void *context);
/* Waits. */
void map_set_copy_frozen(struct map_set *set);
void map_set_settle(struct map_set *set, bool durable);

/* Has the next checkpoint look at the map's layer. Every change to a map does this. */
static inline void map_touch(struct map *map)
{
	if (!list_linked(&map->touched_link))
		list_append(&map->set->touched, &map->touched_link);
}

static inline void map_untouch(struct map *map)
{
	list_remove(&map->touched_link);
}

static inline bool map_is_touched(const struct map *map)
{
	return list_linked(&map->touched_link);
}

/* NULL gives the first, and follows the last. Those that are touched meanwhile come too. */
static inline struct map *map_set_next_touched(const struct map_set *set, const struct map *map)
{
	struct list *const link = (map ? &map->touched_link : &set->touched)->next;

	return link == &set->touched ? NULL : CONTAINER_OF(link, struct map, touched_link);
}

static inline uint32_t map_layer(const struct map *map)
{
	return map->layer;
}

static inline uint64_t map_data_blocks(const struct map *map)
{
	return map->data_blocks;
}

/* What its data takes, before parity. A frame counts in full while any block of it is mapped. */
static inline uint64_t map_stored_bytes(const struct map *map)
{
	return map->data_blocks * BLOCK_BYTES - (uint64_t)map->saved_bytes;
}

/* When an address last became, or ceased to be, a hole or data. To move a block is no change. */
static inline uint64_t map_changed_at(const struct map *map)
{
	return map->changed_at;
}

/* Whether any look-up would have to read a page. */
static inline bool map_is_cold(const struct map *map)
{
	return !map->root && map->description.pages;
}

static inline const struct map_description *map_description(const struct map *map)
{
	return &map->description;
}

static inline bool map_set_has_frames(const struct map_set *set)
{
	return set->has_frames;
}

static inline uint64_t map_set_clock(const struct map_set *set)
{
	return set->clock;
}

static inline uint64_t map_set_tick(struct map_set *set)
{
	return ++set->clock;
}

static inline uint32_t map_set_dirty_pages(const struct map_set *set)
{
	return set->dirty_pages;
}

/* Whether so many are dirty that changes ask for a checkpoint. */
static inline bool map_set_is_crowded(const struct map_set *set)
{
	return set->dirty_limit && set->dirty_pages >= set->dirty_limit / 4 * 3;
}

/* From now on. Those that the maps have are always read. */
static inline void map_set_make_patches(struct map_set *set, struct patch_limits limits)
{
	set->patching = limits;
}

/* Changes wait for a checkpoint once so many pages are dirty. */
static inline void map_set_limit_dirty(struct map_set *set, uint32_t pages)
{
	set->dirty_limit = pages;
}
