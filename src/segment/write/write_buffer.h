/*
 * Copies in memory of the journal's newest blocks, so that neither reads nor destaging need fetch
 * them. They are only ever a short cut: no write is answered before the devices have it, and a
 * segment's copy may go at any time unless someone holds it.
 */
#pragma once

#include "format/entry.h"
#include "util/list.h"

struct buffered_segment;
struct segment;
struct store;

struct write_buffer {
	uint64_t blocks, limit_blocks;
	struct list spares; /* chunks kept for use again */
	struct list slabs;  /* from which they are cut */
};

/* Copies blocks that have been written, in order of position, as far as memory allows. */
void write_buffer_keep(struct store *store, struct segment *segment, uint32_t position,
		       uint32_t blocks, const uint8_t *data);

/* The same for a frame, as it was placed. */
void write_buffer_keep_frame(struct store *store, struct segment *segment,
			     const struct entry *entry, const uint8_t *frame);

/* How many blocks of a segment are in memory, if that is all of them; else 0. */
uint32_t write_buffer_blocks(const struct segment *segment);

/* Whether it is time to destage, if all that follows is to find room. */
bool write_buffer_is_filling(const struct store *store);

void write_buffer_drop(struct store *store, struct segment *segment);

/* Frees the slabs that are not in use. */
void write_buffer_trim(struct store *store);

/* A data block, unchecked; or NULL if it is not there, and then nor is any later one. */
const uint8_t *write_buffer_block(const struct segment *segment, uint32_t position);

/* The segment's copy, or NULL. While that is held, its blocks stay where they are. */
struct buffered_segment *write_buffer_copy_of(const struct segment *segment);
void write_buffer_hold(struct buffered_segment *buffered);
void write_buffer_release(struct store *store, struct buffered_segment *buffered);

uint64_t write_buffer_limit_blocks(const struct store *store);
