/* Making and expanding one frame, with liblz4 and libzstd. Any thread may call these. */
#pragma once

#include "format/frame.h"

/* Whether a few of the bytes of some block already repeat more than noise does. */
bool compressor_sees_pattern(const uint8_t *data, uint32_t blocks);

/*
 * Replaces the blocks with a frame, and returns how many bytes of it follow its heading: enough for
 * a cipher. Returns 0, and leaves them alone, if that would save too little.
 */
uint32_t compressor_shrink(struct compression compression, uint8_t *data, uint32_t blocks);

/*
 * Gives `blocks` of a frame, from its block `skipped` on. Returns -EBADMSG unless the frame expands
 * to just what its heading says, or -ENOMEM.
 */
int compressor_expand(const struct frame_heading *heading, const uint8_t *frame, uint32_t skipped,
		      uint32_t blocks, uint8_t *buffer);

/* Clears what the codecs of every thread still hold of the data that they have seen. */
void compressor_wipe(void);

/* How much longer than a checksum it takes to shrink a block, roughly. */
uint32_t compressor_effort(struct compression compression);
