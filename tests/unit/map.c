/*
 * Seeded random changes to whole maps, against a flat table. Trees grow to three levels and
 * shrink again, through checkpoints that succeed and fail. SHALE_TEST_SEED picks other seeds.
 */
#include "in_loop.h"
#include "map_audit.h"

#define LAYER 7
#define TINY_CACHE_BYTES (48 * KIB)
#define AMPLE_CACHE_BYTES (64 * MIB)
#define ROUNDS 2 /* of each phase; a checkpoint follows each */
#define EVERY_CELL ((struct cells){ 0, MODEL_CELLS })

enum order {
	ASCENDING,
	DESCENDING,
	SCATTERED,
};

struct scenario {
	struct model_layout layout;
	enum order order;
	uint64_t cache_bytes;
	struct patch_limits patching;
};

/* A map as a checkpoint has it. */
struct image {
	struct map_description description;
	struct model model;
};

static const struct scenario *scenario;
static struct map_set set;
static struct map map;
static struct model model;
static struct image durable, frozen;
static struct census census;

static void audit(void)
{
	audit_map(&map, &model, &census);
	audit_accounts(&set, &census);
}

/* The reader shares the cache and the shortcuts with the live map, as another layer would. */
static void audit_image(const struct image *image)
{
	static struct map reader;
	static struct census recount;

	map_init(&reader, &set, LAYER, &image->description);
	audit_map(&reader, &image->model, &recount);
	assert_int_equal(recount.dirty_pages, 0);
	map_free(&reader);
}

static struct cells cells_at(uint32_t first, uint32_t most)
{
	return (struct cells){ first, min_u32(first + 1 + random_below(most), MODEL_CELLS) };
}

static location_t draw_zeroes(void)
{
	return location_make(1 + random_below(MAP_STORE_DATA_SEGMENTS), POSITION_ZERO);
}

/* Zeroes, if no segment is long enough. A rare high position is too much for a narrow leaf. */
static location_t draw_data(struct cells cells)
{
	const uint64_t blocks = model_blocks(&model, cells);

	if (blocks >= MAX_SEGMENT_BLOCKS)
		return draw_zeroes();

	const uint32_t room = MAX_SEGMENT_BLOCKS - (uint32_t)blocks;
	const uint32_t position = random_below(random_below(3000) ? min_u32(room, 30000) : room);

	return location_make(1 + random_below(MAP_STORE_DATA_SEGMENTS), position);
}

/* What makes one extent of the cells and the one before, if anything does. */
static location_t draw_continuation(struct cells cells)
{
	const location_t before =
		cells.first ? model_lookup(&model, model.starts[cells.first] - 1) : LOCATION_HOLE;

	if (location_is_data(before) &&
	    location_position(before) + model_blocks(&model, cells) >= MAX_SEGMENT_BLOCKS)
		return draw_data(cells);
	return location_after(before, 1);
}

static void assign(struct cells cells, location_t location)
{
	assert_int_equal(
		map_assign(&map, model.starts[cells.first], model_blocks(&model, cells), location),
		0);
	model_assign(&model, cells, location);
}

/* A write lands in the middle of the move, and must outlast it. */
static void move_past_a_write(struct cells cells)
{
	const struct cells written =
		cells_at(cells.first + random_below(cells.end - cells.first), 2);
	const location_t from = model.locations[cells.first];
	const location_t to = location_is_data(from) ? draw_data(cells) : draw_zeroes();

	if (!location_segment(from))
		return;
	if (random_below(2))
		assign(written, draw_data(written));
	assert_int_equal(
		map_move(&map, model.starts[cells.first], model_blocks(&model, cells), from, to),
		0);
	model_move(&model, cells, from, to);
}

static void change_at_random(void)
{
	const struct cells cells =
		cells_at(random_below(MODEL_CELLS), random_below(100) ? 6 : 1000);

	switch (random_below(8)) {
	case 0:
		assign(cells, LOCATION_HOLE);
		break;
	case 1:
		assign(cells, random_below(8) ? draw_zeroes() : LOCATION_LOST);
		break;
	case 2:
		assign(cells, draw_continuation(cells));
		break;
	case 3:
	case 4:
		move_past_a_write(cells);
		break;
	default:
		assign(cells, draw_data(cells));
	}
	audit_lookups(&map, &model, cells_at(cells.first - min_u32(cells.first, 2), 12));
}

static void churn(uint32_t changes)
{
	while (changes--)
		change_at_random();
}

