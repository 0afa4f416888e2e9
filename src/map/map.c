#include "map/patch.h"
#include "map/reshape.h"

#define EDIT_STEPS 4
#define MOST_PATCH_STEPS 32
#define BLOCKS_IN_A_STEP 16 /* of a dense leaf */

int map_lookup(struct map *map, uint64_t address, uint64_t blocks, struct extent *extent)
{
	struct node *leaf;
	const int result = node_find(map, address, 0, &leaf);

	work_count(1);
	*extent = (struct extent){ blocks, LOCATION_HOLE };
	if (result)
		extent->blocks = min_u64(blocks, node_unreadable_end(map, address) - address);
	else if (leaf)
		*extent = leaf_lookup(&leaf->page, address,
				      min_u64(address + blocks, leaf->page.end));
	return result;
}

int map_lookup_alike(struct map *map, uint64_t address, struct extent *extent)
{
	struct node *leaf;
	const int result = node_find(map, address, 0, &leaf);

	*extent = (struct extent){ PAGE_ADDRESS_END - address, LOCATION_HOLE };
	if (result || !leaf)
		return result;
	*extent = leaf_lookup_alike(&leaf->page, address);
	work_count(1 + min_u64(extent->blocks, leaf->page.runs) / BLOCKS_IN_A_STEP);
	return 0;
}

int map_frame_blocks(struct map *map, uint64_t address, location_t frame, uint32_t *blocks)
{
	struct node *leaf;
	const int result = node_find(map, address, 0, &leaf);

	work_count(2);
	*blocks = !result && leaf ? leaf_frame_blocks(&leaf->page, address, frame) : 0;
	return result;
}

void map_prefetch(const struct map *map, uint64_t address)
{
	const struct node *const leaf = *node_shortcut(map, address);

	if (!leaf)
		return;
	__builtin_prefetch(&leaf->cached.chances);
	__builtin_prefetch(&leaf->page.level);
	__builtin_prefetch(leaf->page.body + address % PAGE_DENSE_BLOCKS * LOCATION_BYTES);
	__builtin_prefetch(leaf->page.body + address % PAGE_NARROW_BLOCKS * PAGE_NARROW_BYTES);
}

static void account(struct map *map, location_t location, int64_t blocks)
{
	const struct segment *const segment = segment_account(map->set->store, location, blocks);

	if (!segment || !location_is_data(location))
		return;
	map->description.blocks_by_group[segment_group(segment)] += (uint64_t)blocks;
	map->data_blocks += (uint64_t)blocks;
}

/* `frames` is 1 if these are the first blocks of it that the map has, -1 if the last, or 0. */
static void account_frame(struct map *map, location_t frame, int64_t blocks, int64_t frames)
{
	const struct segment *const segment = segment_account(map->set->store, frame, frames);

	if (!segment)
		return;
	map->description.blocks_by_group[segment_group(segment)] += (uint64_t)blocks;
	map->description.saved_bytes_by_group[segment_group(segment)] +=
		blocks * (int64_t)BLOCK_BYTES;
	map_count_frame(&map->description, segment_group(segment), location_slot(frame), frames);
	map->data_blocks += (uint64_t)blocks;
	map->set->has_frames = true;
	map->saved_bytes +=
		blocks * (int64_t)BLOCK_BYTES - frames * slot_cost_bytes(location_slot(frame));
}

/* Whether the frame's first block in the leaf is at `at`, and its last before `end`. */
static bool frame_lies_within(const struct page *leaf, location_t frame, uint64_t at, uint64_t end)
{
	const uint32_t blocks = leaf_frame_blocks(leaf, at, frame);

	return (uint32_t)__builtin_ctz(blocks) == at % CLUSTER_BLOCKS &&
	       !(blocks >> min_u64(end - round_down(at, CLUSTER_BLOCKS), CLUSTER_BLOCKS));
}

static void wait_for_dirty_room(struct map_set *set)
{
	if (!map_set_is_crowded(set))
		return;
	store_want_checkpoint(set->store);
	while (set->dirty_limit && set->dirty_pages >= set->dirty_limit &&
	       !store_halted(set->store)) {
		store_want_checkpoint(set->store);
		store_await_progress(set->store);
	}
}

/* Each step may dirty a few pages. A cache too small for them must not keep this going. */
static void wait_for_room(struct map *map, uint64_t address, uint64_t blocks)
{
	uint32_t steps = 0;

	do {
		wait_pace(EDIT_STEPS);
		wait_for_dirty_room(map->set);
	} while (steps++ < MOST_PATCH_STEPS && patch_make_room(map, address, blocks));
}

