/*
 * What volumes use, in reports. The pool knows most of it, and counts the rest when it is asked. No
 * call waits long for that: it then gives the last figures that are known, and says so.
 */
#pragma once

#include "daemon/core/call.h"
#include "daemon/pools/registry.h"

/*
 * Brings the figures of a volume up to date, or with NULL those of all the pool's. Without its turn
 * the volume, and the pool too, may be gone afterwards. Waits.
 */
void usage_refresh(struct call *call, const struct known_pool *known, const struct volume *volume);

/* A map that cannot be read leaves the figures null, and the rest of the report stands. */
void usage_add(struct call *call, json_object *report, const struct volume *volume);
