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
	ASSERT(page->runs - removed + added <= PAGE_MAX_RUNS);
	if (added != removed)
		memmove(page->body + (run + added) * PAGE_RUN_BYTES,
			page->body + (run + removed) * PAGE_RUN_BYTES,
			(page->runs - run - removed) * PAGE_RUN_BYTES);
	page->runs += added - removed;
}

/* What a run maps `address` to, or would if it reached that far. */
static location_t run_location_at(const struct page *page, uint32_t run, uint64_t address)
{
	return location_after(page_run_location(page, run), address - page_run_address(page, run));
}

void page_split(struct page *page, uint64_t address, struct page *right)
{
	const uint32_t run = page_find_run(page, address);

	ASSERT(!page->dense && address > page->first && address < page->end);
	memcpy(right, page, offsetof(struct page, body));
	right->first = address;
	right->runs = page->runs - run;
	memcpy(right->body, page->body + run * PAGE_RUN_BYTES, right->runs * PAGE_RUN_BYTES);
	page_set_run(right, 0, address, run_location_at(page, run, address));
	page->runs = run + (page_run_address(page, run) < address);
	page->end = address;
}

void page_join(struct page *page, const struct page *right)
{
	const uint32_t continued =
		!page->level &&
		run_location_at(page, page->runs - 1, page->end) == page_run_location(right, 0);
	const uint32_t added = right->runs - continued;

	ASSERT(page->runs + added <= PAGE_MAX_RUNS);
	memcpy(page->body + page->runs * PAGE_RUN_BYTES, right->body + continued * PAGE_RUN_BYTES,
	       added * PAGE_RUN_BYTES);
	page->runs += added;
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

void leaf_make_dense(struct page *leaf)
{
	const struct page sparse = *leaf;

	ASSERT(leaf->end - leaf->first == PAGE_DENSE_BLOCKS);
	leaf->dense = true;
	for (uint32_t run = 0; run < sparse.runs; run++)
		for (uint64_t at = page_run_address(&sparse, run); at < page_run_end(&sparse, run);
		     at++)
			page_set_dense(leaf, at, run_location_at(&sparse, run, at));
}

void leaf_make_sparse(struct page *leaf)
{
	const struct page dense = *leaf;
	uint32_t run = 0;

	ASSERT(leaf->runs <= PAGE_MAX_RUNS);
	leaf->dense = false;
	for (uint64_t at = dense.first; at < dense.end; at++)
		if (dense_run_begins(&dense, at))
			page_set_run(leaf, run++, at, page_dense_location(&dense, at));
}
