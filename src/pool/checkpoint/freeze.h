/*
 * The instant of a checkpoint. Without waiting, it copies every dirty page and the manifest into a
 * buffer, and gives each its place in a metadata segment. I/O then goes on while they are written.
 */
#pragma once

#include "pool/internal.h"

/* Blocks of the buffer that go to one segment. */
struct stretch {
	struct segment *segment;
	uint32_t position, blocks;
	bool fresh; /* the segment was allocated for this checkpoint */
};

struct frozen {
	struct pool *pool;
	uint8_t *buffer;
	uint8_t *types; /* of each block: enum block_type */
	uint32_t blocks, placed;

	struct stretch *stretches;
	uint32_t stretch_count, stretch, placed_in_stretch;

	struct manifest manifest;
	uint8_t *manifest_bytes;
	uint32_t manifest_blocks;
	uint32_t run_count;
	struct manifest_run runs[ROOT_MAX_RUNS];

	struct segment **dying;
	uint32_t dying_count;
	uint32_t *table_pages; /* those that were written */
	uint32_t table_page_count;
	uint64_t destaged_until;
};

/* Needs the stream's turn. On an error only the stretches and frozen_free() are left to do. */
int freeze(struct pool *pool, struct stream *stream, struct frozen *frozen);

/* Undoes the accounts of a checkpoint that did not become durable. */
void frozen_undo(struct frozen *frozen);
void frozen_free(struct frozen *frozen);
