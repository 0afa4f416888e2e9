/*
 * Where a volume's requests wait for its limits, and for its turn beside its neighbours. They wait
 * in order, before they have a task or a claim on any block, so they hold up no snapshot and no
 * other volume. Flushes, and the engine's own requests, go straight through.
 */
#pragma once

#include "volume/qos/arbiter.h"
#include "volume/qos/throttle.h"
#include "volume/request.h"

struct qos_gate {
	struct list waiting;
	struct throttle throttle;
	struct contender contender;
	struct timer timer;
	uint32_t hurries; /* while there are any, nothing waits */
	void (*start)(struct request *request);
};

/* `start` is given the requests that have had to wait. */
void qos_gate_init(struct qos_gate *gate, void (*start)(struct request *request));
void qos_gate_free(struct qos_gate *gate);
void qos_gate_set(struct qos_gate *gate, struct qos qos);
void qos_gate_hurry(struct qos_gate *gate, bool hurry);

/* Returns true if the caller is to start the request now. Either way its answer must be noted. */
bool qos_gate_admits(struct qos_gate *gate, struct arbiter *arbiter, struct request *request);
void qos_gate_note_answer(struct qos_gate *gate, const struct request *request, uint64_t now_ns);
