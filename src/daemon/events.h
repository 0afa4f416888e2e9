/* What has happened to the pools lately. Each event is logged, kept for clients, and given to the
 * hook. */
#pragma once

#include "daemon/registry.h"

/* Neither waits. The engine's events, which it has logged, take the second, with any `device`. */
void events_raise(const struct known_pool *known, const char *kind, const char *text);
void events_record(const struct known_pool *known, const char *kind, const struct uuid *device,
		   const char *text);
void events_exit(void);
