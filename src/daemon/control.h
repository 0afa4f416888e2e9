/* The control socket: a task for each call from root or the daemon's own user. */
#pragma once

#include "util/error.h"

/* Replaces a socket that a dead daemon left. */
int control_start(struct error *error);

/* Takes no more connections. Calls in progress end by themselves. Waits. */
void control_stop(void);
