/*
 * shale-objects: writers replace objects at random in a nearly full pool of modelled drives. Prints
 * the bytes that the capacity drives take for each of a user's, apart from parity; the same for
 * each that did not die in the cache; and the parts of the first that are cleaning, and zones'
 * finishes.
 */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "../sim/world.h"
#include "box.h"
#include "runtime/platform.h"
#include "runtime/wait.h"
#include "util/log.h"
#include "volume/request.h"

#define ZONE_MIB 4
#define SPARE_CACHE_SEGMENTS 8 /* besides two for each writer, since half of a cache is margin */

/* One filling, and then these, in tenths of the volume. */
#define SETTLING_TENTHS 10
#define MEASURED_TENTHS 10

static struct terms {
	uint32_t qlc, data, cache, zones, full, writers, depth, request, object, hint, lifetimes;
} terms = { .data = 1,
	    .zones = 384,
	    .full = 80,
	    .writers = 8,
	    .depth = 1,
	    .request = 128,
	    .object = 100,
	    .hint = 1,
	    .lifetimes = 1 };

static const struct option {
	const char *name, *meaning;
	uint32_t *value;
	uint32_t least, most;
} options[] = {
	{ "qlc", "1 for QLC drives; 0 for ZNS with 14 active zones", &terms.qlc, 0, 1 },
	{ "data", "data columns; more than one get a parity column", &terms.data, 1, 8 },
	{ "cache", "1 for a cache", &terms.cache, 0, 1 },
	{ "zones", "of 4 MiB, on each drive", &terms.zones, 32, 65536 },
	{ "full", "percent of the pool", &terms.full, 10, 95 },
	{ "writers", "each with an object of its own", &terms.writers, 1, 256 },
	{ "depth", "requests that each sends together", &terms.depth, 1, 256 },
	{ "request", "KiB", &terms.request, 4, 4096 },
	{ "object", "percent of the zones of a segment", &terms.object, 1, 6400 },
	{ "hint", "1 to hint each object", &terms.hint, 0, 1 },
	{ "lifetimes", "how many are claimed at random: medium, long, short", &terms.lifetimes, 1,
	  3 },
};

static struct churn {
	struct volume *volume;
	uint64_t object_bytes, count;
	bool *busy;
	uint64_t filled, written_bytes;
	uint64_t first_byte, last_byte; /* of those that are measured */
	struct tally start;
	struct pool_stats stats_at_start;
	bool measured;
	struct countdown writers;
	bool over;
} churn;

struct call {
	struct request request;
	struct countdown *answers;
};

static void answer(struct request *request)
{
	EXPECT(!request->result, "a request fails: %s", strerror(-request->result));
	countdown_done(CONTAINER_OF(request, struct call, request)->answers);
}

static void submit(struct call *call, struct request request, struct countdown *answers)
{
	request.done = answer;
	*call = (struct call){ request, answers };
	countdown_add(answers);
	volume_submit(churn.volume, &call->request);
}

static void report(void)
{
	const struct shelf *const shelf = box.design.shelves;
	const struct tally took = box_tally_since(shelf->kind, &churn.start);
	const struct pool_stats *const start = &churn.stats_at_start;
	const double user = (double)(churn.last_byte - churn.first_byte);
	const double share = (double)shelf->parity.data / shelf->count;
	const double all = share * (double)(took.written_bytes + took.padded_bytes);
	struct pool_stats now;

	pool_get_stats(box.pool, &now);

	const double absorbed = (double)(now.journal_bytes - start->journal_bytes) -
				(double)(now.destaged_bytes - start->destaged_bytes);

	printf("%.3f %.3f %.3f %.3f\n", all / user, all / (user - (terms.cache ? absorbed : 0)),
	       (double)(now.cleaned_bytes - start->cleaned_bytes) / user,
	       share * (double)took.padded_bytes / user);
}

static void count_written(uint64_t bytes)
{
	if (churn.written_bytes <= churn.first_byte) {
		churn.start = box_tally(box.design.shelves->kind);
		pool_get_stats(box.pool, &churn.stats_at_start);
	}
	churn.written_bytes += bytes;
	if (churn.written_bytes >= churn.last_byte && !churn.measured) {
		churn.measured = true;
		report();
	}
}

