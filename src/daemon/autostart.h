/*
 * Starts the remembered pools: each as soon as its last device appears, or with what there is once
 * device-wait has passed. A pool that could not start is tried again when drives come or go.
 */
#pragma once

#include "util/error.h"

/* Both wait. */
int autostart_start(struct error *error);
void autostart_stop(void);

/* Has its task look at the running pools too. Never waits. */
void autostart_wake(void);
