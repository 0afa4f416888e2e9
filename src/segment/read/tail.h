/*
 * Finding out what a crash left of a segment that was being written.
 *
 * Records below the last known flush are taken on trust, so that damage there is an error and not
 * old data. Beyond it each block is checked, and counts only if it is whole. If any member lacks
 * its share of that tail, the tail becomes suspect.
 */
#pragma once

#include "segment/read/index.h"

/*
 * Sets the state of a restored segment from what lies at `from` and after, and adds its entries to
 * the list: the users' changes, and for a salvage the copies too. Returns false if a
 * flushed summary is beyond repair. Waits.
 */
bool tail_recover(struct store *store, struct segment *segment, uint32_t from, bool salvaging,
		  struct entry_list *list);

/* Reads the header of a zone. Gives -EIO if it has none of this pool's. Waits. */
int tail_read_header(struct member *member, uint32_t zone, struct header *header);

/* A crash may have dropped one before the first flush, or the segment has been freed. Waits. */
bool tail_lacks_a_header(struct store *store, const struct shape *shape);

/* For salvage: gives a segment the length that a footer in its last block states, if any. Waits. */
void tail_find_footer(struct store *store, struct segment *segment);
