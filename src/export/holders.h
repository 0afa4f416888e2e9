/* Who is using an attached block device, and how to make them let go. It blocks. */
#pragma once

#include "util/error.h"

/* Returns -EBUSY, and names the user in `error`, if a block device is mounted, held or open. */
int holders_check_unused(const char *device, struct error *error);
