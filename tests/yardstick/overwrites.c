/* Small random overwrites of a nearly full group, and what they leave to a volume in another. */
#include "../sim/world.h"
#include "runtime/platform.h"
#include "yardstick.h"

#include <string.h>

/* A box of full size takes days to reach its steady state, so these figures are a scaled copy's. */
#define SCALED_ZONES 100
#define SCALED_ZONE_MIB 16
#define FULL_PERCENT 80
#define DEPTH 32
#define BYSTANDER_BYTES (2 * GIB)

static struct box_design scaled(const struct box_design *design)
{
	return box_scaled_once(design, SCALED_ZONES, SCALED_ZONE_MIB);
}

static uint64_t group_bytes(enum device_kind kind)
{
	const struct pool_group_status *group = box_status()->groups;

	while (strcmp(group->name, device_kind_name(kind)) != 0)
		group++;
	return group->size_bytes;
}

/* Fills a volume, and overwrites it until cleaning has settled to its lasting rate. */
static struct load age_volume(enum device_kind kind, struct volume **volume)
{
	const uint64_t bytes = round_down(group_bytes(kind) / 100 * FULL_PERCENT, MIB);
	struct load load = { volume,
			     1,
			     REQUEST_WRITE,
			     .request_bytes = BLOCK_BYTES,
			     .depth = DEPTH,
			     .total_bytes = bytes / 2 * 3,
			     .random_span_bytes = bytes };

	*volume = box_add_volume(kind, NULL, bytes);
	yardstick_fill(volume, 1, bytes);
	load_run(&load);
	load.total_bytes = bytes / 2;
	return load;
}

void yardstick_overwrites(const struct box_design *design)
{
	const struct box_design copy = scaled(design);
	const struct shelf *const shelf = copy.shelves;
	struct volume *volume;

	box_create(&copy);

	struct load load = age_volume(shelf->kind, &volume);
	const struct tally before = box_tally(shelf->kind);

	const double rate = load_run(&load);
	const struct tally moved = box_tally_since(shelf->kind, &before);
	const double busy_seconds = (double)moved.read_bytes / model_read_rate(shelf->kind) +
				    (double)moved.written_bytes / model_write_rate(shelf->kind);

	yardstick_at_least("bytes moved under 4 KiB overwrites at 80% full, of all",
			   100 * busy_seconds * SECOND_NS / (double)moved.at_ns / shelf->count, 70,
			   "%");
	yardstick_at_most("  longest stall", (double)load.longest_ns / MILLISECOND_NS,
			  shelf->kind == DEVICE_SMR ? 250 : 20, "ms");
	yardstick_at_least("  the user's rate", rate / 1e6, NO_LIMIT, "MB/s");
	yardstick_at_most("  bytes written there for each of the user's",
			  (double)(moved.written_bytes + moved.padded_bytes) /
				  (double)load.done_bytes,
			  NO_LIMIT, "");
	box_dismantle();
}

static double rate_beside(struct load *load, enum pool_job job)
{
	load->total_bytes = LOAD_ENDLESS;
	load_start(load);
	box_run_job(job);
	return load_stop(load);
}

void yardstick_bystander(const struct box_design *design)
{
	struct volume *flash, *disks;
	struct load own = { &flash,
			    1,
			    REQUEST_WRITE,
			    .request_bytes = BLOCK_BYTES,
			    .depth = DEPTH,
			    .total_bytes = BYSTANDER_BYTES,
			    .random_span_bytes = BYSTANDER_BYTES };

	box_create(design);
	flash = box_add_volume(DEVICE_ZNS, NULL, BYSTANDER_BYTES);
	disks = box_add_volume(DEVICE_SMR, NULL, 2 * BYSTANDER_BYTES);
	yardstick_fill(&disks, 1, 2 * BYSTANDER_BYTES);
	load_run(&(struct load){ &disks, 1, REQUEST_ZERO, .request_bytes = MIB, .depth = 1,
				 .total_bytes = 3 * BYSTANDER_BYTES,
				 .random_span_bytes = 2 * BYSTANDER_BYTES });
	load_run(&own);

	const double alone = load_run(&own);
	const struct tally before = box_tally(DEVICE_SMR);

	yardstick_at_least("a flash volume's rate while disks are cleaned",
			   100 * rate_beside(&own, POOL_JOB_CLEAN) / alone, 90, "%");
	EXPECT(box_tally_since(DEVICE_SMR, &before).written_bytes > GIB / 2,
	       "the disks were not cleaned");
	box_replace_drive(DEVICE_SMR);
	yardstick_at_least("  while one is rebuilt",
			   100 * rate_beside(&own, POOL_JOB_SETTLE) / alone, 90, "%");
	box_dismantle();
}

/* Both groups are nearly full, and have so few zones to spare that they wait for checkpoints. */
void yardstick_aged_bystander(const struct box_design *design)
{
	struct box_design copy = scaled(design);
	struct volume *flash, *disks;

	/* The disks are there to be busy, and need not hold much. */
	for (struct shelf *shelf = copy.shelves; shelf < copy.shelves + DEVICE_KINDS; shelf++)
		shelf->zones /= shelf->kind == DEVICE_SMR ? 2 : 1;
	box_create(&copy);

	struct load others = age_volume(DEVICE_SMR, &disks), own = age_volume(DEVICE_ZNS, &flash);

	const double alone = load_run(&own);

	others.total_bytes = LOAD_ENDLESS;
	load_start(&others);
	yardstick_at_least("a flash volume's rate while disks are overwritten and cleaned",
			   100 * load_run(&own) / alone, 90, "%");
	load_stop(&others);
	box_replace_drive(DEVICE_SMR);
	yardstick_at_least("  while one is rebuilt",
			   100 * rate_beside(&own, POOL_JOB_SETTLE) / alone, 90, "%");
	box_dismantle();
}
