/*
 * What a segment holds: its entries, the checksum of every block, and if it is appended its stripe
 * table. They are in memory while it is open, then in its footer, and failing that in its
 * summaries. Callers keep the segment pinned.
 */
#pragma once

#include "format/order.h"
#include "segment/class.h"
#include "segment/table.h"

/* A growing array. Starts zeroed. */
struct entry_list {
	struct entry *entries;
	size_t count, capacity;
};

/* Waits. */
void entry_list_add(struct entry_list *list, const struct entry *entries, size_t count);

/* A checksum that cannot be had comes back as 0, which the block then fails. Waits. */
void index_checksums(struct store *store, struct segment *segment, uint32_t position,
		     uint32_t blocks, uint32_t *checksums);

/* The same, but only if that takes no more than one look in memory. */
bool index_peek_checksums(const struct store *store, const struct segment *segment,
			  uint32_t position, uint32_t blocks, uint32_t *checksums);

/* Some rows of an appended segment's stripe table; ORDER_UNKNOWN where it cannot be had. Waits. */
void index_order(struct store *store, struct segment *segment, uint32_t first_row, uint32_t rows,
		 uint8_t *table);

/* Enters a group's table, for the positions from `start` to `end`. Waits. */
void index_note_order(struct segment *segment, uint32_t start, uint32_t end, const uint8_t *table);

/*
 * The last row, up to `row`, at which a segment can be cut: those before it fill the start of each
 * zone. Waits.
 */
uint32_t index_cut_row(struct store *store, struct segment *segment, uint32_t row);

/* Replaces the list with a closed segment's entries. -EIO means that some may be missing. Waits. */
int index_entries(struct store *store, struct segment *segment, struct entry_list *list);

/*
 * The same for whole pages of about `count` entries from `*page` on, which is 0 again after the
 * last. Waits.
 */
int index_some_entries(struct store *store, struct segment *segment, uint32_t *page, uint32_t count,
		       struct entry_list *list);

/*
 * Opens a window on the footer's checksums from `position` on, and perhaps its entries. NULL if
 * they seem to be in memory, or there is no room for them.
 */
struct window *index_read_ahead(struct store *store, struct segment *segment, uint32_t position,
				bool with_entries);

/* Readies a segment that has records, and no footer, to take more. Waits. */
void index_reopen(struct segment *segment);
/* Reads those records' entries and checksums. Returns false if some cannot be had. Waits. */
bool index_complete(struct store *store, struct segment *segment);
/* Before its footer is made: until then, the size of such a segment's entries is only a bound. */
void index_measure(struct segment *segment);

/* Moves the checksums of a segment that is being closed to the cache, if it has a footer. */
void index_close(struct store *store, struct segment *segment);
void index_forget(struct store *store, struct segment *segment);

/* Fills in the next block of an open segment's footer. `*packed` starts at 0. */
void index_encode_footer(const struct segment *segment, uint32_t page, uint32_t *packed,
			 void *block);

/* The blocks that the footer takes, with its padding. */
uint32_t index_footer_span(const struct segment *segment);

static inline struct footer index_footer(const struct segment *segment)
{
	return (struct footer){ segment->state.length, segment->state.entry_count,
				segment->state.entry_bytes };
}

/* Starts bringing a block's checksum into the processor's cache. False if it is not in memory. */
bool index_prefetch(const struct store *store, const struct segment *segment, uint32_t position);
