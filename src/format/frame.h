/*
 * A frame: up to a cluster of consecutive blocks, compressed. It is a heading, what the codec made,
 * and zeroes to the end of a grain. Frames lie end to end in a record's blocks, and location.h says
 * how a map finds one.
 */
#pragma once

#include "format/entry.h"
#include "format/extension.h"

#define FRAME_HEADING_BYTES 16
#define FRAME_LEAST_BODY_BYTES 16
#define FRAME_MOST_BYTES (CLUSTER_BLOCKS * BLOCK_BYTES)
#define ZSTD_USUAL_LEVEL 3
#define ZSTD_MOST_LEVEL 19

enum compressor {
	COMPRESSOR_NONE,
	COMPRESSOR_LZ4,
	COMPRESSOR_ZSTD,
};

/* What a volume does to the blocks that are written to it. Zeroed, it is off. */
struct compression {
	enum compressor compressor;
	uint8_t level; /* of zstd; 0 for the usual one */
};

struct frame_heading {
	uint32_t bytes;		/* that the codec made */
	uint32_t first, blocks; /* of its cluster */
	enum compressor compressor;
	bool sealed; /* what follows the heading is encrypted */
};

/* How many grains a frame takes, if its codec made so many bytes. */
static inline uint32_t frame_grains(size_t bytes)
{
	return max_u32((uint32_t)divide_up(FRAME_HEADING_BYTES + bytes, GRAIN_BYTES),
		       FRAME_LEAST_GRAINS);
}

void frame_heading_encode(const struct frame_heading *heading, uint8_t *frame);
/* Returns -EBADMSG unless it is that of a frame of so many grains. */
int frame_heading_decode(struct frame_heading *heading, const uint8_t *frame, uint32_t grains);

/*
 * The rest of a heading is the sequence number and the branch of the write that made the frame.
 * Every copy is entered under those, so that a salvage knows it for one.
 */
void frame_set_origin(uint8_t *frame, const struct entry *entry);
void frame_get_origin(const uint8_t *frame, struct entry *entry);

/* A record of an unknown form means off: no reader needs it. */
struct compression compression_load(const struct extensions *list);
/* Returns 0 or -E2BIG. */
int compression_store(struct extensions *list, struct compression compression);

/* "off", "lz4", "zstd" or "zstd:LEVEL". The first returns 0 or -EINVAL. */
int compression_parse(const char *text, struct compression *compression);
void compression_format(struct compression compression, char text[NAME_BYTES]);
