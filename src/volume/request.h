/* How exports use a volume: one request interface, served on the owner thread. */
#pragma once

#include "util/list.h"

#define REQUEST_MAX_BYTES (32 * MIB)
#define REQUEST_SECTOR_BYTES 512

struct volume;

enum request_kind {
	REQUEST_READ,
	REQUEST_WRITE,
	REQUEST_ZERO,	/* trim and write-zeroes alike: the range reads as zeroes and takes no space
			 */
	REQUEST_FLUSH,	/* covers every write answered so far, by any route */
	REQUEST_STATUS, /* which parts of the range hold data, or have changed */
	/*
	 * The engine's own: writes the first of the volume's own blocks in the range anew, with its
	 * present compression, and moves the offset past them.
	 */
	REQUEST_REWRITE,
	REQUEST_FRAMES, /* the engine's own too: see write.h */
};

enum request_flag {
	REQUEST_FUA = 1 << 0,
	REQUEST_NO_HOLE = 1 << 1, /* with REQUEST_ZERO: write real zeroes, which is not fast */
	/* The engine's own: the change is of whole blocks as they are stored, and needs no key. */
	REQUEST_STORED = 1 << 2,
};

struct request_extent {
	uint64_t bytes;
	bool allocated; /* if not, it reads as zeroes; with `since`, whether it has changed */
};

/*
 * Offset and length are multiples of REQUEST_SECTOR_BYTES; only reads and writes are limited to
 * REQUEST_MAX_BYTES. Requests in flight together take effect in any order, except that overlapping
 * changes keep the order of their submission.
 */
struct request {
	enum request_kind kind;
	uint32_t flags;
	uint64_t offset_bytes;
	uint64_t length_bytes;

	/*
	 * For reads and writes: aligned to BLOCK_BYTES and request_buffer_bytes() long. It stands
	 * for the whole blocks that the range touches, so the data starts at request_data(). The
	 * engine uses the slack at both ends, and a write may leave anything in the buffer. Nobody
	 * else may change it until `done`.
	 */
	uint8_t *buffer;

	/* For REQUEST_STATUS: room on the way in, and how many were filled on the way out. */
	struct request_extent *extents;
	uint32_t extent_count;
	uint32_t since; /* 0, or the id of an earlier snapshot; -EINVAL once that is removed */

	/* Runs once, never before volume_submit() returns, and must not wait. */
	void (*done)(struct request *request);

	/*
	 * 0; -EINVAL if misaligned, or past the end; -ENOSPC for a write past the end or new data
	 * in a full pool; -EROFS; -ENOKEY if the volume is locked; -EIO.
	 */
	int result;

	struct volume *volume; /* the engine's own, from here on */
	struct list link;
	uint64_t submitted_ns;
};

static inline size_t request_buffer_bytes(uint64_t offset_bytes, uint64_t length_bytes)
{
	return round_up(offset_bytes % BLOCK_BYTES + length_bytes, BLOCK_BYTES);
}

static inline uint8_t *request_data(const struct request *request)
{
	return request->buffer + request->offset_bytes % BLOCK_BYTES;
}

/* Never waits. Requests submitted before the ready tasks next run are committed together. */
void volume_submit(struct volume *volume, struct request *request);

/*
 * Whoever must wait for a volume's requests to end lifts its limits meanwhile: with true, and
 * afterwards with false. Calls nest.
 */
void volume_hurry(struct volume *volume, bool hurry);

uint64_t volume_size_bytes(const struct volume *volume);
uint32_t volume_sector_bytes(const struct volume *volume);
bool volume_read_only(const struct volume *volume);
/* Whether it is encrypted, and its key has not been given. */
bool volume_locked(const struct volume *volume);

/* Of the same volume. Starts zeroed. */
struct earlier_snapshot {
	uint32_t id;
	const char *name; /* after the @; good until any task waits or runs */
};

/* Steps through those that were taken before a snapshot, or all of a volume's, oldest first. */
bool volume_next_earlier(const struct volume *volume, struct earlier_snapshot *snapshot);
/* Returns the id of the one so named, or 0. */
uint32_t volume_find_earlier(const struct volume *volume, const char *name);

/* Whoever submits requests holds the volume. A held volume cannot be removed. */
void volume_hold(struct volume *volume);
void volume_release(struct volume *volume);
