/* Pools as JSON. Scripts rely on the keys, so they may be added to but never changed. */
#pragma once

#include "daemon/pools/registry.h"
#include "daemon/protocol/document.h"

json_object *pool_reports_status(const struct known_pool *known);
json_object *pool_reports_plan(const char *name, const struct pool_plan *plan);

/* Appends an object for each member, whether or not the pool runs. */
void pool_reports_add_devices(json_object *array, const struct known_pool *known);

void pool_reports_add_parity(json_object *object, const char *key, struct parity parity);
void pool_reports_add_summary(json_object *report, const struct pool_status *status);
