/*
 * Finding out what a crash left of a segment that was being written.
 *
 * Records below the last known flush are taken on trust, so that damage there is an error and not
 * old data. Beyond it each block is checked, and counts only if it is whole. If any member lacks
 * its share of that tail, the tail becomes suspect.
 */
#pragma once

#include "segment/index.h"

/*
 * Sets the state of a restored segment from what lies at `from` and after, and adds its entries to
 * the list: the users' changes, and with `with_moved` the copies too. Returns false if a
 * flushed summary is beyond repair. Waits.
 */
bool tail_recover(struct store *store, struct segment *segment, uint32_t from, bool with_moved,
		  struct entry_list *list);

/* Reads the header of a zone. Returns false if it has none of this pool's. Waits. */
bool tail_read_header(struct member *member, uint32_t zone, struct shape *shape, uint32_t *column);
