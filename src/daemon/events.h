/* What has happened to the pools lately. Each event is logged, kept for clients, and given to the
 * hook. */
#pragma once

#include "daemon/registry.h"

/* `device` may be NULL. Never waits. */
void events_raise(const struct known_pool *known, const char *kind, const struct uuid *device,
		  const char *text);
void events_exit(void);