/* Changes go on between the freeze and its outcome. What no durable map needs is then lost. */
static void checkpoint(bool succeeds, uint32_t changes_meanwhile)
{
	const uint32_t dirty_pages = set.dirty_pages, segment = map_store_freeze(&map);
	bool dead[MAP_STORE_SEGMENTS];

	assert_int_equal(map_store_counts(segment).live_blocks, dirty_pages);
	assert_int_equal(set.dirty_pages, 0);
	for (uint32_t id = 0; id < MAP_STORE_SEGMENTS; id++)
		dead[id] = succeeds ? !map_store_counts(id).live_blocks : id == segment;
	frozen.description = map.description;
	frozen.model = model;
	churn(changes_meanwhile);
	map_set_copy_frozen(&set);
	if (!succeeds)
		audit_image(&frozen);

	map_set_settle(&set, succeeds);
	if (succeeds)
		durable = frozen;
	else
		assert_int_equal(map_store_counts(segment).live_blocks, 0);
	if (!set.dirty_pages)
		assert_in_range(map_store_cached_bytes(), 0, scenario->cache_bytes);
	for (uint32_t id = 0; id < MAP_STORE_SEGMENTS; id++)
		if (dead[id])
			map_store_discard(id);
	audit_image(&durable);
	audit();
}

static void checkpoint_at_random(uint32_t changes_meanwhile)
{
	checkpoint(random_below(3), random_below(2) ? changes_meanwhile : 0);
}

/* A checkpoint with no audit, which may therefore come in the middle of a change. */
static void write_out(void)
{
	if (!set.dirty_pages)
		return;
	map_store_freeze(&map);
	map_set_copy_frozen(&set);
	map_set_settle(&set, true);
}

/* Once it is written, every page must leave memory when asked to. */
static void page_out(void)
{
	write_out();
	for (uint32_t id = 0; id < MAP_STORE_SEGMENTS; id++)
		if (!map_store_counts(id).live_blocks)
			map_store_discard(id);
	map_store_empty_cache();
	assert_int_equal(map_store_cached_bytes(), 0);
}

/* Goes on from the description alone. */
static void restart(void)
{
	checkpoint(true, 0);
	page_out();
	map_free(&map);
	map_init(&map, &set, LAYER, &durable.description);
}

/* Visits each of `count` places once. The stride is prime, and so shares no factor with it. */
static uint32_t place_in_order(uint32_t step, uint32_t count)
{
	if (scenario->order == SCATTERED)
		return (uint32_t)(step * UINT64_C(1000003) % count);
	return scenario->order == ASCENDING ? step : count - 1 - step;
}

static void grow(void)
{
	for (uint32_t step = 0; step < MODEL_CELLS; step++) {
		const uint32_t cell = place_in_order(step, MODEL_CELLS);
		const struct cells cells = { cell, cell + 1 };

		assign(cells, random_below(16) ? draw_data(cells) : draw_continuation(cells));
		/* Also while the root is a leaf, and soon after it first splits. */
		if (step == 100 || step == 2000 || (step + 1) % (MODEL_CELLS / ROUNDS) == 0)
			checkpoint_at_random(50);
	}
	assert_in_range(census.levels, 3, PAGE_MAX_LEVEL + 1);
}

/* Empties the segment with the most leaves: a few within a budget, and then all the rest. */
static void rewrite_pages(void)
{
	uint32_t segment = MAP_STORE_DATA_SEGMENTS + 1;

	for (uint32_t id = segment; id < MAP_STORE_SEGMENTS; id++)
		if (census.leaves_in[id] > census.leaves_in[segment])
			segment = id;

	const uint32_t leaves = census.leaves_in[segment];

	assert_in_range(leaves, 2, census.pages);

	const uint32_t few = 1 + random_below(leaves - 1);
	uint32_t budget = few;

	assert_int_equal(map_rewrite_pages(&map, segment, &budget), 0);
	assert_int_equal(budget, 0);
	audit();
	assert_int_equal(census.leaves_in[segment], leaves - few);
	budget = leaves;
	assert_int_equal(map_rewrite_pages(&map, segment, &budget), 0);
	assert_int_equal(budget, few);
	assert_int_equal(map_store_counts(segment).live_blocks, 0);
}

/* Look-ups reach a busy leaf by its shortcut, so the pages above it look idle to the cache. */
static void crowd_a_busy_leaf(void)
{
	static struct map reader;
	const struct cells busy = cells_at(random_below(MODEL_CELLS), 1);

	map_init(&reader, &set, LAYER, &durable.description);
	for (uint32_t turn = 0; turn < 200; turn++) {
		audit_lookups(&map, &model, busy);
		audit_lookups(&reader, &durable.model, cells_at(random_below(MODEL_CELLS), 1));
	}
	map_free(&reader);
	assign(busy, draw_data(busy));
}

