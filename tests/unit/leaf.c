/* Edits of map pages, against a flat table. */
#include "map/leaf.h"

#include <stdlib.h>

#include "in_loop.h"

#define FIRST (3 * (uint64_t)PAGE_DENSE_BLOCKS)
#define MOST_BLOCKS (4 * PAGE_DENSE_BLOCKS)

static struct page leaf;
static location_t table[MOST_BLOCKS];

static void start(uint32_t blocks)
{
	leaf = (struct page){ .first = FIRST, .end = FIRST + blocks, .runs = 1 };
	page_set_run(&leaf, 0, FIRST, LOCATION_HOLE);
	memset(table, 0, sizeof(table));
	srandom(blocks);
}

static void assign(uint32_t at, uint32_t blocks, location_t location)
{
	leaf_assign(&leaf, FIRST + at, FIRST + at + blocks, location);
	for (uint32_t i = 0; i < blocks; i++)
		table[at + i] = location_after(location, i);
}

/* Often something that continues a neighbour, so that runs have to join. */
static void assign_at_random(uint32_t longest)
{
	const uint32_t size = (uint32_t)(leaf.end - leaf.first), at = (uint32_t)random() % size;
	const location_t choices[] = { LOCATION_HOLE, location_make(1, POSITION_ZERO),
				       location_make(2, at),
				       location_make(3, (uint32_t)random() % 100000) };

	assign(at, 1 + (uint32_t)random() % min_u32(longest, size - at), choices[random() % 4]);
}

static void assert_matches_table(const struct page *page)
{
	_Alignas(BLOCK_BYTES) uint8_t block[BLOCK_BYTES];
	struct page copy = *page;
	struct extent extent;
	uint32_t runs = 0, extents = 0;

	page_encode(&copy, block);
	assert_int_equal(page_decode(&copy, block), 0);
	for (uint64_t address = page->first; address < page->end; address += extent.blocks) {
		const location_t *const expected = &table[address - FIRST];

		extent = leaf_lookup(&copy, address, page->end);
		for (uint64_t i = 0; i < extent.blocks; i++)
			assert_int_equal(location_after(extent.location, i), expected[i]);
		if (address + extent.blocks < page->end)
			assert_int_not_equal(location_after(extent.location, extent.blocks),
					     expected[extent.blocks]);
		runs++;
		extents += location_is_data(extent.location);
	}
	assert_int_equal(page->runs, runs);
	assert_int_equal(leaf_count_extents(page, page->first, page->end), extents);
}

static void sparse_edits_keep_runs_whole(void **state)
{
	(void)state;
	start(MOST_BLOCKS);
	for (int edit = 0; edit < 3000; edit++) {
		assign_at_random(leaf.runs + LEAF_EDIT_RUNS < PAGE_MAX_RUNS / 2 ? 8 : 200);
		assert_matches_table(&leaf);
	}
}

static void a_leaf_turns_dense_and_back(void **state)
{
	(void)state;
	start(PAGE_DENSE_BLOCKS);
	while (leaf.runs + LEAF_EDIT_RUNS <= PAGE_MAX_RUNS)
		assign_at_random(1);
	assert_true(leaf_make_dense(&leaf, (struct extent){ 1, LOCATION_HOLE }));
	for (int edit = 0; edit < 2000; edit++) {
		assign_at_random(2);
		assert_matches_table(&leaf);
	}
	assign(10, PAGE_DENSE_BLOCKS - 20, location_make(4, 0));
	leaf_make_sparse(&leaf);
	assert_false(leaf.dense);
	assert_matches_table(&leaf);
}

static void fragment_narrowly(void)
{
	start(PAGE_NARROW_BLOCKS);
	while (leaf.runs + LEAF_EDIT_RUNS <= PAGE_MAX_RUNS)
		assign_at_random(1);
	assert_true(leaf_make_dense(&leaf, (struct extent){ 2, location_make(3, 100000) }));
	assert_true(page_is_narrow(&leaf));
}

static void a_narrow_leaf_holds_every_kind_of_location(void **state)
{
	(void)state;
	fragment_narrowly();
	assign(7, 3, LOCATION_LOST);
	assert_matches_table(&leaf);
	for (int edit = 0; edit < 2000; edit++) {
		assign_at_random(2);
		assert_matches_table(&leaf);
	}
}

static void a_narrow_leaf_is_recoded_or_split_for_what_does_not_fit(void **state)
{
	const struct extent far = { 1, location_make(100, 0) };
	const struct extent beyond = { 1, location_make(1000, 0) };
	struct page right;

	(void)state;
	fragment_narrowly();

	const uint32_t highest = (UINT32_C(1) << leaf.dense) - 3;

	assert_true(leaf_has_room(&leaf, (struct extent){ 2, location_make(1, highest - 1) }));
	assert_false(leaf_has_room(&leaf, (struct extent){ 3, location_make(1, highest - 1) }));
	assert_false(leaf_has_room(&leaf, far));
	assert_true(leaf_make_dense(&leaf, far) && leaf_has_room(&leaf, far));
	assign(0, 1, far.location);
	assert_false(leaf_make_dense(&leaf, beyond));
	assert_matches_table(&leaf);
	page_split(&leaf, FIRST + PAGE_DENSE_BLOCKS, &right);
	assert_true(leaf_has_room(&leaf, beyond));
	assign(1, 1, beyond.location);
	assert_matches_table(&leaf);
	assert_matches_table(&right);
}

static void a_split_through_an_extent_is_undone_by_a_join(void **state)
{
	struct page right;

	(void)state;
	start(MOST_BLOCKS);
	for (int edit = 0; edit < 100; edit++)
		assign_at_random(20);
	assign(PAGE_DENSE_BLOCKS - 5, 10, location_make(5, 7));
	page_split(&leaf, FIRST + PAGE_DENSE_BLOCKS, &right);
	assert_int_equal(page_run_location(&right, 0), location_make(5, 12));
	assert_matches_table(&leaf);
	assert_matches_table(&right);
	page_join(&leaf, &right);
	assert_matches_table(&leaf);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(sparse_edits_keep_runs_whole),
		cmocka_unit_test(a_leaf_turns_dense_and_back),
		cmocka_unit_test(a_narrow_leaf_holds_every_kind_of_location),
		cmocka_unit_test(a_narrow_leaf_is_recoded_or_split_for_what_does_not_fit),
		cmocka_unit_test(a_split_through_an_extent_is_undone_by_a_join),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
