/* Turns by name: tasks wait for each other, first come first served, only if they share a name. */
#pragma once

#include "runtime/wait.h"

#define NAMED_TURN_BYTES 64 /* of a name, with its terminator; the rest is ignored */

struct named_turns {
	struct list taken; /* or waited for, in order of arrival */
	struct condition released;
};

/* One task's. It starts zeroed, and must stay where it is while it is taken. */
struct named_turn {
	struct list link;
	char names[2][NAMED_TURN_BYTES];
};

void named_turns_init(struct named_turns *turns);
/* Waits until no turn is taken. */
void named_turns_drain(struct named_turns *turns);

/*
 * A name ends at its first slash, and `other` may be NULL. The two are taken as one, so tasks that
 * want the same two cannot lock. Waits.
 */
void named_turn_take(struct named_turns *turns, struct named_turn *turn, const char *name,
		     const char *other);
/* Does nothing to one that is not taken. */
void named_turn_release(struct named_turns *turns, struct named_turn *turn);
bool named_turn_has(const struct named_turn *turn, const char *name);
