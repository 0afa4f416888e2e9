/*
 * Lets rounds run side by side, and now and then one task alone. That task *closes* the gate: no
 * new round gets in, and it waits for those that are inside. A long round may *step aside* for it.
 */
#pragma once

#include "runtime/wait.h"

struct gate {
	struct turn turn; /* of those who close it */
	struct condition changed;
	uint32_t inside, aside;
	bool closed;
	bool to_all; /* it waits for long rounds to end, and not only to step aside */
};

void gate_init(struct gate *gate);
void gate_leave(struct gate *gate);
void gate_open(struct gate *gate);

/* These wait. */
void gate_enter(struct gate *gate);
void gate_step_aside(struct gate *gate);
void gate_close(struct gate *gate, bool to_all);
