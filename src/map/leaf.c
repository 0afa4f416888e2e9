#include "map/leaf.h"

uint32_t page_find_run(const struct page *page, uint64_t address)
{
	uint32_t run = 0;

	for (uint32_t count = page->runs; count > 1;) {
		const uint32_t half = count / 2;

		run += page_run_address(page, run + half) <= address ? half : 0;
		count -= half;
	}
	return run;
}

void page_splice(struct page *page, uint32_t run, uint32_t removed, uint32_t added)
{
	ASSERT(page->runs - removed + added <= page_most_runs(page));
	if (added != removed)
		memmove(page->body + (run + added) * page_run_bytes(page),
			page->body + (run + removed) * page_run_bytes(page),
			(page->runs - run - removed) * page_run_bytes(page));
	page->runs += added - removed;
}

/* What a run maps `address` to, or would if it reached that far. */
static location_t run_location_at(const struct page *page, uint32_t run, uint64_t address)
{
	return location_after(page_run_location(page, run), address - page_run_address(page, run));
}

void page_move_patches(struct page *page, uint64_t first, uint64_t end, uint32_t most,
		       struct page *to)
{
	uint32_t kept = 0;

	for (uint32_t i = 0; i < page->patches; i++) {
		if (most && page_patch_address(page, i) - first < end - first) {
			most--;
			if (to)
				page_add_patch(to, page_patch(page, i));
		} else if (kept++ < i) {
			memcpy(page->body + page_patch_offset(kept - 1),
			       page->body + page_patch_offset(i), PAGE_PATCH_BYTES);
		}
	}
	page->patches = (uint16_t)kept;
}

static void split_sparse(struct page *page, uint64_t address, struct page *right)
{
	const uint32_t run = page_find_run(page, address);

	right->runs = page->runs - run;
	memcpy(right->body, page->body + run * page_run_bytes(page),
	       right->runs * page_run_bytes(page));
	page_set_run(right, 0, address, run_location_at(page, run, address));
	page->runs = run + (page_run_address(page, run) < address);
	page->end = address;
}

/* Fills `leaf` with the runs of `source`. */
static void fill_sparse(struct page *leaf, const struct page *source)
{
	struct extent extent;

	ASSERT(source->runs <= page_most_runs(leaf));
	leaf->dense = 0;
	leaf->runs = 0;
	for (uint64_t at = source->first; at < source->end; at += extent.blocks) {
		extent = leaf_lookup(source, at, source->end);
		page_set_run(leaf, leaf->runs++, at, extent.location);
	}
}

static void widen(struct page *leaf)
{
	const struct page old = *leaf;

	leaf->wide = true;
	fill_sparse(leaf, &old);
}

void page_join(struct page *page, const struct page *right)
{
	if (right->wide && !page->wide)
		widen(page);

	const uint32_t continued =
		!page->level &&
		run_location_at(page, page->runs - 1, page->end) == page_run_location(right, 0);
	const uint32_t added = right->runs - continued;

	ASSERT(page->runs + added <= page_most_runs(page));
	for (uint32_t run = continued; run < right->runs; run++)
		page_set_run(page, page->runs++, page_run_address(right, run),
			     page_run_location(right, run));
	page->end = right->end;
}

struct extent leaf_lookup(const struct page *leaf, uint64_t address, uint64_t end)
{
	if (!leaf->dense) {
		const uint32_t run = page_find_run(leaf, address);

		return (struct extent){ min_u64(page_run_end(leaf, run), end) - address,
					run_location_at(leaf, run, address) };
	}

	struct extent extent = { 1, page_dense_location(leaf, address) };

	while (address + extent.blocks < end &&
	       page_dense_location(leaf, address + extent.blocks) ==
		       location_after(extent.location, extent.blocks))
		extent.blocks++;
	return extent;
}

struct extent leaf_lookup_alike(const struct page *leaf, uint64_t address)
{
	if (!leaf->dense) {
		uint32_t run = page_find_run(leaf, address);
		const location_t location = run_location_at(leaf, run, address);

		while (run + 1 < leaf->runs &&
		       leaf_alike(page_run_location(leaf, run + 1), location))
			run++;
		return (struct extent){ page_run_end(leaf, run) - address, location };
	}

