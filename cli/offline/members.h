/* Runs the engine inside the tool, on the devices of a stopped pool. */
#pragma once

#include "cli/command/command.h"
#include "pool/pool.h"

struct members {
	uint32_t count;
	struct device *devices[MAX_MEMBERS];
};

/* Runs as a task, and may wait. */
typedef enum exit_status members_fn(const struct members *members, void *context);

/* Opens the invocation's devices, calls `function`, and closes them. */
enum exit_status members_run(const struct invocation *invocation, bool writable,
			     members_fn *function, void *context);
