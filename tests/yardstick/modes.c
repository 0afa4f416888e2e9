/*
 * The modes and their policies, by the time that disks take to serve a block trace. SHALE_TRACE
 * names one; without it, a short one is drawn. The volume is full before the trace begins, and
 * leaves out the stretches that it never touches.
 */
#include <math.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "../sim/world.h"
#include "../tools/pattern.h"
#include "../tools/trace.h"
#include "runtime/platform.h"
#include "yardstick.h"

/* No trace at hand fills an E-region of full size, so the disks and the caches are scaled down. */
#define ZONE_MIB 4
#define FULL_PERCENT 70
#define LEAST_ZONES 64
#define CACHE_ZONES 64
#define CACHES_A_VOLUME 40 /* as far as zones of 1 MiB and more allow */
#define READ_BACK_BYTES (128 * MIB)

#define DRAWN_REQUESTS 3000
#define DRAWN_REQUEST_BYTES (64 * KIB)
#define DRAWN_SPAN_BYTES (128 * MIB)

struct trace {
	struct trace_request *requests;
	size_t count;
	uint64_t span_bytes, written_bytes, longest_bytes;
};

static void add_request(struct trace *trace, struct trace_request request)
{
	if (is_power_of_two(trace->count + 1))
		trace->requests =
			realloc(trace->requests, 2 * (trace->count + 1) * sizeof(request));
	EXPECT(trace->requests, "the trace does not fit in memory");
	trace->requests[trace->count++] = request;
	trace->span_bytes = max_u64(trace->span_bytes, request.offset_bytes + request.length_bytes);
	trace->written_bytes += request.is_write ? request.length_bytes : 0;
	trace->longest_bytes = max_u64(trace->longest_bytes, request.length_bytes);
}

static void read_trace(struct trace *trace, const char *path)
{
	FILE *const file = fopen(path, "r");
	char line[256];

	EXPECT(file, "%s: %s", path, strerror(errno));
	for (size_t number = 1; fgets(line, sizeof(line), file); number++) {
		struct trace_request request = { 0 };
		const char *const fault =
			number > 1 ? trace_parse(line, 1024 * GIB, &request) : NULL;

		EXPECT(!fault, "%s, line %zu: %s", path, number, fault);
		if (request.length_bytes)
			add_request(trace, request);
	}
	fclose(file);
	EXPECT(trace->written_bytes, "%s has no writes", path);
}

static void draw_trace(struct trace *trace)
{
	struct pattern pattern;

	pattern_init(&pattern, "zipfwrite:0.8", DRAWN_SPAN_BYTES / DRAWN_REQUEST_BYTES);
	srand48(1);
	while (trace->count < DRAWN_REQUESTS)
		add_request(trace, (struct trace_request){
					   true, pattern_next(&pattern) * DRAWN_REQUEST_BYTES,
					   DRAWN_REQUEST_BYTES });
}

/* Disks seek as long whatever the distance, so this saves only the filling. */
static void close_gaps(struct trace *trace, uint64_t stretch_bytes)
{
	const uint64_t stretches = divide_up(trace->span_bytes, stretch_bytes);
	bool *const touched = world_allocate(stretches * sizeof(*touched));
	uint64_t *const starts = world_allocate(stretches * sizeof(*starts));
	struct trace_request *const end = trace->requests + trace->count;
	uint64_t bytes = 0;

	for (const struct trace_request *each = trace->requests; each < end; each++)
		for (uint64_t stretch = each->offset_bytes / stretch_bytes;
		     stretch * stretch_bytes < each->offset_bytes + each->length_bytes; stretch++)
			touched[stretch] = true;
	for (uint64_t stretch = 0; stretch < stretches; stretch++) {
		starts[stretch] = bytes;
		bytes += touched[stretch] ? stretch_bytes : 0;
	}
	for (struct trace_request *each = trace->requests; each < end; each++)
		each->offset_bytes = starts[each->offset_bytes / stretch_bytes] +
				     each->offset_bytes % stretch_bytes;
	trace->span_bytes = round_up(bytes, READ_BACK_BYTES);
	free(touched);
	free(starts);
}

/* The start of the stretch that takes the most writes. */
static uint64_t find_busiest(const struct trace *trace)
{
	uint32_t *const writes =
		world_allocate(trace->span_bytes / READ_BACK_BYTES * sizeof(*writes));
	uint64_t busiest = 0;

	for (size_t i = 0; i < trace->count; i++) {
		const uint64_t stretch = trace->requests[i].offset_bytes / READ_BACK_BYTES;

		writes[stretch] += trace->requests[i].is_write;
		busiest = writes[stretch] > writes[busiest] ? stretch : busiest;
	}
	free(writes);
	return busiest * READ_BACK_BYTES;
}