	struct extent extent = { 1, page_dense_location(leaf, address) };

	while (address + extent.blocks < leaf->end &&
	       leaf_alike(page_dense_location(leaf, address + extent.blocks), extent.location))
		extent.blocks++;
	return extent;
}

uint32_t leaf_frame_blocks(const struct page *leaf, uint64_t address, location_t frame)
{
	const uint64_t first = round_down(address, CLUSTER_BLOCKS), end = first + CLUSTER_BLOCKS;
	struct extent extent;
	uint32_t blocks = 0;

	for (uint64_t at = first; at < end; at += extent.blocks) {
		extent = leaf_lookup(leaf, at, end);
		if (extent.location == frame)
			blocks |= ((1U << extent.blocks) - 1) << (at - first);
	}
	return blocks;
}

static bool dense_run_begins(const struct page *leaf, uint64_t address)
{
	return address == leaf->first ||
	       page_dense_location(leaf, address) !=
		       location_after(page_dense_location(leaf, address - 1), 1);
}

static uint32_t dense_count_runs(const struct page *leaf, uint64_t address, uint64_t last,
				 bool data_only)
{
	uint32_t runs = 0;

	for (; address <= last && address < leaf->end; address++)
		runs += dense_run_begins(leaf, address) &&
			(!data_only || location_is_data(page_dense_location(leaf, address)));
	return runs;
}

uint32_t leaf_count_extents(const struct page *leaf, uint64_t address, uint64_t last)
{
	uint32_t extents = 0;

	if (leaf->dense)
		return dense_count_runs(leaf, address, last, true);
	for (uint32_t run = page_find_run(leaf, address);
	     run < leaf->runs && page_run_address(leaf, run) <= last; run++)
		extents += page_run_address(leaf, run) >= address &&
			   location_is_data(page_run_location(leaf, run));
	return extents;
}

static void assign_dense(struct page *leaf, uint64_t address, uint64_t end, location_t location)
{
	leaf->runs -= dense_count_runs(leaf, address, end, false);
	for (uint64_t at = address; at < end; at++)
		page_set_dense(leaf, at, location_after(location, at - address));
	leaf->runs += dense_count_runs(leaf, address, end, false);
}

static void assign_sparse(struct page *leaf, uint64_t address, uint64_t end, location_t location)
{
	const uint32_t head = page_find_run(leaf, address);
	const uint32_t first = head + (page_run_address(leaf, head) < address);
	const bool joins_head = first && run_location_at(leaf, first - 1, address) == location;
	location_t tail_location = LOCATION_HOLE;
	uint32_t past = leaf->runs;
	bool keeps_tail = false;

	if (end < leaf->end) {
		for (past = head + 1; past < leaf->runs && page_run_address(leaf, past) <= end;)
			past++;
		tail_location = run_location_at(leaf, past - 1, end);
		keeps_tail = tail_location != location_after(location, end - address);
	}
	page_splice(leaf, first, past - first, (uint32_t)!joins_head + keeps_tail);
	if (!joins_head)
		page_set_run(leaf, first, address, location);
	if (keeps_tail)
		page_set_run(leaf, first + !joins_head, end, tail_location);
}

void leaf_assign(struct page *leaf, uint64_t address, uint64_t end, location_t location)
{
	if (leaf->dense)
		assign_dense(leaf, address, end, location);
	else
		assign_sparse(leaf, address, end, location);
}

bool leaf_apply_patches(struct page *leaf, const struct page *above)
{
	for (uint32_t i = 0; i < above->patches; i++) {
		if (page_patch_address(above, i) - leaf->first >= leaf->end - leaf->first)
			continue;

		const struct patch patch = page_patch(above, i);

		if (patch.address + patch.blocks > leaf->end ||
		    !leaf_has_room(leaf, (struct extent){ patch.blocks, patch.location }))
			return false;
		leaf_assign(leaf, patch.address, patch.address + patch.blocks, patch.location);
	}
	return true;
}

