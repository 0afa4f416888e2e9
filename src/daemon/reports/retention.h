/* What the reports say of automatic snapshots. Nothing here waits. */
#pragma once

#include "daemon/pools/registry.h"
#include "daemon/protocol/document.h"

/* `keep`, `automatic`, and for a volume with a policy `last_automatic` and `snapshot_lag`. */
void retention_report_volume(json_object *report, const struct volume *volume);

/* `snapshot_lag`, the longest of any volume, and `snapshot_failures`. */
void retention_report_pool(json_object *report, const struct known_pool *known);
