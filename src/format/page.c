#include "format/page.h"

#define BODY (BLOCK_BYTES - PAGE_BODY_BYTES)
#define WIDE_FLAG 0x80U
#define PATCHED_FLAG 0x40U
#define PATCH_COUNT_BYTES 2
#define PATCH_COUNT (BODY + PAGE_PATCHES_START - PATCH_COUNT_BYTES)

/* A page that is being decoded is left with a count of one patch, if it has any. */
static void code_form(struct codec *codec, struct page *page)
{
	uint32_t form =
		page->dense | (page->wide ? WIDE_FLAG : 0) | (page->patches ? PATCHED_FLAG : 0);

	CODEC_FIELD(codec, form, 1);
	page->dense = (uint8_t)(form & ~(WIDE_FLAG | PATCHED_FLAG));
	page->wide = form & WIDE_FLAG;
	page->patches = page->patches ?: (form & PATCHED_FLAG) != 0;
	codec_require(codec, !page->wide || (!page->level && !page_is_narrow(page)));
}

/* What the addresses at which it meets other pages, or its children do, are multiples of. */
static uint32_t boundary_blocks(const struct page *page)
{
	return page->level ? PAGE_WIDE_BLOCKS : page_dense_blocks(page);
}

static int code_heading(struct codec codec, struct page *page)
{
	CODEC_FIELD(&codec, page->layer, 4);
	CODEC_FIELD(&codec, page->level, 1);
	code_form(&codec, page);
	CODEC_FIELD(&codec, page->runs, 2);
	CODEC_FIELD(&codec, page->first, 8);
	CODEC_FIELD(&codec, page->end, 8);
	codec_require(&codec, page->first < page->end && page->end <= PAGE_ADDRESS_END &&
				      page->first % boundary_blocks(page) == 0 &&
				      page->end % boundary_blocks(page) == 0);
	codec_require(&codec, page->level <= PAGE_MAX_LEVEL && page->runs > 0);
	codec_require(&codec, !page->patches || (page->level && page->level <= PAGE_PATCHED_LEVEL &&
						 page->runs <= PAGE_PATCHED_RUNS));
	if (page->dense)
		codec_require(&codec,
			      !page->level && page->dense > 1 && page->dense <= POSITION_BITS &&
				      page->end - page->first ==
					      (page_is_narrow(page) ? PAGE_NARROW_BLOCKS
								    : page_dense_blocks(page)));
	else
		codec_require(&codec, page->runs <= page_most_runs(page));
	return codec_result(&codec);
}

void page_encode(struct page *page, void *block)
{
	ASSERT(code_heading(block_writer(block), page) == 0);
	memcpy((uint8_t *)block + BODY, page->body,
	       page->dense ? PAGE_BODY_BYTES : page->runs * page_run_bytes(page));
	if (!page->patches)
		return;
	bytes_store((uint8_t *)block + PATCH_COUNT, PATCH_COUNT_BYTES, page->patches);
	memcpy((uint8_t *)block + BODY + PAGE_PATCHES_START, page->body + PAGE_PATCHES_START,
	       page->patches * PAGE_PATCH_BYTES);
}

static bool extent_valid(location_t location, uint64_t address, uint64_t blocks)
{
	if (location_is_frame(location) &&
	    (!location_is_data(location) || !slot_valid(location_slot(location)) ||
	     address % CLUSTER_BLOCKS + blocks > CLUSTER_BLOCKS))
		return false;
	if (location_is_data(location))
		return location_position(location) + location_span_blocks(location, blocks) <=
		       MAX_SEGMENT_BLOCKS;
	return location_segment(location) || location == LOCATION_HOLE || location == LOCATION_LOST;
}

static bool dense_valid(const struct page *page)
{
	location_t expected = UINT64_MAX;
	uint32_t runs = 0;

	for (uint64_t address = page->first; address < page->end; address++) {
		const location_t location = page_dense_location(page, address);

		if (!extent_valid(location, address, 1) ||
		    (location == expected && location_is_frame(location) &&
		     address % CLUSTER_BLOCKS == 0))
			return false;
		runs += location != expected;
		expected = location_after(location, 1);
	}
	return runs == page->runs;
}

static bool runs_valid(const struct page *page)
{
	for (uint32_t run = 0; run < page->runs; run++) {
		const uint64_t start = page_run_address(page, run), end = page_run_end(page, run);
		const location_t location = page_run_location(page, run);

		if (start >= end || !extent_valid(location, start, page->level ? 1 : end - start))
			return false;
		if (page->level && (!location_is_data(location) || start % boundary_blocks(page)))
			return false;
	}
	return page_run_address(page, 0) == page->first;
}

static bool patches_valid(const struct page *page)
{
	if (!page->patches || page->patches > PAGE_MAX_PATCHES)
		return false;
	for (uint32_t i = 0; i < page->patches; i++) {
		const struct patch patch = page_patch(page, i);

		if (!patch.blocks || patch.address < page->first ||
		    patch.address + patch.blocks > page->end ||
		    !extent_valid(patch.location, patch.address, patch.blocks))
			return false;
	}
	return true;
}

int page_decode(struct page *page, const void *block)
{
	memset(page, 0, offsetof(struct page, body));
	if (code_heading(block_reader(block), page))
		return -EBADMSG;
	memcpy(page->body, (const uint8_t *)block + BODY, PAGE_BODY_BYTES);
	if (page->patches) {
		page->patches = (uint16_t)bytes_load((const uint8_t *)block + PATCH_COUNT,
						     PATCH_COUNT_BYTES);
		if (!patches_valid(page))
			return -EBADMSG;
	}
	return (page->dense ? dense_valid(page) : runs_valid(page)) ? 0 : -EBADMSG;
}
