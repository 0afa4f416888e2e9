#include "map/node.h"

#include "runtime/platform.h"
#include "segment/read/fetch.h"
#include "store/mark.h"

/* A page being read, so that a second task that needs it waits instead of reading too. */
struct load {
	struct list link;
	location_t location;
	const struct map *map;
	uint64_t address;
};

static size_t node_bytes(uint32_t level)
{
	return sizeof(struct node) + (level ? PAGE_MAX_RUNS * sizeof(void *) : 0);
}

static void drop_shortcut(const struct node *node, size_t half)
{
	if (node->shortcuts[half] && *node->shortcuts[half] == node)
		*node->shortcuts[half] = NULL;
}

static void release_memory(struct node *node)
{
	drop_shortcut(node, 0);
	drop_shortcut(node, 1);
	cache_forget(store_cache(node->map->set->store), &node->cached,
		     node_bytes(node->page.level));
	node->map->set->dirty_pages -= node->dirty;
	platform_free(node);
}

/* If the way down could be evicted during a read, a full cache would have it read for ever. */
static bool leads_to_load(const struct node *node)
{
	list_for_each(link, &node->map->set->loading) {
		const struct load *const load = CONTAINER_OF(link, struct load, link);

		if (load->map == node->map && load->address >= node->page.first &&
		    load->address < node->page.end)
			return true;
	}
	return false;
}

static bool evict(struct cache_entry *cached)
{
	struct node *const node = CONTAINER_OF(cached, struct node, cached);

	if (node->resident_children || (node->page.level && leads_to_load(node)))
		return false;
	if (node->parent) {
		node->parent->children[node_index(node)] = NULL;
		node->parent->resident_children--;
	} else {
		node->map->root = NULL;
	}
	release_memory(node);
	return true;
}

static void adopt(struct map *map, struct node *node)
{
	node->map = map;
	node->cached.evict = evict;
	cache_add(store_cache(map->set->store), &node->cached, node_bytes(node->page.level));
}

bool node_ready(struct map_set *set, uint32_t level)
{
	if (set->spares[level > 0])
		return true;
	cache_trim(store_cache(set->store));

	struct node *const node = wait_allocate(node_bytes(level));

	platform_free(set->spares[level > 0]);
	set->spares[level > 0] = node;
	return false;
}

struct node *node_make(struct map *map, uint32_t level)
{
	struct node *const node = map->set->spares[level > 0];

	map->set->spares[level > 0] = NULL;
	node->page.layer = map->layer;
	node->page.level = (uint8_t)level;
	adopt(map, node);
	node_dirty(node);
	map->description.pages++;
	return node;
}

void node_copy_out(struct node *node)
{
	if (node->owed_block)
		page_encode(&node->page, node->owed_block);
	node->owed_block = NULL;
}

void node_destroy(struct node *node)
{
	node_copy_out(node);
	segment_account(node->map->set->store, node->location, -1);
	node->map->description.pages--;
	map_touch(node->map);
	release_memory(node);
}

static void drop_patches(const struct node *leaf)
{
	for (struct node *above = leaf->parent; above; above = above->parent) {
		work_count(above->page.patches / PATCHES_IN_A_STEP);
		page_move_patches(&above->page, leaf->page.first, leaf->page.end, PAGE_MAX_PATCHES,
				  NULL);
	}
}

void node_dirty(struct node *node)
{
	const struct node *const leaf = !node->dirty && !node->page.level ? node : NULL;

	for (; node && !node->dirty; node = node->parent) {
		node_copy_out(node);
		segment_account(node->map->set->store, node->location, -1);
		node->location = LOCATION_HOLE;
		node->dirty = true;
		map_touch(node->map);
		node->map->set->dirty_pages++;
		list_remove(&node->cached.link);
	}
	if (leaf)
		drop_patches(leaf);
}

/* Where the tree says that a page is, and what it must be. */
struct slot {
	struct node *parent;
	struct node **node;
	location_t location;
	uint64_t first, end;
	uint32_t level;
};

/* Goes down as far as is in memory. Returns the wanted node, or NULL and the slot to fill. */
static struct node *descend(struct map *map, uint64_t address, uint32_t level, struct slot *slot)
{
	struct node *node = map->root;

	if (!node) {
		*slot = (struct slot){ NULL, &map->root,       map->description.root,
				       0,    PAGE_ADDRESS_END, map->description.root_level };
		return NULL;
	}
	while (node->page.level > level) {
		const uint32_t run = page_find_run(&node->page, address);

		node->cached.chances = 3;
		if (!node->children[run]) {
			*slot = (struct slot){ node,
					       &node->children[run],
					       page_run_location(&node->page, run),
					       page_run_address(&node->page, run),
					       page_run_end(&node->page, run),
					       node->page.level - 1U };
			return NULL;
		}
		node = node->children[run];
	}
	node->cached.chances |= 1;
	return node;
}

