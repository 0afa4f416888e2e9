/* Putting the commands that change a pool in its history, with who gave them. */
#pragma once

#include "daemon/core/call.h"

struct history_note {
	char pool[NAME_BYTES]; /* as the request names it */
	char user[NAME_BYTES];
	struct uuid uuid;
	uint64_t number; /* 0 if the pool was not running */
};

/* Before and after the command, with its pool's turn if it takes one. Both wait. */
void history_begin(struct history_note *note, const struct call *call);
void history_end(const struct history_note *note, const struct call *call, int result);
