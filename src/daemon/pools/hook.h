/*
 * Runs the configured program for each event, with the event in its environment and no shell. A few
 * run at once, so that one which repairs a pool does not hold back the news.
 */
#pragma once

#include "daemon/protocol/document.h"

/* Takes a reference of its own. Never waits. */
void hook_queue(json_object *event);
