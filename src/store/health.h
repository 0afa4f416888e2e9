/* What the store does when devices misbehave: count, suspect, and in the end give up on them. */
#pragma once

#include "store/store.h"

/* Counts the outcome of an operation, and returns it. May take the member out of service. */
int health_note(struct member *member, enum device_operation operation, int result);

/* Takes a member out of service, as MEMBER_MISSING or MEMBER_FAILED. */
void health_lose_member(struct member *member, enum member_state state, const char *cause);

/*
 * The member may have dropped what it had not flushed. Its open segments take no more, and their
 * unflushed tails become suspect until they have been copied elsewhere.
 */
void health_note_write_cache_loss(struct member *member);

/* A bit for each column that is on no working member. */
uint32_t health_absent_columns(struct store *store, const struct shape *shape);

/* Whether a segment lacks more columns than its parity covers, and some of them could return. */
bool health_awaits_members(struct store *store, const struct shape *shape);

/* Whether every live segment could still be read without this member. */
bool health_can_spare(struct member *member);
