/*
 * Appending records to a stream. Every data block and every zeroing reaches the devices this way.
 */
#pragma once

#include "segment/allocate.h"

#define APPEND_MAX_PIECES 768 /* apart from frames */
#define APPEND_MAX_SPLITS 16
#define PADDING_ANY UINT32_MAX

struct piece {
	struct entry entry; /* the position is ignored; a sequence number of 0 asks for a new one */
	const uint8_t
		*data; /* blocks are aligned; a frame is not, and is placed whole or not at all */
	const uint32_t *checksums; /* NULL to have them computed */
};

struct placed {
	struct entry entry;
	uint32_t piece;
};

struct append {
	const struct piece *pieces;
	uint32_t piece_count;
	enum purpose purpose;
	bool moved; /* copies, as opposed to changes that recovery must replay */
	bool fua;   /* a change is to be made durable as it is written, if the drives can do that */
	bool stays; /* what does not fit the stream's open segment is left to the caller */

	/*
	 * If the last stripe would need more padding than this, its blocks are left to the caller.
	 */
	uint32_t most_padding;

	/*
	 * What was written, in order: the pieces up to some point, of which any may have been
	 * split. If there is any, the caller owes append_applied() once the maps have it.
	 */
	struct segment *segment;
	uint32_t device_blocks;	  /* that it took, with parity */
	uint64_t unflushed_slots; /* a bit for each member that must be flushed for it */
	uint32_t placed_count;
	struct placed
		*placed; /* the caller's, with room for APPEND_MAX_SPLITS more than the pieces */
};

/*
 * Writes as much as fits one batch and one segment, with its redundancy; a failed write is made
 * again elsewhere. A user's append waits for cleaning, where any other returns -ENOSPC. Only one
 * user's append may be unapplied in a stream, so that checkpoints can say where replay starts.
 * Where there is Zone Append, a user's small pieces go to the stream's twin instead. Waits.
 */
int append_run(struct store *store, struct stream *stream, struct append *append);
void append_applied(struct store *store, struct segment *segment, bool moved);

/* How many blocks a stripe of the stream's next append will hold. */
uint32_t append_stripe_blocks(const struct store *store, const struct stream *stream);
/* No stream has longer ones, as the members and volumes are now. */
uint32_t append_longest_stripe(const struct store *store);
