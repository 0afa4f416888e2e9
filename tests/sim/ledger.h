/*
 * What the drives have been given, as an outsider sees it: which segment each zone holds, and which
 * rows no flush has covered. It reads the blocks as they go by, and knows nothing of the engine but
 * the format. The rules are checked against it.
 *
 * It is a pessimist. What was unflushed when a flush failed, or when a member was lost, is *in
 * doubt* from then on, whatever the simulated drive has happened to keep.
 */
#pragma once

#include "drive.h"
#include "format/label.h"
#include "format/shape.h"
#include "pool/pool.h"

#define LEDGER_OPEN UINT64_MAX

struct ledger_segment {
	struct shape shape;    /* as it was first written */
	uint32_t seen_columns; /* a header for one of these comes from a rebuild */
	uint64_t closed_ns;    /* by a crash, a failure or the loss of a member; or LEDGER_OPEN */
	bool holds_writes;     /* of users, since the pool started */
	bool write_failed;
	bool resumed;	 /* by a start that has not yet been followed by a stop */
	bool may_resume; /* it was whole, and flushed, at a clean stop */
};

struct ledger_zone {
	struct ledger_segment *segment; /* or NULL */
	bool rebuilt;
	uint64_t changed; /* the drive's count, just after it was last written or reset */
};

struct ledger_drive {
	struct uuid uuid;
	uint32_t slot, zone_size_blocks;
	bool writable, flushed; /* since it was opened */
	bool failed;		/* since then, a change or a flush has, or the member */
	uint64_t covered; /* its count of changes, as far as they are flushed or from before */
	uint64_t labelled[LABEL_ZONES]; /* the moments at which its labels were last written */
	bool torn_labels[LABEL_ZONES];
	struct ledger_zone *zones;
};

/* Rows of one column that have been written, and are not known to be durable. */
struct ledger_rows {
	const struct ledger_segment *segment;
	const struct drive *drive;
	uint32_t zone, first, end;
	uint64_t change; /* the drive's count, just after */
	bool rebuilt, doubted;
};

enum ledger_finding {
	LEDGER_UNFLUSHED = 1 << 0,
	LEDGER_DOUBTED = 1 << 1,
};

void ledger_begin(void);
/* Forgets the old tails: what recovery makes of them is for the model to judge. */
void ledger_begin_life(void);
/* Is passed the pool's events. */
void ledger_note_event(void *context, const struct pool_event *event);

const struct ledger_drive *ledger_drive(const struct drive *drive);
void ledger_tear_label(const struct drive *drive, uint32_t zone);
/* The drive that was last labelled with a slot, or NULL. */
const struct drive *ledger_drive_in(uint32_t slot);
/* The segment that was last started with an id since the pool was, or NULL. */
struct ledger_segment *ledger_segment(uint32_t id);

/* All of them. */
const struct ledger_rows *ledger_pending(uint32_t *count);
/* What is amiss with the stripes that hold some positions: bits of enum ledger_finding. */
uint32_t ledger_examine(const struct ledger_segment *segment, uint32_t position, uint32_t blocks);
