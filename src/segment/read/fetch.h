/*
 * Reading blocks of segments, many at once. Every block is checked, and one that is unreadable or
 * wrong is worked out from the other columns.
 */
#pragma once

#include "segment/class.h"
#include "segment/table.h"

#define FETCH_MAX_COUNT 128
#define FETCH_MAX_BLOCKS 512
#define FETCH_MAX_IOS (FETCH_MAX_COUNT + MAX_WIDTH)

/* Consecutive positions of one segment, which the caller keeps pinned. */
struct fetch {
	struct segment *segment;
	uint32_t position, blocks;
	uint8_t *buffer;
	const uint32_t *checksums; /* NULL for metadata blocks, which their frames vouch for */
	bool *failures;		   /* if not NULL, is set for each block that could not be had */
	bool probing; /* there may be nothing here, so a failure says nothing about the device */
	uint32_t failed_columns;
	uint32_t first_in_batch; /* how many of its batch's blocks come before it */
};

/* Large, and meant for a task's stack: only what is used gets touched. */
struct fetch_batch {
	struct store *store;
	uint32_t count, blocks, io_count, vector_count;
	struct countdown countdown;
	struct list link; /* in the store's reads */
	bool valid[FETCH_MAX_BLOCKS];
	struct fetch fetches[FETCH_MAX_COUNT];
	struct fetch_io {
		struct device_io io;
		struct fetch *fetch;
		uint32_t column;
	} ios[FETCH_MAX_IOS];
	struct iovec vectors[FETCH_MAX_BLOCKS];
};

void fetch_init(struct fetch_batch *batch, struct store *store);

/* How many more blocks the batch can take. */
uint32_t fetch_room(const struct fetch_batch *batch);

/*
 * Starts a read. Its checksums are not looked at until fetch_finish(). Waits, for a stripe table or
 * a window.
 */
void fetch_add(struct fetch_batch *batch, const struct fetch *wanted);

/* Waits, and leaves the batch empty. Returns -EIO if any block could not be had. */
int fetch_finish(struct fetch_batch *batch);

/* The column to read for a data column: in a mirror, any that works. */
uint32_t fetch_column_to_read(struct store *store, const struct segment *segment, uint32_t column);

/* Tells a column's member how a read of it went, if that says anything about the drive. */
void fetch_note_health(struct store *store, const struct fetch *fetch, uint32_t column,
		       const struct device_io *io);

/* One fetch of any length. Waits. */
int fetch_run(struct store *store, const struct fetch *whole);

/* Reads one metadata block of the given type. Waits. */
int fetch_metadata(struct store *store, location_t location, enum block_type type, void *block);

/* Reads metadata blocks before there is a table to find their segment in. Waits. */
int fetch_by_shape(struct store *store, const struct shape *shape, uint32_t position,
		   uint32_t blocks, uint8_t *buffer);
