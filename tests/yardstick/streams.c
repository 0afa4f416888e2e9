/* Sequential work, as a share of the drives' own speed. */
#include "runtime/platform.h"
#include "yardstick.h"

/* Of the drives' own time, for each figure. */
#define DISK_SECONDS 4.0
#define FLASH_SECONDS 1.5

static double percent(uint64_t bytes, uint64_t took_ns, double rate)
{
	return 100 * (double)bytes * SECOND_NS / (double)took_ns / rate;
}

/* Until all of it has left the journal, and is flushed. */
static double write_share(struct load *load, double rate)
{
	load_run(load);
	box_run_job(POOL_JOB_DRAIN);
	return percent(load->total_bytes, platform_now_ns() - load->began_ns, rate);
}

static void measure_reads(const struct shelf *shelf, struct volume *volume, uint64_t bytes)
{
	const double rate = shelf->parity.data * model_read_rate(shelf->kind);
	struct load load = { &volume,	   1,
			     REQUEST_READ, .request_bytes = MIB,
			     .depth = 8,   .total_bytes = bytes / 2 };

	yardstick_at_least("sequential read, of K drives", 100 * load_run(&load) / rate, 80, "%");
	if (shelf->kind != DEVICE_SMR)
		return;
	load.first_byte = bytes / 2;
	load.request_bytes = 128 * KIB;
	load.depth = 1;
	yardstick_at_least("  128 KiB at depth 1", 100 * load_run(&load) / rate, 50, "%");
}

static void measure_repair(const struct shelf *shelf)
{
	const struct tally before = box_tally(shelf->kind);

	box_run_job(POOL_JOB_SCRUB);

	const struct tally scrubbed = box_tally_since(shelf->kind, &before);

	yardstick_at_least("scrub, of all drives",
			   percent(scrubbed.read_bytes, scrubbed.at_ns,
				   shelf->count * model_read_rate(shelf->kind)),
			   80, "%");

	const struct model_drive *const replacement = box_replace_drive(shelf->kind);
	const uint64_t began_ns = platform_now_ns();

	box_run_job(POOL_JOB_SETTLE);
	yardstick_at_least("rebuild, of the new drive",
			   percent(replacement->written_blocks * BLOCK_BYTES,
				   platform_now_ns() - began_ns, model_write_rate(shelf->kind)),
			   85, "%");
}

void yardstick_streams(const struct box_design *design)
{
	const struct shelf *const shelf = design->shelves;
	const double rate = shelf->parity.data * model_write_rate(shelf->kind);
	const uint64_t bytes = round_up(
		(uint64_t)(rate * (shelf->kind == DEVICE_SMR ? DISK_SECONDS : FLASH_SECONDS)),
		2 * MIB);

	box_create(design);

	struct volume *const volume = box_add_volume(shelf->kind, NULL, 1024 * GIB);
	struct load load = { &volume,	    1,
			     REQUEST_WRITE, .request_bytes = MIB,
			     .depth = 8,    .total_bytes = bytes };

	yardstick_at_least("sequential write, of K drives", write_share(&load, rate), 85, "%");
	if (shelf->kind == DEVICE_SMR) {
		load.first_byte = bytes;
		load.request_bytes = 16 * KIB;
		load.depth = 32;
		yardstick_at_least("  16 KiB at depth 32", write_share(&load, rate), 85, "%");
	}
	/* Nothing is in memory after this. */
	box_stop();
	box_start();
	measure_reads(shelf, box_volume(0), bytes);
	measure_repair(shelf);
	box_dismantle();
}
