/*
 * Starts the remembered pools: each as soon as its last device appears, or with what there is once
 * device-wait has passed. A pool that could not start is tried again when drives come or go.
 */
#pragma once

#include "util/error.h"

/* Both wait. */
int autostart_start(struct error *error);
void autostart_stop(void);

/* Whether every remembered pool has had its chance. */
bool autostart_is_settled(void);
