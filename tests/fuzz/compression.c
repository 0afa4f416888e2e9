#include <string.h>

#include "targets.h"
#include "volume/transform/compressor.h"

/* As a frame, the bytes expand or are refused. As blocks, they come back from either compressor. */
static void expand_anything(const uint8_t *bytes, size_t count)
{
	static uint8_t frame[FRAME_MOST_BYTES], blocks[FRAME_MOST_BYTES];
	struct frame_heading heading;

	memset(frame, 0, sizeof(frame));
	memcpy(frame, bytes, count);

	const uint32_t grains =
		max_u32((uint32_t)divide_up(count, GRAIN_BYTES), FRAME_LEAST_GRAINS);

	if (frame_heading_decode(&heading, frame, grains))
		return;
	ASSERT(FRAME_HEADING_BYTES + heading.bytes <= grains * GRAIN_BYTES);
	compressor_expand(&heading, frame, 0, heading.blocks,
			  blocks + sizeof(blocks) - heading.blocks * BLOCK_BYTES);
	compressor_expand(&heading, frame, heading.first, 1, blocks + sizeof(blocks) - BLOCK_BYTES);
}

static void shrink_and_expand(enum compressor compressor, const uint8_t *bytes, size_t count)
{
	static uint8_t plain[FRAME_MOST_BYTES], frame[FRAME_MOST_BYTES], back[FRAME_MOST_BYTES];
	struct frame_heading heading = { .blocks = (uint32_t)divide_up(count, BLOCK_BYTES),
					 .compressor = compressor };

	memset(plain, 0, sizeof(plain));
	memcpy(plain, bytes, count);
	memcpy(frame, plain, sizeof(frame));
	heading.bytes = compressor_shrink((struct compression){ .compressor = compressor }, frame,
					  heading.blocks);
	ASSERT(!heading.bytes || !compressor_expand(&heading, frame, 0, heading.blocks, back));
	ASSERT(!memcmp(heading.bytes ? back : frame, plain, heading.blocks * BLOCK_BYTES));
}

void fuzz_compressed(const uint8_t *bytes, size_t count)
{
	if (!count || count > FRAME_MOST_BYTES)
		return;
	expand_anything(bytes, count);
	shrink_and_expand(COMPRESSOR_LZ4, bytes, count);
	shrink_and_expand(COMPRESSOR_ZSTD, bytes, count);
}
