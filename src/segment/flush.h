/*
 * Making writes durable. A member has one flush in flight at most, which all who need it share, so
 * that a failure cannot hide behind a success.
 */
#pragma once

#include "segment/store.h"

/* Records that a write to a segment has completed on all of its columns. */
void flush_note_write(struct store *store, struct segment *segment, bool for_user);

/*
 * These wait until what was written before the call is flushed, or has lapsed: callers compare
 * `store->lapses`, or look for suspects. The first leaves out members with only moved blocks.
 */
void flush_user_writes(struct store *store);
void flush_everything(struct store *store);
void flush_segment(struct store *store, const struct segment *segment);

/* Waits until no write is suspect. Returns -EIO if the store halted first. */
int flush_await_protection(struct store *store);

/* Flushes one member at once, whatever it is thought to hold. Waits. */
int flush_member(struct member *member);

/* Advances `segment->durable` as far as completed flushes allow. */
void flush_update_durable(struct store *store, struct segment *segment);