static void replace(uint64_t number, uint64_t bytes, struct call *calls, uint8_t *zeroes)
{
	static const enum lifetime lifetimes[] = { LIFETIME_MEDIUM, LIFETIME_LONG, LIFETIME_SHORT };
	const struct pool_range range = { number * churn.object_bytes, churn.object_bytes };
	struct countdown answers = { 0 };
	struct error error;

	submit(calls,
	       (struct request){ REQUEST_ZERO, .offset_bytes = range.offset_bytes,
				 .length_bytes = range.bytes },
	       &answers);
	countdown_wait(&answers);
	EXPECT(!terms.hint || !pool_hint_volume(box.pool, "v0", &range, 1,
						lifetimes[number % terms.lifetimes], &error),
	       "%s", error.text);
	for (uint64_t done = 0; done < bytes && !churn.measured;) {
		const uint64_t before = done;

		for (uint32_t i = 0; i < terms.depth && done < bytes; i++) {
			submit(&calls[i],
			       (struct request){
				       REQUEST_WRITE, .offset_bytes = range.offset_bytes + done,
				       .length_bytes = min_u64(terms.request * KIB, bytes - done),
				       .buffer = zeroes },
			       &answers);
			done += calls[i].request.length_bytes;
		}
		countdown_wait(&answers);
		count_written(done - before);
	}
}

static uint64_t choose_object(void)
{
	uint64_t number = churn.filled < churn.count ? churn.filled++ : draw_below(churn.count);

	while (churn.busy[number])
		number = draw_below(churn.count);
	return number;
}

/* Each gives up its first object part way and starts it again, so that they are not in step. */
static void keep_writing(void *argument)
{
	struct call *const calls = wait_allocate(terms.depth * sizeof(*calls));

	for (bool first = true; !churn.measured; first = false) {
		const uint64_t number = choose_object();

		churn.busy[number] = true;
		if (first)
			replace(number, round_down(draw_below(churn.object_bytes), BLOCK_BYTES),
				calls, argument);
		replace(number, churn.object_bytes, calls, argument);
		churn.busy[number] = false;
	}
	platform_free(calls);
	countdown_done(&churn.writers);
}

static void make_box(void)
{
	const uint32_t redundancy = terms.data > 1;
	struct box_design design = { .name = "Objects",
				     .shelves = {
					     { terms.qlc ? DEVICE_QLC : DEVICE_ZNS,
					       terms.data + redundancy,
					       terms.zones,
					       ZONE_MIB,
					       { (uint8_t)terms.data, (uint8_t)redundancy } } } };

	if (terms.cache)
		design.shelves[1] =
			(struct shelf){ DEVICE_CACHE,
					1 + redundancy,
					(SPARE_CACHE_SEGMENTS + 2 * terms.writers) * ZONE_MIB,
					terms.data,
					{ 1, 0 } };
	box_create(&design);
}

static void run(void *unused)
{
	const uint64_t request_blocks = terms.request * KIB / BLOCK_BYTES;
	uint8_t *const zeroes =
		memset(wait_allocate_blocks(request_blocks), 0, terms.request * KIB);

	(void)unused;
	make_box();
	churn.object_bytes =
		round_up(ZONE_MIB * MIB * terms.data * terms.object / 100, BLOCK_BYTES);
	churn.count = box_status()->size_bytes / 100 * terms.full / churn.object_bytes;
	EXPECT(churn.count > terms.writers, "the pool holds fewer objects than there are writers");

	const uint64_t bytes = churn.count * churn.object_bytes;

	churn.volume = box_add_volume(box.design.shelves->kind, NULL, bytes);
	churn.busy = wait_allocate(churn.count);
	churn.first_byte = bytes + bytes / 10 * SETTLING_TENTHS;
	churn.last_byte = churn.first_byte + bytes / 10 * MEASURED_TENTHS;
	for (uint32_t i = 0; i < terms.writers; i++) {
		countdown_add(&churn.writers);
		wait_spawn(keep_writing, zeroes);
	}
	countdown_wait(&churn.writers);
	platform_free(churn.busy);
	platform_free(zeroes);
	box_dismantle();
	churn.over = true;
}

static bool take_option(const char *text)
{
	for (const struct option *option = options; option < options + ARRAY_COUNT(options);
	     option++) {
		const size_t length = strlen(option->name);
		char *end;

		if (strncmp(text, option->name, length) != 0 || text[length] != '=')
			continue;

		const uint64_t value = strtoull(text + length + 1, &end, 10);

		*option->value = (uint32_t)value;
		return !*end && value >= option->least && value <= option->most;
	}
	return false;
}

static int usage(void)
{
	fputs("usage: shale-objects [NAME=NUMBER]...\n", stderr);
	for (const struct option *option = options; option < options + ARRAY_COUNT(options);
	     option++)
		fprintf(stderr, "  %-10s %s; %u to %u\n", option->name, option->meaning,
			option->least, option->most);
	return 2;
}

int main(int argc, char **argv)
{
	static struct totals unread;

	for (int i = 1; i < argc; i++)
		if (!take_option(argv[i]))
			return usage();
	if (terms.request * KIB % BLOCK_BYTES)
		return usage();
	totals = &unread;
	log_set_level(LOG_LEVEL_ERROR);
	world_begin(1, "objects");
	EXPECT(!task_spawn(run, NULL), "cannot make a task");
	for (task_run_ready(); !churn.over; task_run_ready())
		model_advance();
	return EXIT_SUCCESS;
}
