/*
 * Making writes durable. A member has one flush in flight at most, which all who need it share, so
 * that a failure cannot hide behind a success.
 */
#pragma once

#include "store/store.h"

#define ALL_SLOTS UINT64_MAX
_Static_assert(MAX_MEMBERS <= 64, "a set of slots has a bit for each");

/* Records that a write has completed on all the columns. Returns the reading of the clock. */
uint64_t flush_note_write(struct store *store, const struct shape *shape, bool for_user);
/* The same for one with FUA, which no member need be flushed for. */
uint64_t flush_note_durable_write(struct store *store);

/*
 * These wait until what was written before the call is flushed, or is lost: callers compare
 * store_write_cache_losses(), or look for suspects. The first leaves out members with only moved
 * blocks, and those that are not among `slots`.
 */
void flush_user_writes_on(struct store *store, uint64_t slots);
void flush_everything(struct store *store);
void flush_columns(struct store *store, const struct shape *shape, uint64_t moment);

static inline void flush_user_writes(struct store *store)
{
	flush_user_writes_on(store, ALL_SLOTS);
}

/*
 * Flushes one member at once, whatever it is thought to hold. A write is safe only if
 * member_write_cache_losses() is then what it was before the write began. Waits.
 */
void flush_member(struct member *member);

/* The reading of the clock up to which every column has been flushed. */
uint64_t flush_reached(const struct store *store, const struct shape *shape);
/* Waits until the member has no flush in flight. */
void flush_await_idle(struct member *member);
