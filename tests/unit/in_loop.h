/* Runs cmocka's tests inside a task of the real loop, so that they may wait. */
#pragma once

/* clang-format off */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdio.h>
#include <cmocka.h>
/* clang-format on */

#include "runtime/loop.h"

struct in_loop_call {
	int (*run_groups)(void);
	int failures;
};

static inline void in_loop_task(void *argument)
{
	struct in_loop_call *const call = argument;

	call->failures = call->run_groups();
}

/* Returns main()'s result. */
static inline int in_loop(int (*run_groups)(void))
{
	struct in_loop_call call = { run_groups, 1 };
	struct error error;

	if (loop_init(&error)) {
		fprintf(stderr, "%s\n", error.text);
		return 1;
	}
	loop_run(in_loop_task, &call);
	loop_exit();
	return call.failures != 0;
}
