/*
 * A page of an extent map. The map edits pages in this form, so writing one out is a copy.
 *
 * A page covers the addresses from `first` to `end` as a sorted list of runs, each lasting until
 * the next begins. In a leaf a run is an extent or a gap; above, it is a child page. Pages meet
 * only at multiples of PAGE_DENSE_BLOCKS, so a leaf too fragmented to split can always turn dense:
 * one location for each block. In a small pool locations fit half as many bytes, and a dense leaf
 * may then be narrow: one that covers twice as many addresses.
 *
 * A leaf that has held a frame is *wide*: its locations have their slots, and it may meet others at
 * multiples of PAGE_WIDE_BLOCKS. Those are whole clusters, so one leaf sees all of a frame.
 *
 * A page above the leaves that has few children may hold *patches* in the rest of its body: edits
 * of the leaves below it that those do not have on disk. They are in the order that they were made,
 * and a higher page's are newer than a lower one's.
 */
#pragma once

#include "format/block.h"
#include "format/bytes.h"
#include "format/location.h"

#define PAGE_BODY_BYTES (BLOCK_PAYLOAD_BYTES - 24)
#define PAGE_ADDRESS_BYTES 5
#define PAGE_RUN_BYTES ((size_t)PAGE_ADDRESS_BYTES + LOCATION_BYTES)
#define PAGE_MAX_RUNS ((uint32_t)(PAGE_BODY_BYTES / PAGE_RUN_BYTES))
#define PAGE_DENSE_BLOCKS ((uint32_t)(PAGE_BODY_BYTES / LOCATION_BYTES))
#define PAGE_NARROW_BYTES 3
#define PAGE_NARROW_BITS (8 * PAGE_NARROW_BYTES)
#define PAGE_NARROW_BLOCKS ((uint32_t)(PAGE_BODY_BYTES / PAGE_NARROW_BYTES))
#define PAGE_WIDE_RUN_BYTES ((size_t)PAGE_ADDRESS_BYTES + WIDE_LOCATION_BYTES)
#define PAGE_WIDE_MAX_RUNS ((uint32_t)(PAGE_BODY_BYTES / PAGE_WIDE_RUN_BYTES))
#define PAGE_WIDE_BLOCKS (PAGE_DENSE_BLOCKS / 2)
#define PAGE_MAX_LEVEL 7
#define PAGE_ADDRESS_END ((MAX_VOLUME_BLOCKS / PAGE_DENSE_BLOCKS + 1) * PAGE_DENSE_BLOCKS)
#define PAGE_PATCHED_RUNS 16U /* at most, in a page that has patches */
#define PAGE_PATCHED_LEVEL 4U /* no higher page has any */
#define PAGE_PATCH_BYTES ((size_t)PAGE_ADDRESS_BYTES + 1 + WIDE_LOCATION_BYTES)
#define PAGE_PATCHES_START (PAGE_PATCHED_RUNS * PAGE_RUN_BYTES + 2) /* after their count */
#define PAGE_MAX_PATCHES ((uint32_t)((PAGE_BODY_BYTES - PAGE_PATCHES_START) / PAGE_PATCH_BYTES))
#define PATCH_MAX_BLOCKS UINT8_MAX

/* It lies within one leaf. */
struct patch {
	uint64_t address;
	uint8_t blocks;
	location_t location;
};

struct page {
	uint64_t first, end;
	uint32_t layer;
	uint32_t runs; /* a dense page counts them too */
	uint16_t patches;
	uint8_t level; /* 0 for a leaf */
	uint8_t dense; /* how many bits of each location are its position; 0 for a sparse page */
	bool wide;
	uint8_t body[PAGE_BODY_BYTES];
};

_Static_assert(PAGE_WIDE_BLOCKS % CLUSTER_BLOCKS == 0, "no cluster is in two leaves");

static inline size_t page_run_bytes(const struct page *page)
{
	return page->wide ? PAGE_WIDE_RUN_BYTES : PAGE_RUN_BYTES;
}

static inline uint32_t page_most_runs(const struct page *page)
{
	return page->wide ? PAGE_WIDE_MAX_RUNS : PAGE_MAX_RUNS;
}