/* Changes a range within one leaf. Returns whether that has left the leaf thin. */
static bool edit(struct node *node, uint64_t address, uint64_t end, location_t location)
{
	struct map *const map = node->map;
	struct page *const leaf = &node->page;
	const uint32_t runs = leaf->runs;

	if (!patch_note(node, address, end - address, location))
		node_dirty(node);
	if (location_is_frame(location))
		account_frame(map, location, (int64_t)(end - address),
			      !leaf_frame_blocks(leaf, address, location));
	else
		account(map, location, (int64_t)(end - address));
	for (uint64_t at = address; at < end;) {
		const struct extent old = leaf_lookup(leaf, at, end);

		if (location_is_frame(old.location))
			account_frame(map, old.location, -(int64_t)old.blocks,
				      -(old.location != location &&
					frame_lies_within(leaf, old.location, at, end)));
		else
			account(map, old.location, -(int64_t)old.blocks);
		if (!leaf_alike(old.location, location))
			map->changed_at = map_set_tick(map->set);
		work_count(1);
		at += old.blocks;
	}
	map->description.extents -= leaf_count_extents(leaf, address, end);
	leaf_assign(leaf, address, end, location);
	map->description.extents += leaf_count_extents(leaf, address, end);
	if (leaf->dense && leaf->runs <= RESHAPE_FEW_RUNS) {
		node_dirty(node);
		leaf_make_sparse(leaf);
	}
	return leaf->runs <= RESHAPE_FEW_RUNS && (leaf->runs < runs || !location_is_data(location));
}

/* With `from`, changes only what is mapped there. */
static int change(struct map *map, uint64_t address, uint64_t end, const location_t *from,
		  location_t to)
{
	for (uint64_t at = address, next; at < end; at = next) {
		const struct extent coming = { end - at, location_after(to, at - address) };
		struct node *leaf;

		/* A checkpoint that saw half of a frame's move would keep both copies. */
		if (at == address || !location_is_frame(to))
			wait_for_room(map, at, end - at);

		const int result = reshape_find_roomy_leaf(map, at, coming, &leaf);

		if (result)
			return result;
		next = min_u64(end, leaf->page.end);
		if (from) {
			const struct extent now = leaf_lookup(&leaf->page, at, next);

			next = at + now.blocks;
			if (now.location != location_after(*from, at - address))
				continue;
			segment_note_moved_out(map->set->store, location_segment(*from));
		}
		if (edit(leaf, at, next, coming.location))
			reshape_tidy(map, at);
	}
	return 0;
}

int map_assign(struct map *map, uint64_t address, uint64_t blocks, location_t location)
{
	return change(map, address, address + blocks, NULL, location);
}

int map_enter(struct map *map, const struct entry *entry, uint32_t segment)
{
	const location_t location = entry_location(entry, segment);
	int result = 0;

	if (entry->kind != ENTRY_FRAME)
		return map_assign(map, entry->address, entry->blocks, location);
	for (uint32_t first = 0, blocks; first < entry->blocks && !result; first += blocks + 1) {
		blocks = (uint32_t)__builtin_ctz(~((uint32_t)entry->live >> first));
		result = map_assign(map, entry->address + first, blocks, location);
	}
	return result;
}

int map_move(struct map *map, uint64_t address, uint64_t blocks, location_t from, location_t to)
{
	return change(map, address, address + blocks, &from, to);
}

int map_erase(struct map *map)
{
	while (map->description.pages) {
		const int result = store_halted(map->set->store)
					   ?: map_assign(map, 0, PAGE_ADDRESS_END, LOCATION_HOLE);

		if (result)
			return result;
		if (map->root && !map->root->page.level) {
			node_destroy(map->root);
			map->root = NULL;
			map->description = (struct map_description){ 0 };
		}
	}
	return 0;
}

int map_each_page(struct map *map,
		  void (*visit)(void *context, const struct page *page, location_t location),
		  void *context)
{
	struct node *leaf;

	for (uint64_t address = 0; address < PAGE_ADDRESS_END; address = leaf->page.end) {
		wait_pace(PAGE_STEPS);

		const int result = node_find(map, address, 0, &leaf);

		if (result || !leaf)
			return result;
		for (const struct node *node = leaf; node && node->page.first == address;
		     node = node->parent)
			visit(context, &node->page, node->location);
	}
	return 0;
}
