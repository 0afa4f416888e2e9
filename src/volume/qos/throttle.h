/*
 * A volume's limits. Each request that goes ahead puts off the next by the time that it is worth,
 * so a request of any size may go, and the rate is exact however late the timers are.
 */
#pragma once

#include "format/qos.h"

/* Starts zeroed, with no limits. */
struct throttle {
	uint32_t iops;
	uint64_t rate_bytes;
	uint64_t request_due_ns, bytes_due_ns;
	uint64_t catches_up_until_ns;
};

/* A limit that changes starts afresh, with nothing owed. */
void throttle_set(struct throttle *throttle, struct qos qos);
void throttle_charge(struct throttle *throttle, uint64_t bytes, uint64_t submitted_ns);

static inline bool throttle_has_limits(const struct throttle *throttle)
{
	return throttle->iops || throttle->rate_bytes;
}

/* When the next request may go. */
static inline uint64_t throttle_due_ns(const struct throttle *throttle)
{
	return max_u64(throttle->request_due_ns, throttle->bytes_due_ns);
}