/* Trims all but a cell here and there, so that the pages that join have something in them. */
static void thin_out(void)
{
	const uint32_t piece_cells = 100, pieces = MODEL_CELLS / piece_cells;

	for (uint32_t step = 0; step < pieces; step++) {
		const uint32_t first = place_in_order(step, pieces) * piece_cells;

		assign((struct cells){ first + !random_below(4), first + piece_cells },
		       random_below(8) ? LOCATION_HOLE : draw_zeroes());
		if (step == pieces / 2)
			restart();
		if ((step + 1) % (pieces / ROUNDS) == 0)
			checkpoint_at_random(20);
	}
}

/* Pages join only under one parent, so each pass is sure to take off only one level. */
static void trim_to_one_leaf(void)
{
	for (uint32_t passes = census.levels; passes > 1; passes--) {
		assign(EVERY_CELL, LOCATION_HOLE);
		checkpoint_at_random(0);
	}
	assert_int_equal(census.pages, 1);
}

static void erase(void)
{
	assert_int_equal(map_erase(&map), 0);
	model_assign(&model, EVERY_CELL, LOCATION_HOLE);
	audit();
	assert_int_equal(census.pages, 0);
	assert_int_equal(map.description.root, LOCATION_HOLE);
	assert_int_equal(map_store_cached_bytes(), 0);
}

static void a_tree_grows_and_shrinks(void **state)
{
	(void)state;
	grow();
	if (scenario->layout.packed)
		assert_true(census.dense_leaves && census.narrow_leaves);
	checkpoint(false, 300);
	checkpoint(true, 300);
	for (uint32_t round = 0; round < ROUNDS; round++) {
		churn(round % 2 ? 3000 : 100);
		checkpoint_at_random(300);
	}
	restart();
	rewrite_pages();
	restart();
	crowd_a_busy_leaf();
	restart();

	const uint32_t grown_pages = census.pages;

	thin_out();
	assert_in_range(census.pages, 1, grown_pages / 8);
	trim_to_one_leaf();
	churn(2000);
	restart();
	erase();
}

static void a_tall_tree_is_erased_under_a_checkpoint(void **state)
{
	(void)state;
	grow();
	restart();
	churn(300);

	const uint32_t segment = map_store_freeze(&map);

	frozen.description = map.description;
	frozen.model = model;
	erase();
	map_set_copy_frozen(&set);
	audit_image(&frozen);
	map_set_settle(&set, false);
	map_store_discard(segment);
	audit();
	churn(2000);
	checkpoint(true, 0);
}

/* Stands for an erasure by another task. One in this task would wait for the read that it is in. */
static void become_empty(void)
{
	map_free(&map);
	map_init(&map, &set, LAYER, &(struct map_description){ 0 });
}

static void a_tree_is_erased_while_a_leaf_is_read_for_rewriting(void **state)
{
	uint32_t budget = 1;

	(void)state;
	for (uint32_t cell = 0; cell < 3000; cell++)
		assign((struct cells){ cell, cell + 1 },
		       draw_data((struct cells){ cell, cell + 1 }));
	page_out();

	const uint32_t segment = location_segment(map.description.root);

	/* That brings the root in, so that the next read is of a leaf. */
	assert_int_equal(map_rewrite_pages(&map, segment, &budget), 0);
	map_store_during_reads(become_empty);
	budget = 1;
	assert_int_equal(map_rewrite_pages(&map, segment, &budget), 0);
	assert_int_equal(map.description.root, LOCATION_HOLE);
	assert_int_equal(budget, 0);
}

static void churn_through_checkpoints(uint32_t changes)
{
	for (uint32_t change = 1; change <= changes; change++) {
		change_at_random();
		if (change % 20 == 0)
			page_out();
	}
}

/* Few changes come between checkpoints, so that most meet a clean leaf. */
static void a_patched_tree_keeps_every_change(void **state)
{
	(void)state;
	grow();
	for (uint32_t round = 0; round < 2 * ROUNDS; round++) {
		churn_through_checkpoints(1000);
		checkpoint(true, 0);
		churn(10);
		checkpoint(round % 2, 100);
	}
	restart();
	assert_true(census.patches);
	thin_out();
	churn_through_checkpoints(500);
	restart();
	erase();
}

static uint32_t count_pages_written(uint32_t checkpoints, uint32_t changes)
{
	uint32_t pages = 0;

	while (checkpoints--) {
		for (uint32_t change = 0; change < changes; change++) {
			const struct cells cells = cells_at(random_below(MODEL_CELLS), 1);

			assign(cells, draw_data(cells));
		}
		pages += set.dirty_pages;
		page_out();
	}
	return pages;
}

