/* What small random writes cost a cache, and the drives behind it. */
#include <stdio.h>

#include "../sim/world.h"
#include "pool/internal.h"
#include "runtime/platform.h"
#include "yardstick.h"

#define DEPTH 32
#define PAUSE_NS (2 * SECOND_NS) /* too short for the pool to be idle */
#define IDLE_NS (60 * SECOND_NS)
#define SPARSE_VOLUME_BYTES (1024 * GIB)

static double share(struct tally written, const struct load *load)
{
	return (double)(written.written_bytes + written.padded_bytes) / (double)load->done_bytes;
}

static struct load random_writes(struct volume **volume, uint64_t span_bytes, uint64_t total_bytes)
{
	return (struct load){ volume,
			      1,
			      REQUEST_WRITE,
			      .request_bytes = BLOCK_BYTES,
			      .depth = DEPTH,
			      .total_bytes = total_bytes,
			      .random_span_bytes = span_bytes };
}

static struct pool_stats stats(void)
{
	struct pool_stats now;

	pool_get_stats(box.pool, &now);
	return now;
}

static void measure_working_set(const char *title, enum device_kind kind, struct load load)
{
	const struct tally behind = box_tally(kind), cache = box_tally(DEVICE_CACHE);
	const uint32_t copies = box.design.shelves->parity.redundancy + 1U;
	const uint64_t destaged = stats().destaged_bytes;
	const double rate = load_run(&load);

	yardstick_at_most(title, (double)(stats().destaged_bytes - destaged) / MIB, 0.001, "MiB");
	yardstick_at_most("  bytes written behind the cache, such as roots, for a user's",
			  share(box_tally_since(kind, &behind), &load), 0.05, "");
	yardstick_at_most("  bytes written to each device of the cache",
			  share(box_tally_since(DEVICE_CACHE, &cache), &load) / copies, NO_LIMIT,
			  "");
	yardstick_at_least("  the user's rate", rate / 1e6, NO_LIMIT, "MB/s");
	yardstick_at_most("  longest stall", (double)load.longest_ns / MILLISECOND_NS, 20, "ms");
}

/* The journal has a copy on every device of these caches. */
void yardstick_absorption(const struct box_design *design)
{
	struct box_design copy = box_scaled_once(design, 200, 4);
	const struct shelf *const cache = box_cache_shelf(&copy);
	const uint64_t half = (uint64_t)cache->zones * cache->zone_mib * MIB / 2;
	const enum device_kind kind = copy.shelves->kind;
	struct volume *volume, *other;

	box_create(&copy);
	volume = box_add_volume(kind, NULL, half);
	other = box_add_volume(kind, NULL, 8 * half);

	struct load load = random_writes(&volume, half, half / 4);
	struct load others = random_writes(&other, 8 * half, 5 * half);

	load_run(&load);

	const uint64_t first_written = platform_wall_seconds();

	wait_ns(PAUSE_NS);
	load.total_bytes = 4 * half;
	measure_working_set("half the cache, overwritten at random: what is destaged", kind, load);
	EXPECT(box.pool->root.destaged_until <= first_written,
	       "the root says that the first writes have left the journal");

	load_run(&others);
	others.total_bytes = half;

	const struct pool_stats before = stats();

	load_run(&others);
	yardstick_at_most(
		"writes that do not repeat: what is read back, of them",
		100 * (double)(stats().journal_read_back_bytes - before.journal_read_back_bytes) /
			(double)half,
		5, "%");
	load_run(&load);
	load.total_bytes = 2 * half;
	measure_working_set("half the cache again, after those", kind, load);

	/* What is left of the others may yet be destaged, and would be counted. */
	load_run(&(struct load){ &other, 1, REQUEST_ZERO, .request_bytes = MIB, .depth = 1,
				 .total_bytes = 8 * half });
	load.shuffled = true;
	measure_working_set("the same, with each block once in a pass", kind, load);

	load.shuffled = false;
	load.depth = 1;
	load.total_bytes = half;
	measure_working_set("the same at depth 1", kind, load);

	const uint64_t destaged = stats().destaged_bytes;

	wait_ns(IDLE_NS);
	yardstick_at_least("what is destaged once the pool is idle, of the set",
			   100 * (double)(stats().destaged_bytes - destaged) / (double)half, 95,
			   "%");
	box_dismantle();
}

static uint64_t map_bytes(const struct volume *volume)
{
	struct volume_status status;

	pool_get_volume_status(volume, &status);
	return status.map_bytes;
}

/* Writes at random over a thin volume until its map is that large, and measures a fifth more. */
static void measure_map(struct volume *volume, double times, uint64_t *written_bytes)
{
	const uint64_t memory_bytes = box.design.settings.memory_bytes;
	struct load load = random_writes(&volume, SPARSE_VOLUME_BYTES, 4 * memory_bytes);
	char title[80];

	for (; (double)map_bytes(volume) < times * (double)memory_bytes;
	     *written_bytes += load.done_bytes)
		load_run(&load);

	const struct tally before = box_tally(DEVICE_CACHE);

	load.total_bytes = round_down(*written_bytes / 5, BLOCK_BYTES);

	const double rate = load_run(&load);

	*written_bytes += load.done_bytes;
	snprintf(title, sizeof(title), "the cache's bytes for a user's, with a map of %g x %u MiB",
		 times, (unsigned int)(memory_bytes / MIB));
	yardstick_at_most(title, share(box_tally_since(DEVICE_CACHE, &before), &load), 2, "");
	yardstick_at_least("  the user's rate", rate / 1e6, NO_LIMIT, "MB/s");
}

/*
 * There is no parity, so the journal has one copy, and the maps have two. `memory` is half a zone,
 * and each device of the cache is 64 times that. On drives of a given size it goes on for longer.
 */
void yardstick_map(const struct box_design *design)
{
	struct box_design copy = box_scaled_once(design, 8192, 4);
	uint64_t written_bytes = 0;

	copy.shelves->count = 1;
	copy.shelves->parity = (struct parity){ 1, 0 };
	copy.settings.memory_bytes = copy.shelves->zone_mib * MIB / 2;
	box_cache_shelf(&copy)->zones /= 2;
	box_create(&copy);

	struct volume *const volume = box_add_volume(copy.shelves->kind, NULL, SPARSE_VOLUME_BYTES);

	measure_map(volume, 2.25, &written_bytes);
	if (copy.shelves->zones == design->shelves->zones)
		measure_map(volume, 4, &written_bytes);
	box_dismantle();
}
