#include "timed.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "../sim/world.h"
#include "runtime/platform.h"
#include "runtime/timer.h"
#include "runtime/wait.h"
#include "util/log.h"

#define DRIVES 4
#define ZONES 64
#define VERIFY_BLOCKS 256

/* Western Digital's ZN540 in MiB/s, as the ZapRAID paper measured it (arXiv:2402.17963, 2.2). */
static const double one_write[] = { [1] = 337.6, [2] = 613.6, [4] = 1050.0 };
static const double four_appends[] = { [1] = 541.5, [2] = 1026.6, [4] = 1050.1 };
static const double many_zones_written[] = { [1] = 777.1, [2] = 1430.7, [4] = 1750.0 };
static const double many_zones_appended[] = { [1] = 577.5, [2] = 1058.6, [4] = 1750.0 };

/* The paper has none of these. */
#define READ_LATENCY_NS (80 * MICROSECOND_NS)
#define READ_BLOCK_NS 1250
#define COMMAND_NS (10 * MICROSECOND_NS)

#define STALL_SECONDS 20

/* When each is next free. */
static struct clocks {
	uint64_t drive_ns, zones_ns[ZONES];
} clocks[RIG_MAX_DRIVES];

/* What one command costs at these rates: three blocks lie between, and more go at the last rate. */
static uint64_t cost_ns(const double rates[], uint32_t blocks)
{
	const double block_ns = (double)BLOCK_BYTES * SECOND_NS / MIB;

	if (blocks == 3)
		return (uint64_t)(block_ns * (1 / rates[2] + 2 / rates[4]));
	return (uint64_t)(block_ns * blocks / rates[min_u32(blocks, 4)]);
}

static uint64_t occupy(uint64_t *free_ns, uint64_t busy_ns)
{
	*free_ns = max_u64(*free_ns, platform_now_ns()) + busy_ns;
	return *free_ns;
}

/* A command queues for its drive and for its zone, and is never quicker than a write on its own. */
uint64_t timed_zn540(struct drive *drive, const struct device_io *io)
{
	struct clocks *const free = &clocks[drive - rig.drives];

	if (io->operation == DEVICE_READ)
		return occupy(&free->drive_ns, (uint64_t)io->count * READ_BLOCK_NS) +
		       READ_LATENCY_NS;
	if (io->operation != DEVICE_WRITE)
		return platform_now_ns() + COMMAND_NS;

	const uint64_t by_drive =
		occupy(&free->drive_ns,
		       cost_ns(io->append ? many_zones_appended : many_zones_written, io->count));
	const uint64_t by_zone = occupy(&free->zones_ns[io->zone],
					cost_ns(io->append ? four_appends : one_write, io->count));

	return max_u64(max_u64(by_drive, by_zone),
		       platform_now_ns() + cost_ns(one_write, io->count));
}

/* A shingled disk at its worst: every change waits while it sorts out its cache. */
uint64_t timed_stalling(struct drive *drive, const struct device_io *io)
{
	const bool reading = io->operation == DEVICE_READ || io->operation == DEVICE_REPORT;

	return occupy(&clocks[drive - rig.drives].drive_ns,
		      reading ? 10 * MILLISECOND_NS : STALL_SECONDS * SECOND_NS);
}

static struct drive *add_drive(enum device_kind kind, uint32_t zone_blocks)
{
	const struct device_geometry geometry = { .kind = kind,
						  .software_zones = kind == DEVICE_CACHE,
						  .size_blocks = (uint64_t)ZONES * zone_blocks,
						  .zone_count = ZONES,
						  .zone_size_blocks = zone_blocks,
						  .zone_capacity_blocks = zone_blocks,
						  .max_active = kind == DEVICE_CACHE ? 0 : 14,
						  .write_unit_blocks = 1,
						  .sector_bytes = BLOCK_BYTES,
						  .appends = kind == DEVICE_ZNS };
	struct drive *const drive = &rig.drives[rig.drive_count];

	drive->due_ns = timed_zn540;
	snprintf(drive->name, sizeof(drive->name), "drive%u", rig.drive_count++);
	media_init(&drive->media, &geometry, 0, false);
	return drive;
}

void timed_build(enum device_kind kind, uint32_t zone_blocks)
{
	rig = (struct rig){ .design = { .name = "timed",
					.parity = { DRIVES - 1, 1 },
					.spare_percent = POOL_DEFAULT_SPARE_PERCENT } };
	while (rig.drive_count < DRIVES)
		add_drive(kind, zone_blocks);
}

struct drive *timed_add_cache(void)
{
	return add_drive(DEVICE_CACHE, rig.drives[0].media.geometry.zone_size_blocks);
}

struct volume *timed_create(uint64_t volume_blocks)
{
	const struct volume_design design = { .name = "v",
					      .size_bytes = volume_blocks * BLOCK_BYTES };
	struct error error;

