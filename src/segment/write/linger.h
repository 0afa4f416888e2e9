/*
 * Whether small writes should linger on the cache, in the hope that they are overwritten there.
 * That has a price: they outstay their copies in memory, and are read back to be destaged.
 *
 * So the different addresses among a cache's worth of writes are counted. Lingering ends if they
 * are over three quarters of those, which no working set of half the cache can be. It begins again
 * as soon as they are fewer, and when the pool is idle.
 */
#pragma once

#include "format/entry.h"

#define LINGER_SEEN_WORDS 2048

struct segment;
struct store;

struct lingering {
	bool is_vain;
	uint64_t period_blocks; /* a cache's worth; 0 until the period's first write */
	uint64_t written_blocks, different_blocks;
	uint32_t stride;		  /* one address in so many is sampled */
	uint32_t highest_sampled;	  /* by their hashes */
	uint64_t seen[LINGER_SEEN_WORDS]; /* a bit for each of those that has been written */
};

/* For what a user has written to any segment. */
void linger_note_write(struct store *store, const struct segment *segment,
		       const struct entry *entry);
/* Begins anew, with writes that linger. */
void linger_reset(struct store *store);

bool linger_pays(const struct store *store);
/* Whether it is of the cache's journal, and has blocks that would stay there while that pays. */
bool linger_suits(const struct segment *segment);
bool linger_holds(const struct store *store, const struct segment *segment);

/* Of all the cache's devices. */
uint64_t linger_cache_blocks(const struct store *store);
