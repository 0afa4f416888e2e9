#include "load.h"

#include <string.h>

#include "../sim/world.h"
#include "runtime/platform.h"

struct call {
	struct request request;
	struct countdown countdown;
};

static void answer(struct request *request)
{
	countdown_done(&CONTAINER_OF(request, struct call, request)->countdown);
}

/* Each step can be undone, so no two numbers below `count` give the same. */
static uint64_t shuffle(uint64_t number, uint64_t count)
{
	for (int round = 0; round < 4; round++) {
		number = (number * UINT64_C(0x9e3779b97f4a7c15) + 1) % count;
		number ^= number >> (__builtin_ctzll(count) / 2);
	}
	return number;
}

static uint64_t offset_of(const struct load *load, uint64_t number)
{
	if (load->shuffled)
		return shuffle(load->first_byte / load->request_bytes + number,
			       load->random_span_bytes / load->request_bytes) *
		       load->request_bytes;
	if (load->random_span_bytes)
		return draw_below(load->random_span_bytes / load->request_bytes) *
		       load->request_bytes;
	return load->first_byte + number / load->volume_count * load->request_bytes;
}

static void fill_half(uint8_t *buffer, size_t bytes)
{
	memset(buffer, 0, bytes);
	for (size_t block = 0; block < bytes; block += BLOCK_BYTES)
		for (size_t at = block; at < block + BLOCK_BYTES / 2; at += sizeof(uint64_t))
			memcpy(buffer + at, &(uint64_t){ scramble(at + 1) }, sizeof(uint64_t));
}

static int perform(struct volume *volume, struct request request)
{
	struct call call = { .request = request };

	call.request.done = answer;
	countdown_add(&call.countdown);
	volume_submit(volume, &call.request);
	countdown_wait(&call.countdown);
	return call.request.result;
}

/* Returns the time from which the request counts. */
static uint64_t await_turn(const struct load *load, uint64_t number)
{
	const uint64_t now_ns = platform_now_ns();
	const uint64_t due_ns =
		load->interval_ns ? load->began_ns + number * load->interval_ns : now_ns;

	if (due_ns > now_ns)
		wait_ns(due_ns - now_ns);
	return due_ns;
}

static void note_answer(struct load *load, uint64_t began_ns)
{
	load->done_bytes += load->request_bytes;
	load->ended_ns = platform_now_ns();
	load->longest_ns = max_u64(load->longest_ns, load->ended_ns - began_ns);
	if (!load->latencies)
		return;
	load->latencies->total++;
	load->latencies->counts[min_u64((load->ended_ns - began_ns) / MICROSECOND_NS,
					LATENCIES_MOST_US)]++;
}

uint32_t latencies_us_at(const struct latencies *latencies, double fraction)
{
	uint32_t us = 0;

	for (uint64_t seen = latencies->counts[0];
	     (double)seen < fraction * (double)latencies->total;)
		seen += latencies->counts[++us];
	return us;
}

/* Users write zeroes, which the engine stores like anything else, and the model keeps for free. */
static void keep_asking(void *argument)
{
	struct load *const load = argument;
	uint8_t *const buffer = wait_allocate_blocks(load->request_bytes / BLOCK_BYTES);

	memset(buffer, 0, load->request_bytes);
	while (load->sent_bytes < load->total_bytes) {
		const uint64_t number = load->sent_bytes / load->request_bytes;
		struct volume *const volume = load->volumes[number % load->volume_count];
		const struct request request = { .kind = load->kind,
						 .flags = load->flags,
						 .offset_bytes = offset_of(load, number),
						 .length_bytes = load->request_bytes,
						 .buffer = buffer };

		if (load->half_noise)
			fill_half(buffer, load->request_bytes);
		load->sent_bytes += load->request_bytes;

		const uint64_t began_ns = await_turn(load, number);
		int result = perform(volume, request);

		if (!result && load->flushes)
			result = perform(volume, (struct request){ .kind = REQUEST_FLUSH });
		if (result && load->may_fail)
			break;
		EXPECT(!result, "a request fails: %s", strerror(-result));
		note_answer(load, began_ns);
		if (load->think_ns)
			wait_ns(load->think_ns);
	}
	platform_free(buffer);
	countdown_done(&load->users);
}

void load_start(struct load *load)
{
	load->sent_bytes = load->done_bytes = load->longest_ns = 0;
	load->began_ns = platform_now_ns();
	for (uint32_t i = 0; i < load->depth; i++) {
		countdown_add(&load->users);
		wait_spawn(keep_asking, load);
	}
}

void load_await(struct load *load)
{
	countdown_wait(&load->users);
}

static double await_rate(struct load *load)
{
	load_await(load);
	return (double)load->done_bytes * SECOND_NS / (double)(load->ended_ns - load->began_ns);
}

double load_stop(struct load *load)
{
	load->total_bytes = 0;
	return await_rate(load);
}

double load_run(struct load *load)
{
	load_start(load);
	return await_rate(load);
}
