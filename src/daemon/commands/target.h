/* The volume or snapshot that a request names, and its description as JSON. */
#pragma once

#include "daemon/core/call.h"
#include "daemon/pools/registry.h"
#include "export/export.h"

struct target {
	struct known_pool *known;
	const char *short_name;
	char name[EXPORT_NAME_BYTES];
	struct volume *volume;
};

/* Takes the turn of the request's pool. Waits. */
int target_take_turn(struct call *call);

/* The first finds only the pool; the second the volume too. */
int target_find_pool(struct call *call, struct target *target);
int target_find(struct call *call, struct target *target);

/* By a name other than the request's, which must last as long as the target. */
int target_find_pool_named(struct call *call, const char *name, struct target *target);
int target_find_named(struct call *call, const char *name, struct target *target);

/* Gives the VOL of VOL@SNAP, or refuses a name that is no snapshot's. */
int target_find_owner(struct call *call, const struct target *target, char owner[FULL_NAME_BYTES]);

/* What the request asks of the volume's layout. */
int target_design(struct call *call, const struct target *target, struct volume_design *design);

/* All but what usage_add() adds. */
json_object *target_describe(const struct known_pool *known, const struct volume *volume);

/* Serves the pool's volume of that name, if it is not served, and makes it the call's result.
 * Waits. */
int target_answer(struct call *call, const struct known_pool *known, const char *short_name);

/* The last thing that a removal or a rollback does. It gives up the pool's turn first. Waits. */
void target_await_space(struct call *call, const struct known_pool *known);

/* The same once target_design() has taken effect: a new policy is first applied. */
int target_answer_designed(struct call *call, struct known_pool *known, const char *short_name);

/* For `if_not_exists`: whether that was given and the volume exists, and the answer if so. */
bool target_is_there(const struct call *call, const struct known_pool *known,
		     const char *short_name);
int target_answer_unchanged(struct call *call, const struct known_pool *known,
			    const char *short_name);