/* The tree is first grown with none, and so its pages have too many children for patches. */
static void scattered_changes_share_pages(void **state)
{
	const uint32_t checkpoints = 60, changes = 200;

	(void)state;
	grow();
	page_out();

	const uint32_t without = count_pages_written(checkpoints, changes);

	map_set_make_patches(&set, (struct patch_limits){ PAGE_PATCHED_RUNS, PAGE_MAX_PATCHES });
	assert_in_range(count_pages_written(checkpoints, changes), 1, without / 3);
	audit();
}

/* Each split and join meets clean pages, so one that it changes without dirtying is lost. */
static void a_small_tree_is_paged_out_after_every_change(void **state)
{
	const uint32_t cell_count = 3000, piece_cells = 10;
	uint32_t budget = 1;

	(void)state;
	map_store_during_reads(write_out);
	for (uint32_t cell = 0; cell < cell_count; cell++) {
		const struct cells cells = { cell, cell + 1 };

		assign(cells, draw_data(cells));
		page_out();
	}
	audit();
	assert_int_equal(census.levels, 2);
	for (uint32_t first = 0; first < cell_count; first += piece_cells) {
		assign((struct cells){ first + !random_below(4), first + piece_cells },
		       LOCATION_HOLE);
		page_out();
	}
	audit();
	assert_int_equal(census.pages, 1);

	const uint32_t segment = location_segment(map.description.root);

	assert_int_equal(map_rewrite_pages(&map, segment, &budget), 0);
	assert_int_equal(map_store_counts(segment).live_blocks, 0);
	page_out();
	audit();
}

/* The seed is printed first, so that a crash or a hang shows it too. */
static int set_up(void **state)
{
	const char *const chosen = getenv("SHALE_TEST_SEED");
	const unsigned int seed = chosen ? (unsigned int)strtoul(chosen, NULL, 10) : 1;

	print_message("SHALE_TEST_SEED=%u\n", seed);
	srandom(seed);
	scenario = *state;
	model_init(&model, scenario->layout);
	durable.description = (struct map_description){ 0 };
	durable.model = model;
	map_store_init(&set, scenario->cache_bytes);
	map_set_make_patches(&set, scenario->patching);
	map_init(&map, &set, LAYER, &durable.description);
	return 0;
}

static int tear_down(void **state)
{
	(void)state;
	map_free(&map);
	map_store_free(&set);
	return 0;
}

static int run_groups(void)
{
	static struct scenario scattered = { { 1, 3, 1 }, SCATTERED, TINY_CACHE_BYTES, { 0 } };
	static struct scenario sequential = { { 1, 4, 0 }, ASCENDING, TINY_CACHE_BYTES, { 0 } };
	static struct scenario backward = { { 0, 1, 1 }, DESCENDING, AMPLE_CACHE_BYTES, { 0 } };
	static struct scenario sparse = { { 0, 0, 1 }, SCATTERED, TINY_CACHE_BYTES, { 0 } };
	static struct scenario patched = { { 1, 3, 1 }, SCATTERED, TINY_CACHE_BYTES, { 4, 9 } };
	const struct CMUnitTest tests[] = {
		{ "a_scattered_tree_grows_and_shrinks", a_tree_grows_and_shrinks, set_up, tear_down,
		  &scattered },
		{ "a_sequential_tree_grows_and_shrinks", a_tree_grows_and_shrinks, set_up,
		  tear_down, &sequential },
		{ "a_tree_written_backwards_grows_and_shrinks", a_tree_grows_and_shrinks, set_up,
		  tear_down, &backward },
		{ "a_very_sparse_tree_grows_and_shrinks", a_tree_grows_and_shrinks, set_up,
		  tear_down, &sparse },
		cmocka_unit_test_prestate_setup_teardown(a_patched_tree_keeps_every_change, set_up,
							 tear_down, &patched),
		cmocka_unit_test_prestate_setup_teardown(scattered_changes_share_pages, set_up,
							 tear_down, &scattered),
		cmocka_unit_test_prestate_setup_teardown(a_tall_tree_is_erased_under_a_checkpoint,
							 set_up, tear_down, &scattered),
		cmocka_unit_test_prestate_setup_teardown(
			a_tree_is_erased_while_a_leaf_is_read_for_rewriting, set_up, tear_down,
			&sparse),
		cmocka_unit_test_prestate_setup_teardown(
			a_small_tree_is_paged_out_after_every_change, set_up, tear_down, &sparse),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}

int main(void)
{
	return in_loop(run_groups);
}
