/*
 * The metadata contexts of an export: which blocks hold data, and for each earlier snapshot a dirty
 * bitmap of those that have changed since. A context is known by its request's `since`.
 */
#pragma once

#include "volume/request.h"

#define NBD_MOST_CONTEXTS 32
#define NBD_CONTEXT_NAME_BYTES 96

struct nbd_contexts {
	uint32_t count;
	uint32_t since[NBD_MOST_CONTEXTS];
};

/* What a client's queries have matched. Starts zeroed. */
struct nbd_context_matches {
	struct nbd_contexts contexts;
	char names[NBD_MOST_CONTEXTS][NBD_CONTEXT_NAME_BYTES];
	bool all_bitmaps;
};

/* When `listing`, a query may be the start of names, up to a colon; and "" is that of all. */
void nbd_context_match(struct nbd_context_matches *matches, const struct volume *volume,
		       const char *query, bool listing);

void nbd_context_name_bitmap(const char *snapshot, char name[NBD_CONTEXT_NAME_BYTES]);

/* On the wire. */
static inline uint32_t nbd_context_id(uint32_t since)
{
	return since + 1;
}