static bool being_loaded(const struct map_set *set, location_t location)
{
	list_for_each(link, &set->loading)
		if (CONTAINER_OF(link, struct load, link)->location == location)
			return true;
	return false;
}

static int read_page(struct map *map, const struct slot *slot, struct node **loaded)
{
	_Alignas(BLOCK_BYTES) uint8_t block[BLOCK_BYTES];
	struct store *const store = map->set->store;

	if (fetch_metadata(store, slot->location, BLOCK_MAP, block))
		return -EIO;
	cache_trim(store_cache(store));

	struct node *const node = wait_allocate(node_bytes(slot->level));
	const struct page *const page = &node->page;

	*loaded = node;
	if (page_decode(&node->page, block) || page->layer != map->layer ||
	    page->level != slot->level || page->first != slot->first || page->end != slot->end)
		return -EIO;
	return 0;
}

/* The lowest page has the oldest. */
static bool apply_patches(struct page *page, const struct node *above)
{
	for (; above && !page->level; above = above->parent) {
		work_count(above->page.patches / PATCHES_IN_A_STEP);
		if (!leaf_apply_patches(page, &above->page))
			return false;
	}
	return true;
}

/* The tree may change during the read, so the page goes in only if it is still wanted there. */
static __attribute__((noinline)) int load(struct map *map, uint64_t address,
					  const struct slot *wanted)
{
	struct map_set *const set = map->set;
	struct load load = { .location = wanted->location, .map = map, .address = address };
	struct node *node = NULL;
	struct slot slot;

	if (being_loaded(set, load.location)) {
		condition_wait(&set->loaded);
		return 0;
	}

	list_append(&set->loading, &load.link);

	const int result = read_page(map, wanted, &node);

	mark(MARK_PAGE_READ);
	list_remove(&load.link);
	condition_broadcast(&set->loaded);
	if (descend(map, address, wanted->level, &slot) || slot.location != wanted->location) {
		platform_free(node);
		return 0;
	}
	if (result || !apply_patches(&node->page, slot.parent)) {
		platform_free(node);
		return -EIO;
	}
	node->location = slot.location;
	node->parent = slot.parent;
	if (slot.parent)
		slot.parent->resident_children++;
	*slot.node = node;
	adopt(map, node);
	return 0;
}

static bool covers(const struct node *leaf, const struct map *map, uint64_t address)
{
	return leaf && leaf->map == map && address >= leaf->page.first && address < leaf->page.end;
}

int node_find(struct map *map, uint64_t address, uint32_t level, struct node **node)
{
	struct node **const shortcut = node_shortcut(map, address);
	struct slot slot;

	if (!level && covers(*shortcut, map, address)) {
		*node = *shortcut;
		(*node)->cached.chances |= 1;
		return 0;
	}
	while (!(*node = descend(map, address, level, &slot)) && slot.location != LOCATION_HOLE) {
		const int result = load(map, address, &slot);

		if (result)
			return result;
	}
	if (!level && *node) {
		const size_t half = address / PAGE_DENSE_BLOCKS % 2;

		drop_shortcut(*node, half);
		(*node)->shortcuts[half] = shortcut;
		*shortcut = *node;
	}
	return 0;
}

bool map_is_at_hand(struct map *map, uint64_t address)
{
	struct slot slot;

	return covers(*node_shortcut(map, address), map, address) ||
	       descend(map, address, 0, &slot) || slot.location == LOCATION_HOLE;
}

uint64_t node_unreadable_end(struct map *map, uint64_t address)
{
	struct slot slot = { 0 };

	descend(map, address, 0, &slot);
	return slot.end;
}

void map_set_init(struct map_set *set, struct store *store)
{
	*set = (struct map_set){ .store = store, .clock = 1 };
	list_init(&set->uncopied);
	list_init(&set->frozen);
	list_init(&set->touched);
	list_init(&set->loading);
	condition_init(&set->loaded);
}

void map_set_free(struct map_set *set)
{
	platform_free(set->spares[0]);
	platform_free(set->spares[1]);
}

void map_init(struct map *map, struct map_set *set, uint32_t layer,
	      const struct map_description *description)
{
	*map = (struct map){ .set = set, .layer = layer, .description = *description };
	for (uint32_t group = 0; group < MAX_GROUPS; group++) {
		map->data_blocks += description->blocks_by_group[group];
		map->saved_bytes += description->saved_bytes_by_group[group];
	}
	set->has_frames |= map_counts_frames(description);
}

/* NOLINTNEXTLINE(misc-no-recursion): as deep as the tree */
static void free_tree(struct node *node)
{
	if (!node)
		return;
	for (uint32_t run = 0; node->page.level && run < node->page.runs; run++)
		free_tree(node->children[run]);
	release_memory(node);
}

void map_free(struct map *map)
{
	free_tree(map->root);
	map->root = NULL;
	map_untouch(map);
}
