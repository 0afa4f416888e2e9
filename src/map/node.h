/* Pages in memory: finding, loading, dirtying and evicting them. Private to map/. */
#pragma once

#include "map/map.h"

#define PAGE_STEPS 8 /* the work of searching a whole page */
#define PATCHES_IN_A_STEP 16

/*
 * A dirty node's parent is dirty, and a resident node's parent is resident. A resident leaf has all
 * its edits, and no page has a patch for a dirty one.
 */
struct node {
	/* Its link is in the cache, in `uncopied` or `frozen`, or while it is dirty in none. */
	struct cache_entry cached;
	struct map *map;
	struct node *parent;
	/* The only ones that may point to it, or NULL. A narrow leaf has one for each half. */
	struct node **shortcuts[2];
	location_t location; /* a hole while it is dirty */
	uint8_t *owed_block; /* in a checkpoint that is yet to get its copy, or NULL */
	bool dirty;
	bool stuck; /* its patches could not be moved down, since the last checkpoint */
	uint32_t resident_children;
	struct page page;
	struct node *children[]; /* above the leaves, one for each run */
};

/*
 * The node of `level`, or the root if that is lower, that covers `address`; NULL if the map is
 * empty. Good until the task next waits. Waits.
 */
int node_find(struct map *map, uint64_t address, uint32_t level, struct node **node);

/* Right after node_find() has failed: where the page that could not be read ends. */
uint64_t node_unreadable_end(struct map *map, uint64_t address);

/* Returns true at once if node_make() can be called; else waits until it can, and returns false. */
bool node_ready(struct map_set *set, uint32_t level);

/* A new dirty node, with no runs and no parent. */
struct node *node_make(struct map *map, uint32_t level);

/* Gives up a node that is no longer in the tree, and its place on disk. */
void node_destroy(struct node *node);

/* Before its page is changed. */
void node_dirty(struct node *node);

/* Gives the checkpoint under way its copy of the page, if that is still owed. */
void node_copy_out(struct node *node);

/* Where a leaf for the address may be found with no search. It may hold any other leaf, or none. */
static inline struct node **node_shortcut(const struct map *map, uint64_t address)
{
	return &map->set->shortcuts[(address / PAGE_DENSE_BLOCKS +
				     map->layer * UINT32_C(0x9e3779b1)) %
				    MAP_SHORTCUTS];
}

static inline uint32_t node_index(const struct node *node)
{
	return page_find_run(&node->parent->page, node->page.first);
}
