#include "map/patch.h"

#include "map/reshape.h"

/* Patches go down to a page once this share of it is free, if they do not all fit before. */
#define ROOM_DIVISOR 8

struct share {
	uint32_t run, patches;
};

static bool has_too_many_runs(const struct node *node)
{
	return node->page.runs > node->map->set->patching.runs;
}

/* How many more patches it takes. */
static uint32_t room_in(const struct node *node)
{
	const uint32_t most = node->map->set->patching.patches;

	return has_too_many_runs(node) ? 0 : most - min_u32(most, node->page.patches);
}

bool patch_note(struct node *leaf, uint64_t address, uint64_t blocks, location_t location)
{
	struct node *top = leaf;

	if (leaf->dirty || blocks > PATCH_MAX_BLOCKS)
		return false;
	while (top->parent && top->page.level < PAGE_PATCHED_LEVEL)
		top = top->parent;
	if (top == leaf || !room_in(top))
		return false;
	node_copy_out(leaf);
	node_dirty(top);
	page_add_patch(&top->page, (struct patch){ address, (uint8_t)blocks, location });
	return true;
}

static struct share largest_share(const struct page *page)
{
	uint32_t patches[PAGE_PATCHED_RUNS] = { 0 };
	struct share largest = { 0 };

	work_count(page->patches / 2);
	for (uint32_t i = 0; i < page->patches; i++) {
		const uint32_t run = page_find_run(page, page_patch_address(page, i));

		if (++patches[run] > largest.patches)
			largest = (struct share){ run, patches[run] };
	}
	return largest;
}

/* Returns the child if that has to make room first; else NULL. */
static struct node *hand_down(struct node *node, struct node *child, uint32_t patches)
{
	const uint32_t enough = (uint32_t)divide_up(node->map->set->patching.patches, ROOM_DIVISOR);

	if (child->page.level && room_in(child) < min_u32(patches, enough))
		return child;
	/* That is all that a leaf needs. */
	node_dirty(child);
	if (child->page.level)
		page_move_patches(&node->page, child->page.first, child->page.end, room_in(child),
				  &child->page);
	return NULL;
}

/* Splits a page, reads one, or moves some patches down a level. */
static int take_step(struct node *node)
{
	while (node) {
		if (has_too_many_runs(node)) {
			reshape_split(node, node->page.first);
			return 0;
		}

		const struct share share = largest_share(&node->page);

		if (!node->children[share.run])
			return node_find(node->map, page_run_address(&node->page, share.run),
					 node->page.level - 1U, &node);
		node = hand_down(node, node->children[share.run], share.patches);
	}
	return 0;
}

bool patch_make_room(struct map *map, uint64_t address, uint64_t blocks)
{
	struct node *top;

	if (!map->set->patching.patches || blocks > PATCH_MAX_BLOCKS ||
	    node_find(map, address, PAGE_PATCHED_LEVEL, &top) || !top || !top->page.level ||
	    top->stuck || room_in(top))
		return false;
	if (!take_step(top))
		return true;
	/* An unreadable page must not be tried again for every edit of its neighbours. */
	if (!node_find(map, address, PAGE_PATCHED_LEVEL, &top) && top)
		top->stuck = true;
	return false;
}
