#include "volume/qos/gate.h"

#include "runtime/platform.h"

/* A fast limit lets its requests go in batches, and costs few wake-ups. */
#define SHORTEST_WAIT_NS MILLISECOND_NS

static bool is_metered(const struct request *request)
{
	return request->kind == REQUEST_READ || request->kind == REQUEST_WRITE ||
	       request->kind == REQUEST_ZERO;
}

/* A trim moves no bytes, and nor does a request that will be refused for its length. */
static uint64_t moved_bytes(const struct request *request)
{
	if (request->kind == REQUEST_READ || request->kind == REQUEST_WRITE)
		return request->length_bytes <= REQUEST_MAX_BYTES ? request->length_bytes : 0;
	if (request->kind == REQUEST_ZERO && request->flags & REQUEST_NO_HOLE)
		return min_u64(request->length_bytes, UINT32_MAX);
	return 0;
}

static uint64_t blocks_of(const struct request *request)
{
	return max_u64(divide_up(moved_bytes(request), BLOCK_BYTES), 1);
}

/* If the limits are what stands in the way, this sets the timer. */
static bool try_to_pass(struct qos_gate *gate, const struct request *request, uint64_t now_ns)
{
	const uint64_t due_ns = throttle_due_ns(&gate->throttle);

	if (gate->hurries)
		return true;
	if (due_ns > now_ns) {
		gate->contender.throttled_until_ns = max_u64(due_ns, now_ns + SHORTEST_WAIT_NS);
		if (!timer_running(&gate->timer))
			timer_start(&gate->timer, gate->contender.throttled_until_ns - now_ns);
		return false;
	}
	if (!contender_may_run(&gate->contender))
		return false;
	if (throttle_has_limits(&gate->throttle))
		throttle_charge(&gate->throttle, moved_bytes(request), request->submitted_ns);
	return true;
}

static void let_through(struct qos_gate *gate, uint64_t now_ns)
{
	while (!list_empty(&gate->waiting)) {
		struct request *const request =
			CONTAINER_OF(gate->waiting.next, struct request, link);

		if (!try_to_pass(gate, request, now_ns))
			return;
		list_remove(&request->link);
		contender_run(&gate->contender, blocks_of(request));
		gate->start(request);
	}
}

static void try_again(struct qos_gate *gate)
{
	timer_stop(&gate->timer);
	let_through(gate, platform_now_ns());
}

static void end_wait(struct timer *timer)
{
	try_again(CONTAINER_OF(timer, struct qos_gate, timer));
}

static void use_window(struct contender *contender)
{
	try_again(CONTAINER_OF(contender, struct qos_gate, contender));
}

void qos_gate_init(struct qos_gate *gate, void (*start)(struct request *request))
{
	*gate = (struct qos_gate){ .timer.expired = end_wait, .start = start };
	list_init(&gate->waiting);
	contender_init(&gate->contender, use_window);
}

void qos_gate_free(struct qos_gate *gate)
{
	timer_stop(&gate->timer);
	contender_leave(&gate->contender);
}

void qos_gate_set(struct qos_gate *gate, struct qos qos)
{
	throttle_set(&gate->throttle, qos);
	contender_set_weight(&gate->contender, qos.weight);
	gate->contender.throttled_until_ns = 0;
	if (!list_empty(&gate->waiting))
		try_again(gate);
}

void qos_gate_hurry(struct qos_gate *gate, bool hurry)
{
	ASSERT(hurry || gate->hurries);
	gate->hurries += hurry ? 1 : -1U;
	if (!list_empty(&gate->waiting))
		try_again(gate);
}

bool qos_gate_admits(struct qos_gate *gate, struct arbiter *arbiter, struct request *request)
{
	const uint64_t blocks = blocks_of(request), now_ns = request->submitted_ns;

	contender_ask(&gate->contender, arbiter, blocks, now_ns);
	/* It may have just come from a group that was holding it. */
	let_through(gate, now_ns);
	if (!is_metered(request) ||
	    (list_empty(&gate->waiting) && try_to_pass(gate, request, now_ns))) {
		contender_run(&gate->contender, blocks);
		return true;
	}
	list_append(&gate->waiting, &request->link);
	return false;
}

void qos_gate_note_answer(struct qos_gate *gate, const struct request *request, uint64_t now_ns)
{
	contender_answer(&gate->contender, blocks_of(request), now_ns);
	let_through(gate, now_ns);
}
