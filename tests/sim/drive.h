/*
 * Simulated drives: a device back end over media.h that completes I/O late and in any order, holds
 * the engine to the rules of zones, and misbehaves on request.
 */
#pragma once

#include "media.h"

/* What befalls one operation. */
enum mishap {
	MISHAP_NONE,
	MISHAP_SLOW,
	MISHAP_HELD, /* for longer than any job takes */
	MISHAP_FAIL, /* a write may be partly done, and a flush loses what it should have saved */
	MISHAP_LOSE_WRITE,
	MISHAP_MISDIRECT_WRITE,
	MISHAP_FLIP_READ,
};

struct drive {
	char name[16];
	struct media media;
	uint64_t latency_ns;
	uint64_t (*due_ns)(struct drive *drive,
			   const struct device_io *io); /* in place of chance */
	bool answers_at_once; /* sometimes, before device_submit() returns */
	bool strict_write_unit;
	bool local;
	bool refuses_appends; /* although it claims to take them */
	bool flush_failed;    /* since it was opened, so that its owner may miscount active zones */
	bool limits_open_zones; /* so that it may also refuse to finish an empty one */
	uint32_t refused_zones; /* within the limit that it reports */
	uint32_t farthest_zone; /* that has had a command since it was opened */
	uint32_t whole_resets;
	struct handle *handle; /* the open one, if it still reaches the drive */
	struct handle *shared; /* another host's, which does too */
	bool takes_bid;	       /* whose writer cannot know how many zones are active */
};

/* Either may be NULL. */
struct drive_hooks {
	enum mishap (*choose_mishap)(struct drive *drive, const struct device_io *io);
	void (*operation_done)(const struct device_io *io);
};

/*
 * Sees what reaches the drives. `covered` is the count of changes that a flush makes durable. All
 * but `submitted` may be NULL.
 */
struct drive_observer {
	void (*opened)(struct drive *drive, bool writable);
	void (*submitted)(struct drive *drive, const struct device_io *io);
	void (*landed)(struct drive *drive, const struct device_io *io, int result,
		       uint64_t covered);
	void (*closed)(const struct drive *drive); /* while it was connected */
	void (*stopped)(bool was_up);		   /* the pool has, and was up until then */
};

extern const struct drive_observer *drive_observer; /* or NULL */

void drives_begin(const struct drive_hooks *hooks);

/* However its software zones are cut. */
uint32_t drive_most_zones(const struct drive *drive);

/* Writing through a handle that is not `writable` fails the run. */
struct device *drive_open(struct drive *drive, bool writable);

/*
 * From now on the open handle fails everything with -ENODEV. Each change in flight has reached the
 * drive's cache in whole, in part or not at all.
 */
void drive_disconnect(struct drive *drive);

/* The open handle goes on working beside the next that is opened. */
void drive_share(struct drive *drive);
bool drive_is_shared_as(const struct drive *drive, const struct device *device);

/* Does a read or a report at once, unseen by observers and free of mishaps. */
int drive_peek(const struct drive *drive, const struct device_io *io);

uint32_t drives_open_handles(void);

/* When the next I/O or timer is due. If none ever will be, the run fails. */
uint64_t drives_next_event_ns(void);

/* Moves the clock on, and runs the completions and timers that are then due. */
void drives_run_until(uint64_t due_ns);
