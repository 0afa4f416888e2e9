/* Looking up and editing the runs of one page. Nothing here waits, allocates or accounts. */
#pragma once

#include "format/page.h"

/* An edit of a leaf adds at most this many runs. */
#define LEAF_EDIT_RUNS 2

struct extent {
	uint64_t blocks;
	location_t location;
};

/* There are three kinds of address: holes, data, and those that hide what is below with no data. */
static inline bool leaf_alike(location_t a, location_t b)
{
	return location_is_data(a) == location_is_data(b) &&
	       (a == LOCATION_HOLE) == (b == LOCATION_HOLE);
}

/* The run of a sparse page that holds `address`. */
uint32_t page_find_run(const struct page *page, uint64_t address);

/* Replaces `removed` runs from `run` on with room for `added`, for the caller to set. */
void page_splice(struct page *page, uint32_t run, uint32_t removed, uint32_t added);

/* Moves what lies from `address` on to `right`. A narrow leaf gives two dense ones, and one
 * that is cut where only wide leaves may meet gives two of those. */
void page_split(struct page *page, uint64_t address, struct page *right);

/* The reverse, for sparse pages with no patches. */
void page_join(struct page *page, const struct page *right);

/*
 * Takes out the oldest patches of the addresses from `first` to `end`, `most` at most, and adds
 * them to those of `to` unless that is NULL.
 */
void page_move_patches(struct page *page, uint64_t first, uint64_t end, uint32_t most,
		       struct page *to);

/* Makes the edits that a page above has for the leaf. False if one does not fit it. */
bool leaf_apply_patches(struct page *leaf, const struct page *above);

/* The extent at `address`, cut off at `end`, which is within the leaf. */
struct extent leaf_lookup(const struct page *leaf, uint64_t address, uint64_t end);
/* The same up to the leaf's end, joined with the extents after it that are of its kind. */
struct extent leaf_lookup_alike(const struct page *leaf, uint64_t address);
void leaf_assign(struct page *leaf, uint64_t address, uint64_t end, location_t location);

/* How many extents of data begin from `address` to `last`, inclusive. */
uint32_t leaf_count_extents(const struct page *leaf, uint64_t address, uint64_t last);

/* The blocks of the cluster around `address` that are in a frame, a bit for each. */
uint32_t leaf_frame_blocks(const struct page *leaf, uint64_t address, location_t frame);

/* Whether `coming` can be assigned to the leaf as it is. */
bool leaf_has_room(const struct page *leaf, struct extent coming);

/* Makes that so, if one dense or wide page can hold the leaf with it. */
bool leaf_make_dense(struct page *leaf, struct extent coming);
void leaf_make_sparse(struct page *leaf);
