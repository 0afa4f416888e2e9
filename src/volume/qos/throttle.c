#include "volume/qos/throttle.h"

/*
 * What a volume has left unused counts for this long, so a client that stumbles can catch up. One
 * that was at its limit just now has longer: it would have used the time, had it been able to.
 */
#define BURST_NS (20 * MILLISECOND_NS)
#define CATCH_UP_NS (100 * MILLISECOND_NS)
#define LONGEST_DEBT_NS (3600 * SECOND_NS)

void throttle_set(struct throttle *throttle, struct qos qos)
{
	if (throttle->iops != qos.iops)
		throttle->request_due_ns = 0;
	if (throttle->rate_bytes != qos.rate_bytes)
		throttle->bytes_due_ns = 0;
	if (!throttle_due_ns(throttle))
		throttle->catches_up_until_ns = 0;
	throttle->iops = qos.iops;
	throttle->rate_bytes = qos.rate_bytes;
}

static void put_off(uint64_t *due_ns, uint64_t amount, uint64_t limit, uint64_t earliest_ns)
{
	if (!limit)
		return;

	const double worth_ns = (double)amount * SECOND_NS / (double)limit;

	*due_ns = max_u64(*due_ns, earliest_ns) +
		  (worth_ns < LONGEST_DEBT_NS ? (uint64_t)worth_ns : LONGEST_DEBT_NS);
}

void throttle_charge(struct throttle *throttle, uint64_t bytes, uint64_t submitted_ns)
{
	if (throttle_due_ns(throttle) > submitted_ns)
		throttle->catches_up_until_ns = throttle_due_ns(throttle) + 2 * CATCH_UP_NS;

	const uint64_t slack_ns =
		submitted_ns < throttle->catches_up_until_ns ? CATCH_UP_NS : BURST_NS;
	const uint64_t earliest_ns = submitted_ns - min_u64(submitted_ns, slack_ns);

	put_off(&throttle->request_due_ns, 1, throttle->iops, earliest_ns);
	put_off(&throttle->bytes_due_ns, bytes, throttle->rate_bytes, earliest_ns);
}
