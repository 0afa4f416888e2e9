#include "runtime/named_turn.h"

#include <stdio.h>
#include <string.h>

void named_turns_init(struct named_turns *turns)
{
	list_init(&turns->taken);
	condition_init(&turns->released);
}

void named_turns_drain(struct named_turns *turns)
{
	while (!list_empty(&turns->taken))
		condition_wait(&turns->released);
}

static void copy_name(char to[NAMED_TURN_BYTES], const char *name)
{
	snprintf(to, NAMED_TURN_BYTES, "%.*s", (int)strcspn(name, "/"), name);
}

bool named_turn_has(const struct named_turn *turn, const char *name)
{
	char wanted[NAMED_TURN_BYTES];

	copy_name(wanted, name);
	return list_linked(&turn->link) &&
	       (!strcmp(turn->names[0], wanted) || !strcmp(turn->names[1], wanted));
}

static bool is_behind_another(const struct named_turns *turns, const struct named_turn *turn)
{
	for (const struct list *link = turn->link.previous; link != &turns->taken;
	     link = link->previous) {
		const struct named_turn *const earlier =
			CONTAINER_OF(link, struct named_turn, link);

		if (named_turn_has(earlier, turn->names[0]) ||
		    named_turn_has(earlier, turn->names[1]))
			return true;
	}
	return false;
}

void named_turn_take(struct named_turns *turns, struct named_turn *turn, const char *name,
		     const char *other)
{
	copy_name(turn->names[0], name);
	copy_name(turn->names[1], other ?: name);
	list_append(&turns->taken, &turn->link);
	while (is_behind_another(turns, turn))
		condition_wait(&turns->released);
}

void named_turn_release(struct named_turns *turns, struct named_turn *turn)
{
	if (!list_linked(&turn->link))
		return;
	list_remove(&turn->link);
	condition_broadcast(&turns->released);
}
