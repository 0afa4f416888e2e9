#include "map_audit.h"

#include "in_loop.h"

#define MOST_PAGES 4096

/* The pages of one level, and where those of the level above say that they begin. */
struct level {
	uint64_t end;
	uint32_t pages, references;
	uint64_t firsts[MOST_PAGES], referenced[MOST_PAGES];
};

struct walk {
	const struct model *model;
	struct census *census;
	uint32_t layer;
	uint64_t cut_extents; /* those that cross from one leaf to the next, and count in both */
	struct level levels[PAGE_MAX_LEVEL + 1];
};

void audit_lookups(struct map *map, const struct model *model, struct cells cells)
{
	const uint64_t end = model->starts[cells.end];
	uint32_t cell = cells.first;
	struct extent extent;

	for (uint64_t address = model->starts[cell]; address < end; address += extent.blocks) {
		assert_int_equal(map_lookup(map, address, end - address, &extent), 0);
		assert_in_range(extent.blocks, 1, end - address);
		for (uint64_t at = address; at < address + extent.blocks;) {
			assert_int_equal(
				location_after(extent.location, at - address),
				location_after(model->locations[cell], at - model->starts[cell]));
			at = model->starts[cell + 1];
			cell += at <= address + extent.blocks;
		}
	}
}

static bool continues_extent(location_t before, uint64_t blocks, location_t location)
{
	return location_is_data(location) && location == location_after(before, blocks);
}

static void visit_leaf(struct walk *walk, const struct page *leaf, location_t location)
{
	walk->census->leaves_in[location_segment(location)]++;
	if (page_is_narrow(leaf)) {
		assert_int_equal(leaf->end - leaf->first, PAGE_NARROW_BLOCKS);
		walk->census->narrow_leaves++;
	} else if (leaf->dense) {
		assert_int_equal(leaf->end - leaf->first, PAGE_DENSE_BLOCKS);
		walk->census->dense_leaves++;
	}
	if (leaf->first)
		walk->cut_extents += continues_extent(model_lookup(walk->model, leaf->first - 1), 1,
						      model_lookup(walk->model, leaf->first));
}

static void visit_branch(struct walk *walk, const struct page *branch)
{
	struct level *const below = &walk->levels[branch->level - 1];

	assert_false(branch->dense);
	walk->census->patches += branch->patches;
	assert_in_range(below->references + branch->runs, 1, MOST_PAGES);
	for (uint32_t run = 0; run < branch->runs; run++)
		below->referenced[below->references++] = page_run_address(branch, run);
}

static void visit(void *context, const struct page *page, location_t location)
{
	struct walk *const walk = context;
	struct census *const census = walk->census;

	assert_in_range(page->level, 0, PAGE_MAX_LEVEL);
	assert_in_range(location_segment(location), 0, MAP_STORE_SEGMENTS - 1);

	struct level *const level = &walk->levels[page->level];

	assert_int_equal(page->layer, walk->layer);
	assert_int_equal(page->first, level->end);
	assert_in_range(page->end, page->first + 1, PAGE_ADDRESS_END);
	assert_int_equal(page->end % PAGE_DENSE_BLOCKS, 0);
	assert_in_range(page->runs, 1, page->dense ? page->end - page->first : PAGE_MAX_RUNS);
	assert_in_range(level->pages, 0, MOST_PAGES - 1);
	level->firsts[level->pages++] = page->first;
	level->end = page->end;

	census->levels = max_u32(census->levels, page->level + 1U);
	census->pages++;
	if (location == LOCATION_HOLE)
		census->dirty_pages++;
	else
		census->segments[location_segment(location)].live_blocks++;
	if (page->level)
		visit_branch(walk, page);
	else
		visit_leaf(walk, page, location);
}

static void audit_levels(const struct walk *walk)
{
	for (uint32_t height = 0; height < walk->census->levels; height++) {
		const struct level *const level = &walk->levels[height];

		assert_int_equal(level->end, PAGE_ADDRESS_END);
		if (height + 1 == walk->census->levels) {
			assert_int_equal(level->pages, 1);
		} else {
			assert_int_equal(level->references, level->pages);
			assert_memory_equal(level->referenced, level->firsts,
					    level->pages * sizeof(level->firsts[0]));
		}
	}
}

static void audit_counts(const struct map *map, const struct walk *walk)
{
	const struct model *const model = walk->model;
	uint64_t by_group[MAX_GROUPS] = { 0 }, data_blocks = 0, extents = walk->cut_extents;

	for (uint32_t cell = 0; cell < MODEL_CELLS; cell++) {
		const location_t location = model->locations[cell];
		const uint32_t segment = location_segment(location);
		const uint64_t blocks = model->starts[cell + 1] - model->starts[cell];

		if (!location_is_data(location)) {
			walk->census->segments[segment].zeroed_blocks += segment ? blocks : 0;
			continue;
		}
		walk->census->segments[segment].live_blocks += blocks;
		by_group[map_store_group(segment)] += blocks;
		data_blocks += blocks;
		extents += !cell || !continues_extent(model->locations[cell - 1],
						      model->starts[cell] - model->starts[cell - 1],
						      location);
	}
	assert_int_equal(map->description.pages, walk->census->pages);
	assert_int_equal(map->description.extents, extents);
	assert_int_equal(map->data_blocks, data_blocks);
	for (uint32_t group = 0; group < MAX_GROUPS; group++)
		assert_int_equal(map->description.blocks_by_group[group], by_group[group]);
}

void audit_map(struct map *map, const struct model *model, struct census *census)
{
	static struct walk walk;

	memset(&walk, 0, sizeof(walk));
	memset(census, 0, sizeof(*census));
	walk.model = model;
	walk.census = census;
	walk.layer = map->layer;
	assert_int_equal(map_each_page(map, visit, &walk), 0);
	audit_levels(&walk);
	audit_lookups(map, model, (struct cells){ 0, MODEL_CELLS + 1 });
	audit_counts(map, &walk);
}

void audit_accounts(const struct map_set *set, const struct census *census)
{
	assert_int_equal(set->dirty_pages, census->dirty_pages);
	for (uint32_t segment = 1; segment < MAP_STORE_SEGMENTS; segment++) {
		const struct segment_counts counts = map_store_counts(segment);

		assert_int_equal(counts.live_blocks, census->segments[segment].live_blocks);
		assert_int_equal(counts.zeroed_blocks, census->segments[segment].zeroed_blocks);
	}
}
