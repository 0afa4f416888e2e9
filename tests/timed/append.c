/* What Zone Append gains: first on a bare zone, which checks the model, and then in a pool. */
#include <stdio.h>

#include "../sim/world.h"
#include "runtime/platform.h"
#include "runtime/wait.h"
#include "timed.h"

#define ZONE_BLOCKS 1024
#define VOLUME_BLOCKS (256 * MIB / BLOCK_BYTES)
#define LOAD_BLOCKS (64 * MIB / BLOCK_BYTES)
#define APPENDS_IN_FLIGHT 4

struct filling {
	struct device *device;
	bool append;
	uint32_t blocks, sent_blocks;
	struct countdown writers;
};

static void keep_filling(void *argument)
{
	struct filling *const filling = argument;
	const struct iovec vector = { wait_allocate_blocks(filling->blocks),
				      filling->blocks * BLOCK_BYTES };

	while (filling->sent_blocks < ZONE_BLOCKS) {
		struct device_io io = { .operation = DEVICE_WRITE,
					.append = filling->append,
					.offset_blocks = filling->append ? 0 : filling->sent_blocks,
					.count = filling->blocks,
					.vectors = &vector,
					.vector_count = 1 };

		filling->sent_blocks += filling->blocks;
		EXPECT(!device_run(filling->device, &io), "a write fails");
	}
	platform_free(vector.iov_base);
	countdown_done(&filling->writers);
}

static double fill_zone(uint32_t blocks, bool append)
{
	const uint64_t start_ns = platform_now_ns();
	struct filling filling = { .append = append, .blocks = blocks };

	timed_build(DEVICE_ZNS, ZONE_BLOCKS);
	filling.device = drive_open(&rig.drives[0], true);
	for (uint32_t i = 0; i < (append ? APPENDS_IN_FLIGHT : 1); i++) {
		countdown_add(&filling.writers);
		wait_spawn(keep_filling, &filling);
	}
	countdown_wait(&filling.writers);
	device_close(filling.device);
	rig_dismantle();
	return timed_rate(ZONE_BLOCKS, start_ns);
}

/* Emptying the journal counts, because it is work that the writes have only put off. */
static double run_load(const struct timed_load *load, bool append)
{
	timed_build(DEVICE_ZNS, ZONE_BLOCKS);
	rig.settings.zone_append = append;

	struct volume *const volume = timed_create(VOLUME_BLOCKS);
	const uint64_t start_ns = platform_now_ns();

	timed_write(volume, load);
	timed_run_job(POOL_JOB_DRAIN);

	const double rate = timed_rate(load->total_blocks, start_ns);

	EXPECT(append || !rig_status()->devices[0].counters.appends, "it appends unasked");
	timed_end();
	return rate;
}

static void print_row(const char *name, double written, double appended)
{
	printf("%-44s %8.0f %8.0f %6.2f\n", name, written, appended, appended / written);
}

void timed_append(void)
{
	static const struct {
		const char *name;
		struct timed_load load;
	} loads[] = {
		{ "pool, 4 KiB, depth 1", { 1, { 1, 1, 1, 1 }, LOAD_BLOCKS, false } },
		{ "pool, 4 KiB, depth 4", { 4, { 1, 1, 1, 1 }, LOAD_BLOCKS, false } },
		{ "pool, 4 KiB, depth 16", { 16, { 1, 1, 1, 1 }, LOAD_BLOCKS, false } },
		{ "pool, 4 KiB, depth 32", { 32, { 1, 1, 1, 1 }, LOAD_BLOCKS, false } },
		{ "pool, 4 KiB, depth 64", { 64, { 1, 1, 1, 1 }, LOAD_BLOCKS, false } },
		{ "pool, 8 KiB, depth 64", { 64, { 2, 2, 2, 2 }, LOAD_BLOCKS, false } },
		{ "pool, 16 KiB, depth 64", { 64, { 4, 4, 4, 4 }, LOAD_BLOCKS, false } },
		{ "pool, 75% 4 KiB and 25% 16 KiB, depth 64",
		  { 64, { 1, 1, 1, 4 }, LOAD_BLOCKS, false } },
	};
	const size_t count = ARRAY_COUNT(loads);
	double gains = 0;
	char name[64];

	printf("%-44s %8s %8s %6s\n", "modelled, in MiB/s", "writes", "appends", "gain");
	for (uint32_t blocks = 1; blocks <= 4; blocks *= 2) {
		snprintf(name, sizeof(name), "one bare zone, %u KiB", 4 * blocks);
		print_row(name, fill_zone(blocks, false), fill_zone(blocks, true));
	}
	for (size_t i = 0; i < count; i++) {
		const double written = run_load(&loads[i].load, false);
		const double appended = run_load(&loads[i].load, true);

		print_row(loads[i].name, written, appended);
		gains += appended / written;
	}
	printf("mean gain in a pool %.2f, so the default should be: %s\n", gains / (double)count,
	       gains > (double)count ? "auto" : "off");
}
