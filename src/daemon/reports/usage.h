/*
 * Measures what volumes use, which may mean walking their maps, and needs no turn.
 *
 * Without the turn a volume is measured only while it is served, and whatever would remove or
 * replace one withdraws it first. So usage_withdraw() is all that has to wait for a measurement.
 */
#pragma once

#include "daemon/pools/registry.h"
#include "daemon/protocol/document.h"

void usage_init(void);

/*
 * Adds the figures to the report of a volume, which it finds by the report's names. Returns false
 * if there is no such volume by now. Waits.
 */
bool usage_add(json_object *report, bool has_turn);

/* export_withdraw(), after which nothing of the daemon's holds the volume. */
int usage_withdraw(const char *name, bool disconnect, struct error *error);