/* The addresses of a dense leaf that is not narrow. */
static inline uint32_t page_dense_blocks(const struct page *page)
{
	return page->wide ? PAGE_WIDE_BLOCKS : PAGE_DENSE_BLOCKS;
}

static inline uint64_t page_run_address(const struct page *page, uint32_t run)
{
	return bytes_load(page->body + run * page_run_bytes(page), PAGE_ADDRESS_BYTES);
}

static inline uint64_t page_run_end(const struct page *page, uint32_t run)
{
	return run + 1 < page->runs ? page_run_address(page, run + 1) : page->end;
}

static inline location_t page_run_location(const struct page *page, uint32_t run)
{
	const uint8_t *const at = page->body + run * page_run_bytes(page) + PAGE_ADDRESS_BYTES;

	return page->wide ? bytes_load(at, WIDE_LOCATION_BYTES) : bytes_load(at, LOCATION_BYTES);
}

static inline void page_set_run(struct page *page, uint32_t run, uint64_t address,
				location_t location)
{
	uint8_t *const at = page->body + run * page_run_bytes(page);

	bytes_store(at, PAGE_ADDRESS_BYTES, address);
	if (page->wide)
		bytes_store(at + PAGE_ADDRESS_BYTES, WIDE_LOCATION_BYTES, location);
	else
		bytes_store(at + PAGE_ADDRESS_BYTES, LOCATION_BYTES, location);
}

static inline size_t page_patch_offset(uint32_t index)
{
	return PAGE_PATCHES_START + index * PAGE_PATCH_BYTES;
}

static inline uint64_t page_patch_address(const struct page *page, uint32_t index)
{
	return bytes_load(page->body + page_patch_offset(index), PAGE_ADDRESS_BYTES);
}

static inline struct patch page_patch(const struct page *page, uint32_t index)
{
	const uint8_t *const at = page->body + page_patch_offset(index) + PAGE_ADDRESS_BYTES;

	return (struct patch){ page_patch_address(page, index), at[0],
			       bytes_load(at + 1, WIDE_LOCATION_BYTES) };
}

static inline void page_add_patch(struct page *page, struct patch patch)
{
	uint8_t *const at = page->body + page_patch_offset(page->patches++);

	ASSERT(page->patches <= PAGE_MAX_PATCHES && page->runs <= PAGE_PATCHED_RUNS);
	bytes_store(at, PAGE_ADDRESS_BYTES, patch.address);
	at[PAGE_ADDRESS_BYTES] = patch.blocks;
	bytes_store(at + PAGE_ADDRESS_BYTES + 1, WIDE_LOCATION_BYTES, patch.location);
}

static inline bool page_is_narrow(const struct page *page)
{
	return page->dense && page->dense < POSITION_BITS;
}

/* The two highest positions name no block, however many bits there are. */
static inline location_t page_dense_location(const struct page *page, uint64_t address)
{
	if (page->wide)
		return bytes_load(page->body + (address - page->first) * WIDE_LOCATION_BYTES,
				  WIDE_LOCATION_BYTES);
	if (!page_is_narrow(page))
		return bytes_load(page->body + (address - page->first) * LOCATION_BYTES,
				  LOCATION_BYTES);

	const uint32_t packed = (uint32_t)bytes_load(
		page->body + (address - page->first) * PAGE_NARROW_BYTES, PAGE_NARROW_BYTES);
	const uint32_t mask = (UINT32_C(1) << page->dense) - 1, position = packed & mask;

	return location_make(packed >> page->dense,
			     position < mask - 1 ? position : POSITION_MASK - (mask - position));
}

static inline void page_set_dense(struct page *page, uint64_t address, location_t location)
{
	if (page->wide)
		bytes_store(page->body + (address - page->first) * WIDE_LOCATION_BYTES,
			    WIDE_LOCATION_BYTES, location);
	else if (page_is_narrow(page))
		bytes_store(
			page->body + (address - page->first) * PAGE_NARROW_BYTES, PAGE_NARROW_BYTES,
			location_segment(location) << page->dense |
				(location_position(location) & ((UINT32_C(1) << page->dense) - 1)));
	else
		bytes_store(page->body + (address - page->first) * LOCATION_BYTES, LOCATION_BYTES,
			    location);
}

void page_encode(struct page *page, void *block);
int page_decode(struct page *page, const void *block);
