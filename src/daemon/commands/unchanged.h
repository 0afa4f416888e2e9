/* The answers of commands that find nothing to do, as `if_exists` and `if_not_exists` allow. */
#pragma once

#include "daemon/core/call.h"

/* Adds `"changed": false` to the call's result, and returns 0. */
int unchanged_answer(struct call *call);

/* Takes a lookup's failure. With `if_exists`, -ENOENT gives that answer instead. */
int unchanged_if_absent(struct call *call, int result);
