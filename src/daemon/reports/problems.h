/* What is wrong with a pool: for each problem its cause, its effect and the next command. */
#pragma once

#include "daemon/pools/registry.h"
#include "daemon/protocol/document.h"

/* Both add `problems` to a status that has all its other keys. */
void problems_add_running(json_object *report, const struct known_pool *known,
			  const struct pool_status *status);
void problems_add_idle(json_object *report, const struct known_pool *known);
