/* A request that autostart's task look at the running pools again. Nothing here waits. */
#pragma once

#include <stdbool.h>

/* Wakes whoever is in daemon_wait(). */
void recheck_request(void);
bool recheck_is_requested(void);
void recheck_clear(void);
