#include "map/reshape.h"

/* A smaller map has little to gain by narrow leaves, and gets some of each kind. */
#define PAGES_WORTH_NARROWING 4

static void plant(struct map *map)
{
	struct node *const root = node_make(map, 0);

	root->page.end = PAGE_ADDRESS_END;
	root->page.runs = 1;
	page_set_run(&root->page, 0, 0, LOCATION_HOLE);
	map->root = root;
}

static void insert_child(struct node *parent, uint32_t run, struct node *child)
{
	memmove(&parent->children[run + 1], &parent->children[run],
		(parent->page.runs - run) * sizeof(void *));
	page_splice(&parent->page, run, 0, 1);
	page_set_run(&parent->page, run, child->page.first, child->location);
	parent->children[run] = child;
	parent->resident_children++;
	child->parent = parent;
}

static void grow_root(struct map *map)
{
	struct node *const root = node_make(map, map->root->page.level + 1U);

	ASSERT(root->page.level <= PAGE_MAX_LEVEL);
	root->page.end = PAGE_ADDRESS_END;
	insert_child(root, 0, map->root);
	map->root = root;
}

static void hand_over_children(struct node *from, uint32_t first, uint32_t count, struct node *to,
			       uint32_t run)
{
	for (uint32_t i = 0; from->page.level && i < count; i++) {
		struct node *const child = from->children[first + i];

		to->children[run + i] = child;
		if (!child)
			continue;
		child->parent = to;
		to->resident_children++;
		from->resident_children--;
	}
}

/*
 * In the middle; but a writer that fills a page from left to right leaves it full. Leaves meet
 * where both may yet turn narrow, if they can.
 */
static uint64_t split_address(const struct node *node, uint64_t address)
{
	const struct page *const page = &node->page;

	if (!page->level && page->end - page->first == PAGE_NARROW_BLOCKS)
		return page->first + PAGE_DENSE_BLOCKS;
	if (!page->level && page->end - page->first == PAGE_DENSE_BLOCKS)
		return page->first + PAGE_WIDE_BLOCKS;

	const uint32_t run = page_find_run(page, address);
	const uint32_t cut = run + 2 >= page->runs ? page->runs - 2 : page->runs / 2;
	const uint64_t unit = page->level || page->wide ? PAGE_WIDE_BLOCKS
			      : node->map->description.pages >= PAGES_WORTH_NARROWING
				      ? PAGE_NARROW_BLOCKS
				      : PAGE_DENSE_BLOCKS;

	return max_u64(round_down(page_run_address(page, cut), unit),
		       round_down(page->first, unit) + unit);
}

/* An extent that crosses from one leaf to the next counts in both. */
static bool cuts_extent(const struct page *leaf, uint64_t address)
{
	if (leaf->level)
		return false;

	const struct extent extent = leaf_lookup(leaf, address - 1, address + 1);

	return extent.blocks == 2 && location_is_data(extent.location);
}

static void split(struct node *node, uint64_t address)
{
	const uint64_t cut = split_address(node, address);
	struct node *const right = node_make(node->map, node->page.level);

	node_dirty(node);
	node->map->description.extents += cuts_extent(&node->page, cut);
	page_split(&node->page, cut, &right->page);
	hand_over_children(node, node->page.runs, right->page.runs, right, 0);
	insert_child(node->parent, node_index(node) + 1, right);
}

static bool is_full(const struct node *node)
{
	const uint32_t patched_runs = node->map->set->patching.runs ?: PAGE_PATCHED_RUNS;

	return node->page.runs >= (node->page.patches ? patched_runs : PAGE_MAX_RUNS);
}

void reshape_split(struct node *node, uint64_t address)
{
	while (node->parent && is_full(node->parent))
		node = node->parent;
	if (!node_ready(node->map->set, node->page.level + !node->parent))
		return;
	if (node->parent)
		split(node, address);
	else
		grow_root(node->map);
}

/* One step towards room in a full leaf. */
static void make_room(struct node *node, uint64_t address, struct extent coming)
{
	node_copy_out(node);
	if (leaf_make_dense(&node->page, coming))
		node_dirty(node);
	else
		reshape_split(node, address);
}

int reshape_find_roomy_leaf(struct map *map, uint64_t address, struct extent coming,
			    struct node **leaf)
{
	for (;;) {
		const int result = node_find(map, address, 0, leaf);

		if (result)
			return result;
		if (!*leaf) {
			if (node_ready(map->set, 0))
				plant(map);
			continue;
		}

		const struct extent part = { min_u64(coming.blocks, (*leaf)->page.end - address),
					     coming.location };

		if (leaf_has_room(&(*leaf)->page, part))
			return 0;
		make_room(*leaf, address, part);
	}
}

static void join(struct node *left, struct node *right)
{
	struct node *const parent = right->parent;
	const uint32_t run = node_index(right);

	node_dirty(left);
	node_dirty(right);
	hand_over_children(right, 0, right->page.runs, left, left->page.runs);
	page_join(&left->page, &right->page);
	left->map->description.extents -= cuts_extent(&left->page, right->page.first);
	memmove(&parent->children[run], &parent->children[run + 1],
		(parent->page.runs - run - 1) * sizeof(void *));
	page_splice(&parent->page, run, 1, 0);
	parent->resident_children--;
	node_destroy(right);
}

static void shrink_root(struct map *map)
{
	while (map->root && map->root->page.level && map->root->page.runs == 1 &&
	       !map->root->page.patches && map->root->children[0]) {
		struct node *const root = map->root;

		map->root = root->children[0];
		map->root->parent = NULL;
		node_dirty(map->root);
		node_destroy(root);
	}
}

/* What they make must have room to grow, or it would soon be split again. */
static bool fit_one_page(const struct node *left, const struct node *right)
{
	const uint32_t runs = left->page.runs + right->page.runs;
	const uint32_t patched_runs = left->map->set->patching.runs;

	if (left->page.dense || left->page.patches || right->page.patches)
		return false;
	if (patched_runs && left->page.level && left->page.level <= PAGE_PATCHED_LEVEL)
		return runs <= patched_runs * 3 / 4;
	return runs + RESHAPE_FEW_RUNS <=
	       min_u32(page_most_runs(&left->page), page_most_runs(&right->page));
}

/* Returns 1 if it joined pages or had to wait, so that the caller looks again. */
static int join_leftwards(struct node *node)
{
	if (!node->parent || node->page.dense || node->page.runs > RESHAPE_FEW_RUNS ||
	    !node_index(node))
		return 0;

	struct node *left = node->parent->children[node_index(node) - 1];

	if (!left)
		return node_find(node->map, node->page.first - 1, node->page.level, &left) ?: 1;
	if (!fit_one_page(left, node))
		return 0;
	join(left, node);
	return 1;
}

int reshape_tidy(struct map *map, uint64_t address)
{
	struct node *node;
	int result = 1;

	/* A cache too small to keep both neighbours must not keep this going. */
	for (int steps = 0; result == 1 && steps < 16 * PAGE_MAX_LEVEL; steps++) {
		result = node_find(map, address, 0, &node);
		while (!result && node && !(result = join_leftwards(node)))
			node = node->parent;
	}
	shrink_root(map);
	return result < 0 ? result : 0;
}