/* Fills `leaf`, whose addresses `source` covers, densely. */
static void fill_dense(struct page *leaf, const struct page *source, uint32_t position_bits)
{
	struct extent extent;

	leaf->dense = (uint8_t)position_bits;
	leaf->runs = 0;
	for (uint64_t at = leaf->first; at < leaf->end; at += extent.blocks, leaf->runs++) {
		extent = leaf_lookup(source, at, leaf->end);
		for (uint64_t i = 0; i < extent.blocks; i++)
			page_set_dense(leaf, at + i, location_after(extent.location, i));
	}
}

static void split_dense(struct page *page, uint64_t address, struct page *right)
{
	const struct page whole = *page;

	page->end = address;
	page->wide = right->wide = address % PAGE_DENSE_BLOCKS;
	fill_dense(page, &whole, POSITION_BITS);
	fill_dense(right, &whole, POSITION_BITS);
}

void page_split(struct page *page, uint64_t address, struct page *right)
{
	ASSERT(address > page->first && address < page->end && address % PAGE_WIDE_BLOCKS == 0);
	memcpy(right, page, offsetof(struct page, body));
	right->first = address;
	right->patches = 0;
	if (page->dense || (!page->level && address % page_dense_blocks(page)))
		split_dense(page, address, right);
	else
		split_sparse(page, address, right);
	page_move_patches(page, address, right->end, PAGE_MAX_PATCHES, right);
}

static uint32_t bit_length(uint64_t number)
{
	return number ? 64 - (uint32_t)__builtin_clzll(number) : 0;
}

/* With the two positions that name no block. */
static uint32_t position_bits(struct extent extent)
{
	return bit_length(2 + (location_is_data(extent.location)
				       ? location_position(extent.location) + extent.blocks - 1
				       : 0));
}

static uint32_t segment_bits(struct extent extent)
{
	return bit_length(location_segment(extent.location));
}

bool leaf_has_room(const struct page *leaf, struct extent coming)
{
	if (location_is_frame(coming.location) && !leaf->wide)
		return false;
	if (page_is_narrow(leaf))
		return position_bits(coming) <= leaf->dense &&
		       segment_bits(coming) + leaf->dense <= PAGE_NARROW_BITS;
	return leaf->dense || leaf->runs + LEAF_EDIT_RUNS <= page_most_runs(leaf);
}

/* The bits that a narrow form of the leaf would give to positions, or 0 if there can be none. */
static uint32_t narrow_position_bits(const struct page *leaf, struct extent extent)
{
	uint32_t positions = position_bits(extent), segments = max_u32(segment_bits(extent), 1);

	for (uint64_t at = leaf->first; at < leaf->end; at += extent.blocks) {
		extent = leaf_lookup(leaf, at, leaf->end);
		positions = max_u32(positions, position_bits(extent));
		segments = max_u32(segments, segment_bits(extent));
	}
	/* Each half gets some to grow into. */
	return positions + segments <= PAGE_NARROW_BITS
		       ? positions + (PAGE_NARROW_BITS - positions - segments) / 2
		       : 0;
}

bool leaf_make_dense(struct page *leaf, struct extent coming)
{
	if (location_is_frame(coming.location) && !leaf->wide) {
		if (leaf->runs + LEAF_EDIT_RUNS <= PAGE_WIDE_MAX_RUNS)
			widen(leaf);
		return leaf->wide;
	}

	const struct page old = *leaf;
	uint32_t bits = leaf->end - leaf->first == page_dense_blocks(leaf) ? POSITION_BITS : 0;

	if (!leaf->wide && leaf->end - leaf->first == PAGE_NARROW_BLOCKS)
		bits = narrow_position_bits(leaf, coming);
	if (bits)
		fill_dense(leaf, &old, bits);
	return bits != 0;
}

void leaf_make_sparse(struct page *leaf)
{
	const struct page dense = *leaf;

	fill_sparse(leaf, &dense);
}
