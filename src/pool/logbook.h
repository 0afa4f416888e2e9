/*
 * What a pool remembers across restarts: its losses, its scrubs, its devices' errors and its
 * history. The rules of pool.h hold here too.
 */
#pragma once

#include "pool/pool.h"

/*
 * Brings the losses up to date with the volumes, and makes them and the error counts durable, so
 * that what is shown next is true and outlasts a crash. At the deadline it returns, and that work
 * goes on.
 */
int pool_update_logbook(struct pool *pool, uint64_t deadline_ns, struct error *error);

struct pool_losses {
	bool any;
	bool partial;	/* more is lost than is listed, or some ranges are not exact */
	uint64_t bytes; /* a block that several volumes share counts once */
	uint32_t range_count, doubt_count;
};

/* Reads of it give errors. */
struct pool_loss {
	char volume[FULL_NAME_BYTES];
	uint64_t offset_bytes, bytes;
	bool exact; /* else only some of it is lost */
};

/* A volume that may lack writes, and show older data in their place. */
struct pool_doubt {
	char volume[FULL_NAME_BYTES];
	uint64_t current_until; /* wall-clock seconds: it has all that was flushed before; or 0 */
};

void pool_get_losses(const struct pool *pool, struct pool_losses *losses);
/* By volume, then offset. Both return false for a volume that has been removed since the update. */
bool pool_get_loss(const struct pool *pool, uint32_t index, struct pool_loss *loss);
bool pool_get_doubt(const struct pool *pool, uint32_t index, struct pool_doubt *doubt);

/* Zeroes a member's error counts; or with NULL, all members', and forgets the doubts too. */
int pool_clear(struct pool *pool, const struct uuid *device, struct error *error);

enum pool_scrub_state {
	POOL_SCRUB_NONE,
	POOL_SCRUB_RUNNING,
	POOL_SCRUB_PAUSED,
	POOL_SCRUB_FINISHED,
};

/* Of the scrub that is running or paused, or else of the last that finished. */
struct pool_scrub {
	enum pool_scrub_state state;
	uint64_t done_bytes, total_bytes;
	uint64_t repaired, unrecoverable; /* blocks */
	uint64_t started_at;
	uint64_t finished_at; /* always of the last that finished; 0 if none has */
};

void pool_get_scrub(const struct pool *pool, struct pool_scrub *scrub);
const char *pool_scrub_state_name(enum pool_scrub_state state);

/*
 * All three are durable when they return. The first leaves a running scrub alone, and resumes a
 * paused one. The others give -ESRCH if there is none.
 */
int pool_start_scrub(struct pool *pool, struct error *error);
int pool_pause_scrub(struct pool *pool, struct error *error);
int pool_stop_scrub(struct pool *pool, struct error *error);

/* Says how the scrub ended, once none is running: -ECANCELED if it was paused or stopped. */
int pool_await_scrub(struct pool *pool, struct error *error);

struct pool_history_entry {
	uint64_t number; /* rises by the order in which they were noted */
	uint64_t wall_seconds;
	const char *event; /* NULL for a command */
	const char *user;  /* NULL for an event */
	const char *text;
};

/* For an event that the pool does not raise itself. Those that it does are noted unasked. */
void pool_note_event(struct pool *pool, const char *kind, const char *text);

/* Notes a command as it begins, so that its own checkpoint holds it. Returns its number. */
uint64_t pool_note_command(struct pool *pool, const char *user, const char *line);
/* For one that was refused, or changed nothing. */
void pool_retract_command(struct pool *pool, uint64_t number);
/* Returns once the entry is durable, or at the deadline. */
int pool_save_history(struct pool *pool, uint64_t number, uint64_t deadline_ns,
		      struct error *error);

/* The oldest first. `visit` must not wait. */
typedef void pool_history_fn(void *context, const struct pool_history_entry *entry);
void pool_each_history_entry(const struct pool *pool, pool_history_fn *visit, void *context);
