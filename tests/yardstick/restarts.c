/* How long users wait when the daemon is restarted, or dies. */
#include "runtime/platform.h"
#include "yardstick.h"

#define BUSY_VOLUMES 64
#define SPAN_BYTES (32 * MIB)
#define KILLS 4

static struct volume *volumes[BUSY_VOLUMES];

/* Until each volume has answered a read and a flushed write. */
static double resume(uint32_t count, uint64_t paused_ns)
{
	struct load load = { volumes,
			     count,
			     REQUEST_READ,
			     .request_bytes = BLOCK_BYTES,
			     .depth = count,
			     .total_bytes = count * BLOCK_BYTES,
			     .random_span_bytes = SPAN_BYTES };

	box_start();
	for (uint32_t i = 0; i < count; i++)
		volumes[i] = box_volume(i);
	load_run(&load);
	load.kind = REQUEST_WRITE;
	load.flags = REQUEST_FUA;
	load_run(&load);
	return (double)(platform_now_ns() - paused_ns) / SECOND_NS;
}

/* The longest pause after the daemon is killed under a load, at several moments of it. */
static double worst_after_kills(struct load load, uint64_t spacing_ns)
{
	double worst = 0;

	load.total_bytes = LOAD_ENDLESS;
	load.may_fail = true;
	for (uint32_t kill = 1; kill <= KILLS; kill++) {
		load_start(&load);
		wait_ns(kill * spacing_ns);
		for (uint32_t i = 0; i < box.drive_count; i++)
			model_disconnect(&box.drives[i]);
		load_await(&load);
		box_kill();

		const double pause = resume(load.volume_count, platform_now_ns());

		worst = pause > worst ? pause : worst;
	}
	return worst;
}

static void measure_restarts(const struct box_design *design, const char *affinity)
{
	struct load small = { volumes,
			      BUSY_VOLUMES,
			      REQUEST_WRITE,
			      .request_bytes = BLOCK_BYTES,
			      .depth = 4,
			      .total_bytes = 256 * MIB,
			      .random_span_bytes = SPAN_BYTES };

	box_create(design);
	for (uint32_t i = 0; i < BUSY_VOLUMES; i++)
		volumes[i] = box_add_volume(design->shelves->kind, affinity, 1024 * GIB);
	yardstick_fill(volumes, BUSY_VOLUMES, SPAN_BYTES);
	load_run(&small);

	const uint64_t paused_ns = platform_now_ns();

	box_stop();
	yardstick_at_most(affinity ? "  if all are exclusive"
				   : "64 volumes: the pause for a clean restart",
			  resume(BUSY_VOLUMES, paused_ns), 1, "s");
	yardstick_at_most("    and after a kill", worst_after_kills(small, 300 * MILLISECOND_NS), 3,
			  "s");
	box_dismantle();
}

void yardstick_restarts(const struct box_design *design)
{
	measure_restarts(design, NULL);
	measure_restarts(design, "exclusive");
}

void yardstick_crashes(const struct box_design *design)
{
	box_create(design);
	box_add_volume(design->shelves->kind, NULL, 1024 * GIB);
	yardstick_ballast(90);
	volumes[0] = box_volume(0);
	yardstick_at_most("90% full: the pause after a crash in a backup",
			  worst_after_kills((struct load){ volumes, 1, REQUEST_WRITE,
							   .request_bytes = MIB, .depth = 8 },
					    330 * MILLISECOND_NS),
			  5, "s");
	yardstick_at_most("  in small writes",
			  worst_after_kills((struct load){ volumes, 1, REQUEST_WRITE,
							   .request_bytes = BLOCK_BYTES, .depth = 4,
							   .random_span_bytes = 64 * GIB },
					    300 * MILLISECOND_NS),
			  5, "s");
	box_dismantle();
}