	EXPECT(!rig_create(&error) && !pool_create_volume(rig.pool, &design, &error), "%s",
	       error.text);

	struct volume *const volume = pool_find_volume(rig.pool, design.name);

	volume_hold(volume);
	return volume;
}

void timed_end(void)
{
	struct error error;

	EXPECT(!rig_stop(&error), "%s", error.text);
	rig_dismantle();
}

struct call {
	struct request request;
	struct countdown countdown;
};

static void answer(struct request *request)
{
	countdown_done(&CONTAINER_OF(request, struct call, request)->countdown);
}

static void transfer(struct volume *volume, enum request_kind kind, uint64_t address,
		     uint32_t blocks, uint64_t *buffer)
{
	struct call call = { .request = { .kind = kind,
					  .offset_bytes = address * BLOCK_BYTES,
					  .length_bytes = blocks * BLOCK_BYTES,
					  .buffer = (uint8_t *)buffer,
					  .done = answer } };

	countdown_add(&call.countdown);
	volume_submit(volume, &call.request);
	countdown_wait(&call.countdown);
	EXPECT(!call.request.result, "a request fails: %s", strerror(-call.request.result));
}

#define BLOCK_WORDS (BLOCK_BYTES / sizeof(uint64_t))

struct writing {
	struct volume *volume;
	const struct timed_load *load;
	uint64_t sent_blocks;
	struct countdown writers;
};

static void keep_writing(void *argument)
{
	struct writing *const writing = argument;
	const struct timed_load *const load = writing->load;
	const uint64_t span = volume_size_bytes(writing->volume) / BLOCK_BYTES;

	while (writing->sent_blocks < load->total_blocks) {
		const uint32_t blocks = DRAW_FROM(load->blocks);
		const uint64_t address =
			load->sequential ? writing->sent_blocks : draw_below(span - blocks);
		uint64_t *const buffer = wait_allocate_blocks(blocks);

		for (size_t i = 0; i < blocks * BLOCK_WORDS; i++)
			buffer[i] = address * BLOCK_WORDS + i;
		writing->sent_blocks += blocks;
		transfer(writing->volume, REQUEST_WRITE, address, blocks, buffer);
		platform_free(buffer);
	}
	countdown_done(&writing->writers);
}

void timed_write(struct volume *volume, const struct timed_load *load)
{
	struct writing writing = { .volume = volume, .load = load };

	for (uint32_t i = 0; i < load->depth; i++) {
		countdown_add(&writing.writers);
		wait_spawn(keep_writing, &writing);
	}
	countdown_wait(&writing.writers);
}

void timed_verify(struct volume *volume, uint64_t blocks)
{
	uint64_t *const buffer = wait_allocate_blocks(VERIFY_BLOCKS);

	for (uint64_t address = 0; address < blocks; address += VERIFY_BLOCKS) {
		transfer(volume, REQUEST_READ, address, VERIFY_BLOCKS, buffer);
		for (size_t i = 0; i < VERIFY_BLOCKS * BLOCK_WORDS; i++)
			EXPECT(buffer[i] == address * BLOCK_WORDS + i, "block %" PRIu64 " is wrong",
			       address + i / BLOCK_WORDS);
	}
	platform_free(buffer);
}

void timed_run_job(enum pool_job job)
{
	struct error error;

	EXPECT(!pool_run_job(rig.pool, job, &error), "%s", error.text);
}

double timed_rate(uint64_t blocks, uint64_t start_ns)
{
	return (double)(blocks * BLOCK_BYTES) / MIB * SECOND_NS /
	       (double)(platform_now_ns() - start_ns);
}

static const struct command {
	const char *name;
	void (*run)(void);
} commands[] = {
	{ "append", timed_append },
	{ "rebuild", timed_rebuild },
	{ "shingled", timed_shingled },
	{ "caches", timed_caches },
};

static bool over;

static void run_command(void *command)
{
	((const struct command *)command)->run();
	over = true;
}

static void play(const struct command *command)
{
	static const struct drive_hooks no_hooks;
	static struct totals unread;

	totals = &unread;
	log_set_level(LOG_LEVEL_ERROR);
	world_begin(1, command->name);
	drives_begin(&no_hooks);
	EXPECT(!task_spawn(run_command, (void *)command), "cannot make a task");
	for (task_run_ready(); !over; task_run_ready())
		drives_run_until(drives_next_event_ns());
}

int main(int argc, char **argv)
{
	for (size_t i = 0; argc == 2 && i < ARRAY_COUNT(commands); i++) {
		if (strcmp(argv[1], commands[i].name) == 0) {
			play(&commands[i]);
			return EXIT_SUCCESS;
		}
	}
	fputs("usage: shale-timed append|rebuild|shingled|caches\n", stderr);
	return 2;
}
