/* A pool's losses and its scrub, as JSON. */
#pragma once

#include "daemon/protocol/document.h"
#include "pool/logbook.h"

/* Adds `lost`, with `prefix` before each volume's name. */
void logbook_reports_add_lost(json_object *report, const struct pool *pool, const char *prefix);

/* All that a status has of the logbook. */
void logbook_reports_add_status(json_object *report, const struct pool *pool, const char *name);
