/* The maps' part in checkpoints. */
#include "map/node.h"

#define COPY_STEPS 32 /* of a page, to memory that may be new */

/* NOLINTNEXTLINE(misc-no-recursion): as deep as the tree */
static void freeze(struct node *node, map_place_fn *place, void *context)
{
	struct map_set *const set = node->map->set;

	for (uint32_t run = 0; node->page.level && run < node->page.runs; run++) {
		struct node *const child = node->children[run];

		if (child && child->dirty)
			freeze(child, place, context);
		if (child)
			page_set_run(&node->page, run, child->page.first, child->location);
	}
	node->location = place(context, &node->owed_block);
	work_count(2);
	node->dirty = node->stuck = false;
	set->dirty_pages--;
	list_append(&set->uncopied, &node->cached.link);
}

void map_freeze(struct map *map, map_place_fn *place, void *context)
{
	if (!map->root || !map->root->dirty)
		return;
	freeze(map->root, place, context);
	map->description.root = map->root->location;
	map->description.root_level = map->root->page.level;
}

void map_set_freeze(struct map_set *set, map_place_fn *place, void *context)
{
	for (struct list *link; (link = list_pop(&set->touched)); work_count(1))
		map_freeze(CONTAINER_OF(link, struct map, touched_link), place, context);
}

void map_set_copy_frozen(struct map_set *set)
{
	for (struct list *link; (link = list_pop(&set->uncopied)); wait_pace(COPY_STEPS)) {
		node_copy_out(CONTAINER_OF(link, struct node, cached.link));
		list_append(&set->frozen, link);
	}
}

void map_set_settle(struct map_set *set, bool durable)
{
	struct list *link;

	ASSERT(list_empty(&set->uncopied));
	while ((link = list_pop(&set->frozen))) {
		if (durable)
			list_append(&store_cache(set->store)->entries, link);
		else
			node_dirty(CONTAINER_OF(link, struct node, cached.link));
	}
	cache_trim(store_cache(set->store));
}

/* The first child from `address` on that lies in the segment, or the node's end. */
static uint64_t next_child_in(const struct node *node, uint64_t address, uint32_t segment)
{
	for (uint32_t run = page_find_run(&node->page, address);
	     node->page.level && run < node->page.runs; run++) {
		const struct node *const child = node->children[run];

		if (location_segment(child ? child->location
					   : page_run_location(&node->page, run)) == segment)
			return page_run_address(&node->page, run);
	}
	return node->page.end;
}

/* Only the pages above the leaves need be read to find where every page lies. */
int map_rewrite_pages(struct map *map, uint32_t segment, uint32_t *budget)
{
	int failure = 0;

	if (!map->description.root_level && location_segment(map->description.root) != segment)
		return 0;
	/* Most snapshots have one page, and thousands of them may be cold. */
	if (!map->root && !map->description.root_level &&
	    location_segment(map->description.root) != segment)
		return 0;
	for (uint64_t address = 0; address < PAGE_ADDRESS_END && *budget;) {
		struct node *node;

		wait_pace(PAGE_STEPS);

		const int result = node_find(map, address, 1, &node);

		if (result || !node)
			return result;
		for (struct node *above = node; above; above = above->parent)
			if (location_segment(above->location) == segment)
				node_dirty(above);
		address = next_child_in(node, address, segment);
		if (address == node->page.end)
			continue;

		const uint64_t child_end =
			page_run_end(&node->page, page_find_run(&node->page, address));

		if (node_find(map, address, 0, &node))
			failure = -EIO;
		else if (node) /* or the map has been emptied during the read */
			node_dirty(node);
		--*budget;
		address = child_end;
	}
	return failure;
}
