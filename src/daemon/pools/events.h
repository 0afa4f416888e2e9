/* What has happened to the pools lately. Each event is logged, kept for clients, and given to the
 * hook. */
#pragma once

#include "daemon/pools/registry.h"
#include "daemon/protocol/document.h"

/* Neither waits. The engine's events, which it has logged, take the second, with any `device`. */
void events_raise(const struct known_pool *known, const char *kind, const char *text);
void events_record(const struct known_pool *known, const char *kind, const struct uuid *device,
		   const char *text);
/* The next event of `pool`, or of any if it is NULL, as a new reference; or NULL. */
json_object *events_next(uint64_t *cursor, const char *pool);

void events_exit(void);
