/*
 * Writing whole stripes: parity, the zones' headers, and a vectored write or appends to each
 * member.
 */
#pragma once

#include "segment/class.h"
#include "segment/table.h"

#define STRIPES_MAX_BLOCKS STORE_MOST_BATCH_BLOCKS
#define STRIPES_MAX_ROWS (DEVICE_MAX_VECTORS - DEVICE_MAX_WRITE_UNIT_BLOCKS)

/* A write being put together. Workspaces are kept and reused, so that writing allocates nothing. */
struct workspace {
	struct list link;
	const uint8_t *blocks[STRIPES_MAX_BLOCKS]; /* in order of position */
	uint8_t *scratch;			   /* the caller's, for the blocks that it makes */
	bool fua;
	uint8_t *parity;
	struct iovec *vectors;
	size_t scratch_blocks, parity_blocks, vector_capacity;
};

/* Waits. */
struct workspace *stripes_take_workspace(struct store *store, size_t scratch_blocks);
void stripes_return_workspace(struct store *store, struct workspace *workspace);
void stripes_free_workspaces(struct store *store);

/* The most blocks for one write: whole stripes, and at least one. */
uint32_t stripes_batch_blocks(const struct store *store, const struct shape *shape);

/* Whether the segment's next write would be durable by the drives' FUA alone. */
bool stripes_can_take_fua(struct store *store, const struct segment *segment);

/*
 * Writes the workspace's first `count` blocks, padded to whole stripes, at a stripe's start. After
 * an error the segment must take no more. Waits.
 */
int stripes_write(struct store *store, struct segment *segment, struct workspace *workspace,
		  uint32_t position, uint32_t count);

/*
 * Starts a stripe group of an appended segment, as stripes_write() would write it, and fills in its
 * table. Either nothing is written yet; or all but the first stripe, by appends that are in flight
 * together. The caller puts the table in that stripe, and then calls stripes_end_group(). Waits.
 */
int stripes_begin_group(struct store *store, struct segment *segment, struct workspace *workspace,
			uint32_t position, uint32_t count, uint8_t *table);
int stripes_end_group(struct store *store, struct segment *segment, struct workspace *workspace,
		      uint32_t position, uint32_t count);

void stripes_make_header(const struct store *store, const struct header *header, void *block);
