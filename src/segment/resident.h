/*
 * Copies in memory of the journal's newest blocks, so that destaging need not read them back. They
 * are only ever a short cut: nothing is answered from them, and they may go at any time.
 */
#pragma once

#include "util/list.h"

struct segment;
struct store;

struct residents {
	uint64_t blocks, limit_blocks;
	struct list spares; /* chunks kept for use again */
};

/* Copies blocks that have been written, in order of position, as far as memory allows. */
void resident_keep(struct store *store, struct segment *segment, uint32_t position, uint32_t blocks,
		   const uint8_t *data);

/* Returns false unless all the blocks are there, and match their checksums. The caller keeps the
 * segment pinned. Waits. */
bool resident_read(struct store *store, struct segment *segment, uint32_t position, uint32_t blocks,
		   uint8_t *buffer, uint32_t *checksums);

/* Starts bringing a block that is about to be read into the processor's cache. */
void resident_prefetch(const struct store *store, const struct segment *segment, uint32_t position);

/* How many blocks of a segment are in memory, if that is all of them; else 0. */
uint32_t resident_blocks(const struct segment *segment);

/* Whether it is time to destage, if all that follows is to find room. */
bool resident_is_filling(const struct store *store);

void resident_drop(struct store *store, struct segment *segment);

/* Frees the spare chunks. */
void resident_trim(struct store *store);
