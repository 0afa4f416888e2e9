/*
 * Send streams, which docs/stream.md describes: a snapshot, or its difference from another, as a
 * row of records. Each record's checksum covers all that came before it.
 *
 * A stream that is read may be anything at all. The reader hands on only what is intact and within
 * bounds, and allocates nothing.
 */
#pragma once

#include <sys/uio.h>

#include "format/key.h"
#include "format/location.h"
#include "util/error.h"

#define SEND_VERSION 1
#define SEND_RECORD_RANGES 256
#define SEND_RECORD_BLOCKS 256
#define SEND_RANGE_MOST_BLOCKS ((UINT32_C(1) << 31) - 1)
#define SEND_TAGS_BYTES 2048
#define SEND_SCHEDULE_BYTES 32

/* Where a stream's bytes go to, or come from. Both calls wait, and explain their errors. */
struct conduit {
	int (*write)(struct conduit *conduit, const struct iovec *parts, uint32_t count,
		     struct error *error);
	/* Returns how many bytes it has got, which is 0 at the end. */
	ssize_t (*read)(struct conduit *conduit, void *buffer, size_t bytes, struct error *error);

	/* Set by the stream's user, or NULL. Once it is true, a call must soon give -ESHUTDOWN. */
	const bool *cancelled;
	uint64_t done_bytes, total_bytes; /* of data; the second is an estimate */
};

/* How far a stream has got. Zeroed, it is the start. */
struct send_point {
	uint64_t address;	 /* all changes below it are done */
	uint64_t blocks, digest; /* of the ranges that are done beyond it */
};

struct send_header {
	struct uuid identity, base; /* the second is zeroed in a whole stream */
	uint64_t size_bytes, created;
	uint64_t estimated_blocks; /* of data */
	uint32_t sector_bytes;
	char name[NAME_BYTES], base_name[NAME_BYTES]; /* of the snapshots, without their volumes */
	char origin[NAME_BYTES];		      /* the base's volume, if that is another */
	struct send_point start;
	bool encrypted; /* the blocks are as the volume stores them, under this key */
	bool framed;	/* and some may be in compressed frames */
	struct wrapped_key key;
	uint16_t tag_bytes, schedule_bytes;
	char tags[SEND_TAGS_BYTES];	       /* KEY=VALUE and a zero byte for each */
	uint8_t schedule[SEND_SCHEDULE_BYTES]; /* of an automatic snapshot, as the pool keeps it */
};

struct send_range {
	uint64_t address;
	uint32_t blocks;
	bool zeroes; /* and so it has no data */
	/* Of a frame, or both 0. It gives only the blocks that have a bit, from `address` on. */
	uint8_t live;
	uint32_t grains;
};

struct send_changes {
	uint64_t settled; /* with these, all changes below this address have been given */
	uint32_t count;
	uint32_t data_blocks, frame_bytes; /* the frames follow the blocks */
	struct send_range ranges[SEND_RECORD_RANGES];
	uint8_t *data; /* the caller's; for reading, with room for SEND_RECORD_BLOCKS */
};

/* Starts zeroed, but for the conduit. */
struct send_stream {
	struct conduit *conduit;
	uint32_t checksum;
	uint64_t offset_bytes;
	struct send_header header;
	uint64_t settled;
	bool ended;    /* its last record has been read */
	bool followed; /* by another stream, whose magic has been read too */
};

static inline bool send_is_incremental(const struct send_header *header)
{
	return !uuid_equal(&header->base, &(struct uuid){ 0 });
}

static inline uint64_t send_size_blocks(const struct send_header *header)
{
	return divide_up(header->size_bytes, BLOCK_BYTES);
}

/* A range has one of these as its data, or neither. */
static inline uint32_t send_data_blocks(const struct send_range *range)
{
	return range->zeroes || range->live ? 0 : range->blocks;
}

static inline size_t send_frame_bytes(const struct send_range *range)
{
	return range->grains * GRAIN_BYTES;
}

static inline uint8_t *send_frames(const struct send_changes *changes)
{
	return changes->data + changes->data_blocks * BLOCK_BYTES;
}

static inline size_t send_data_bytes(const struct send_changes *changes)
{
	return changes->data_blocks * BLOCK_BYTES + changes->frame_bytes;
}

/* Whether it is a sealed frame of the range's length, which holds the range's blocks. */
bool send_frame_is_sound(const struct send_range *range, const uint8_t *frame);

static inline bool send_point_equal(struct send_point a, struct send_point b)
{
	return a.address == b.address && a.blocks == b.blocks && a.digest == b.digest;
}

/* The CRC-32C of some bytes, after those whose checksum is given. That of none is 0. */
uint32_t send_checksum(uint32_t checksum, const void *bytes, size_t count);

/* Adds a range. The sums do not depend on the order of the ranges, or on where they are cut. */
void send_point_add(struct send_point *point, uint64_t address, uint64_t blocks);
void send_point_pass(struct send_point *point, const struct send_changes *changes);
void send_point_code(struct codec *codec, struct send_point *point);

/* All the rest wait. */
int send_write_header(struct send_stream *stream, struct error *error);
int send_write_changes(struct send_stream *stream, struct send_changes *changes,
		       struct error *error);
int send_write_end(struct send_stream *stream, struct error *error);

/*
 * Both give -ENODATA for a stream that is cut short, -EBADMSG for one that is damaged, and
 * -EPROTONOSUPPORT for one that needs a later Shale. The second may give no ranges.
 */
int send_read_header(struct send_stream *stream, struct error *error);
int send_read_changes(struct send_stream *stream, struct send_changes *changes,
		      struct error *error);
