/*
 * Compressed writes. Blocks are cut at the clusters' edges, and each part becomes a frame, a
 * zeroing, or stays as it is. The engine below sees only the pieces, so it needs no codec.
 */
#pragma once

#include "format/frame.h"
#include "segment/write/append.h"
#include "volume/volume.h"

#define COMPRESSION_MOST_BLOCKS 1024 /* at a time */

struct compressed {
	uint32_t count;
	struct piece pieces[]; /* in order of address; a frame's slot has only its length */
};

static inline struct compression compression_of(const struct volume *volume)
{
	return volume->description.extensions.bytes
		       ? compression_load(&volume->description.extensions)
		       : (struct compression){ 0 };
}

/*
 * Compresses blocks in place, and seals them if the volume is encrypted. The caller frees `*made`,
 * even after -ENOKEY. Waits.
 */
int compression_run(struct volume *volume, uint64_t address, uint64_t blocks, uint8_t *data,
		    struct compressed **made);