/* One request at a time, with no pause. Returns the longest that any took. */
static uint64_t replay(const struct trace *trace, struct volume *volume)
{
	const size_t blocks = trace->longest_bytes / BLOCK_BYTES + 2;
	uint8_t *const buffer = memset(wait_allocate_blocks(blocks), 0, blocks * BLOCK_BYTES);
	uint64_t longest_ns = 0;

	for (const struct trace_request *each = trace->requests;
	     each < trace->requests + trace->count; each++) {
		const uint64_t began_ns = platform_now_ns();
		const int result = load_perform(
			volume,
			(struct request){ each->is_write ? REQUEST_WRITE : REQUEST_READ,
					  .offset_bytes = each->offset_bytes,
					  .length_bytes = each->length_bytes, .buffer = buffer });

		EXPECT(!result, "a request fails: %s", strerror(-result));
		longest_ns = max_u64(longest_ns, platform_now_ns() - began_ns);
	}
	platform_free(buffer);
	return longest_ns;
}

static struct volume *make_full_volume(const struct box_design *design, const struct trace *trace,
				       const struct volume_design *handling)
{
	const uint64_t zones = trace->span_bytes * 100 / FULL_PERCENT / (ZONE_MIB * MIB) /
			       design->shelves->parity.data;
	const uint64_t cache_zone_mib =
		clamp_u64(trace->span_bytes / CACHES_A_VOLUME / CACHE_ZONES / MIB, 1, ZONE_MIB);
	struct box_design copy = box_scaled(*design, LEAST_ZONES + (uint32_t)zones, ZONE_MIB);
	struct shelf *const cache = box_cache_shelf(&copy);
	struct volume_design wanted = *handling;
	struct error error;

	if (cache) {
		cache->zones = CACHE_ZONES;
		cache->zone_mib = (uint32_t)cache_zone_mib;
	}
	box_create(&copy);
	wanted.name = "v";
	wanted.size_bytes = trace->span_bytes;
	EXPECT(!pool_create_volume(box.pool, &wanted, &error), "%s", error.text);

	struct volume *const volume = box_volume(0);

	yardstick_fill(&volume, 1, trace->span_bytes);
	box_run_job(POOL_JOB_DRAIN);
	return volume;
}

/* Returns the seconds that the trace takes, with a drain. */
static double measure(const struct box_design *design, const struct trace *trace, const char *mode,
		      const char *cleaning)
{
	struct volume *const volume = make_full_volume(
		design, trace, &(struct volume_design){ .mode = mode, .cleaning = cleaning });
	const struct tally before = box_tally(DEVICE_SMR);
	const uint64_t longest_ns = replay(trace, volume);
	const double seconds = (double)(platform_now_ns() - before.at_ns) / SECOND_NS;
	struct volume_status status;
	char what[64];

	box_run_job(POOL_JOB_DRAIN);

	const struct tally drained = box_tally_since(DEVICE_SMR, &before);

	pool_get_volume_status(volume, &status);
	snprintf(what, sizeof(what), "%s, %s: the trace", mode, status.cleaning);
	yardstick_at_most(what, seconds, NO_LIMIT, "s");
	yardstick_at_most("  and a drain", (double)drained.at_ns / SECOND_NS, NO_LIMIT, "s");
	yardstick_at_most("  longest stall", (double)longest_ns / MILLISECOND_NS, NO_LIMIT, "ms");
	yardstick_at_most("  bytes on the disks for each of the user's",
			  (double)drained.written_bytes / (double)trace->written_bytes, NO_LIMIT,
			  "");
	yardstick_at_least("  reading the busiest part in order",
			   load_run(&(struct load){ &volume, 1, REQUEST_READ, .request_bytes = MIB,
						    .depth = 8, .total_bytes = READ_BACK_BYTES,
						    .first_byte = find_busiest(trace) }) /
				   1e6,
			   NO_LIMIT, "MB/s");
	box_dismantle();
	return (double)drained.at_ns / SECOND_NS;
}

void yardstick_modes(const struct box_design *design)
{
	static const char *const others[] = { "min-assoc", "min-valid" };
	const char *const path = getenv("SHALE_TRACE");
	struct trace trace = { 0 };

	if (path)
		read_trace(&trace, path);
	else
		draw_trace(&trace);
	close_gaps(&trace, (uint64_t)design->shelves->parity.data * ZONE_MIB * MIB);

	const double log_seconds = measure(design, &trace, "log", NULL);
	double least_seconds = INFINITY;

	for (size_t i = 0; i < ARRAY_COUNT(others); i++)
		least_seconds = fmin(least_seconds, measure(design, &trace, "e-region", others[i]));

	const double seconds = measure(design, &trace, "e-region", NULL);

	yardstick_at_most("e-region's default, to the best of its other policies",
			  seconds / least_seconds, path ? NO_LIMIT : 1.1, "");
	yardstick_at_most("the default mode, to that", log_seconds / seconds, 1, "");
	free(trace.requests);
}
