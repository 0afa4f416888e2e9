/* Users of a box: a fixed number of requests in flight, to some volumes in turn. */
#pragma once

#include "runtime/wait.h"
#include "volume/request.h"

#define LOAD_ENDLESS UINT64_MAX

#define LATENCIES_MOST_US 100000

/* How many requests took each number of microseconds. Starts zeroed. */
struct latencies {
	uint64_t total;
	uint32_t counts[LATENCIES_MOST_US + 1];
};

uint32_t latencies_us_at(const struct latencies *latencies, double fraction);

struct load {
	struct volume *const *volumes;
	uint32_t volume_count;
	enum request_kind kind;
	uint32_t flags;
	uint32_t request_bytes, depth;
	bool half_noise; /* so is each block that is written, in place of zeroes */
	bool shuffled;	 /* no place twice, going on from `first_byte`; the span is 2^n */
	bool flushes;	 /* after each request, as part of it */
	bool may_fail;	 /* it ends at the first error */
	uint64_t total_bytes;
	uint64_t first_byte;	    /* of each volume, where a sequential load starts */
	uint64_t random_span_bytes; /* 0 for a sequential load */
	uint64_t think_ns;	    /* after each answer */
	uint64_t
		interval_ns; /* if set, requests fall due so often, and take their time from then */
	struct latencies *latencies; /* or NULL */

	uint64_t sent_bytes, done_bytes;
	uint64_t began_ns, ended_ns, longest_ns;
	struct countdown users;
};

/* All of these wait. The third ends an endless load, and the last two give its rate in bytes a
 * second. */
void load_start(struct load *load);
void load_await(struct load *load);
double load_stop(struct load *load);
double load_run(struct load *load);
