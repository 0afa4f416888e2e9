/*
 * What the host that runs a pool does about the others. It reads every member's labels again and
 * again, and may write only for a short lease after finding them untouched. So a host that was
 * frozen or cut off writes nothing until it has looked, and nothing at all if it has been
 * displaced.
 *
 * Safety rests on those reads alone. The beats that follow them only spare a living host from being
 * displaced. takeover.h has the other side.
 */
#pragma once

#include "format/label.h"
#include "runtime/wait.h"
#include "util/error.h"

struct pool;

struct heartbeat {
	uint64_t first_generation; /* of this run's roots */
	uint64_t beats;
	bool running, stopping;
	struct countdown tasks;
	struct condition changed, stop_wanted;
	struct heartbeat_member {
		struct pool *pool; /* for its task */
		bool looking, beating;
		uint64_t clear_at_ns;  /* when the last look began that found no other host */
		uint32_t failed_looks; /* in a row */
	} members[MAX_MEMBERS];

	bool displaced;
	struct machine rival;
	char cause[sizeof(struct machine_phrase) + 32];
};

/* Sets `pool->owner` from the pool's settings. */
void heartbeat_init(struct pool *pool);

/* Before the first root. Gives -EBUSY if another host has come since the labels were read. Waits.
 */
int heartbeat_start(struct pool *pool, struct error *error);

/* Before a device joins or returns: the pool may need beats from now on. Needs the turn at
 * checkpoints. Waits. */
void heartbeat_admit(struct pool *pool, const struct device *device);

/* For a member that no longer works, before its device is let go. Waits. */
void heartbeat_await_member(struct pool *pool, uint32_t slot);

/* After the last checkpoint: lets any host start the pool without a wait. Waits. */
void heartbeat_release(struct pool *pool);

/* Once the pool has halted, no more beats begin. Waits for those under way. */
void heartbeat_await_beats(struct pool *pool);

/* Takes the fence down, unless it is closed. If the lease has lapsed, that is settled first. Waits.
 */
void heartbeat_stop(struct pool *pool);
