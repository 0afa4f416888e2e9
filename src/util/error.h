/* An error is a negative errno. It gains its sentence once, where the context is known. */
#pragma once

#include "util/base.h"

struct error {
	int code;
	char text[768]; /* the cause, then the next step; no final full stop or newline */
};

/* Returns `code`, so that a caller can fail in one statement. `error` may be NULL. */
int error_set(struct error *error, int code, const char *format, ...) PRINTF_LIKE(3, 4);
