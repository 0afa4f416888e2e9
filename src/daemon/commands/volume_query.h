/* Which volumes volume.list gives, and in what order. */
#pragma once

#include "daemon/core/call.h"
#include "daemon/pools/registry.h"

/* Sets `only` if the request names a pool, or a volume in one. */
int volume_query_check(struct call *call, struct known_pool **only);

bool volume_query_selects(const struct protocol_request *request, const struct volume *volume);

/* Sorts the call's result. */
int volume_query_sort(struct call *call);
