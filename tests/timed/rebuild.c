/* Losing drives: how fast one is replaced, how onto one that stalls, and writes under way. */
#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "../sim/world.h"
#include "runtime/platform.h"
#include "runtime/wait.h"
#include "timed.h"

#define COPY_BLOCKS 256

static struct volume *fill_pool(uint64_t blocks)
{
	const struct timed_load load = {
		8, { COPY_BLOCKS, COPY_BLOCKS, COPY_BLOCKS, COPY_BLOCKS }, blocks, true
	};
	struct volume *const volume = timed_create(blocks);

	timed_write(volume, &load);
	timed_run_job(POOL_JOB_DRAIN);
	return volume;
}

static struct pool_device_status status_of(const struct drive *drive)
{
	const struct pool_status *const status = rig_status();

	for (uint32_t i = 0; i < status->device_count; i++)
		if (status->devices[i].path == drive->name)
			return status->devices[i];
	world_fail("%s is not in the pool", drive->name);
}

static struct uuid unplug(struct drive *drive)
{
	const struct uuid uuid = status_of(drive).uuid;

	drive_disconnect(drive);
	pool_notice_removal(rig.pool, &uuid);
	return uuid;
}

static void replace_first_drive(struct drive *replacement)
{
	const struct uuid old = unplug(&rig.drives[0]);
	struct error error;

	EXPECT(!pool_replace_device(rig.pool, &old, drive_open(replacement, true), &error), "%s",
	       error.text);
	timed_run_job(POOL_JOB_SETTLE);
	EXPECT(rig_status()->state == POOL_HEALTHY, "the pool is not healthy");
}

/* Each read overlaps the write before it, which is more than dd does. */
static double copy_rate(uint32_t zone_blocks, uint64_t blocks)
{
	const uint64_t start_ns = platform_now_ns();
	const struct iovec vector = { wait_allocate_blocks(COPY_BLOCKS),
				      COPY_BLOCKS * BLOCK_BYTES };

	timed_build(DEVICE_ZNS, zone_blocks);

	struct device *const from = drive_open(&rig.drives[0], false);
	struct device *const to = drive_open(&rig.drives[1], true);
	struct countdown countdown = { 0 };
	struct device_io write;
	uint64_t done = 0;

	for (; done < blocks; done += COPY_BLOCKS) {
		struct device_io read = { .operation = DEVICE_READ,
					  .zone = (uint32_t)(done / zone_blocks),
					  .offset_blocks = (uint32_t)(done % zone_blocks),
					  .count = COPY_BLOCKS,
					  .vectors = &vector,
					  .vector_count = 1 };

		device_start(from, &read, &countdown);
		countdown_wait(&countdown);
		write = read;
		write.operation = DEVICE_WRITE;
		device_start(to, &write, &countdown);
	}
	countdown_wait(&countdown);
	device_close(from);
	device_close(to);
	platform_free(vector.iov_base);
	rig_dismantle();
	return timed_rate(done, start_ns);
}

void timed_rebuild(void)
{
	const uint32_t zone_blocks = 8 * MIB / BLOCK_BYTES;

	timed_build(DEVICE_ZNS, zone_blocks);
	fill_pool(128 * MIB / BLOCK_BYTES);

	struct drive *const replacement = rig_add_drive(DEVICE_ZNS);
	const uint64_t start_ns = platform_now_ns();

	replace_first_drive(replacement);

	const uint64_t blocks = status_of(replacement).counters.bytes_written / BLOCK_BYTES;
	const double rebuilt = timed_rate(blocks, start_ns);

	timed_end();

	const double copied = copy_rate(zone_blocks, blocks);

	printf("modelled, in MiB/s: rebuild %.0f, copy %.0f, ratio %.2f\n", rebuilt, copied,
	       rebuilt / copied);
}

/* The simulated drive itself refuses a write that is not at its zone's pointer. */
void timed_shingled(void)
{
	const uint64_t blocks = 24 * MIB / BLOCK_BYTES;

	timed_build(DEVICE_SMR, 2 * MIB / BLOCK_BYTES);

	struct volume *const volume = fill_pool(blocks);
	struct drive *const replacement = rig_add_drive(DEVICE_SMR);

	replacement->due_ns = timed_stalling;
	replace_first_drive(replacement);

	const struct pool_device_status status = status_of(replacement);

	EXPECT(strcmp(status.state, "online") == 0 && !status.write_errors && !status.read_errors,
	       "the replacement is %s, with %" PRIu64 " errors", status.state,
	       status.write_errors + status.read_errors);
	unplug(&rig.drives[1]);
	timed_verify(volume, blocks);
	printf("%" PRIu64 " stalls, %" PRIu64 " KiB written\n", status.counters.stalls,
	       status.counters.bytes_written / KIB);
	timed_end();
}

static void unplug_soon(void *drive)
{
	wait_ns(MILLISECOND_NS);
	unplug(drive);
}

/* Writes are queued for the cache when the first device goes, and must outlive the second. */
void timed_caches(void)
{
	const struct timed_load load = { 32, { 1, 1, 1, 1 }, 256, true };

	timed_build(DEVICE_ZNS, 2 * MIB / BLOCK_BYTES);

	struct drive *const first = timed_add_cache(), *const second = timed_add_cache();
	struct volume *const volume = timed_create(load.total_blocks);

	wait_spawn(unplug_soon, first);
	timed_write(volume, &load);
	EXPECT(rig_status()->state != POOL_HEALTHY, "the writes ended too soon");
	timed_run_job(POOL_JOB_SETTLE);
	unplug(second);
	timed_verify(volume, load.total_blocks);
	timed_end();
}
