/* More volumes than the drives can keep zones open for. */
#include "yardstick.h"

#define BUSY_VOLUMES 64
#define SMALL_VOLUMES 1000
#define BYTES_EACH (64 * MIB)

static double amplification(const struct box_design *design, const char *affinity)
{
	const enum device_kind kind = design->shelves->kind;
	struct volume *volumes[BUSY_VOLUMES];

	box_create(design);
	for (uint32_t i = 0; i < BUSY_VOLUMES; i++)
		volumes[i] = box_add_volume(kind, affinity, 1024 * GIB);

	const struct tally before = box_tally(kind);

	load_run(&(struct load){ volumes, BUSY_VOLUMES, REQUEST_WRITE, .request_bytes = MIB,
				 .depth = 1, .total_bytes = BUSY_VOLUMES * BYTES_EACH });
	/* What an idle pool then does counts too. */
	wait_ns(600 * SECOND_NS);

	const struct tally after = box_tally_since(kind, &before);

	box_dismantle();
	return (double)(after.written_bytes + after.padded_bytes) / (BUSY_VOLUMES * BYTES_EACH);
}

static double percent_taken_by_small_volumes(const struct box_design *design)
{
	box_create(design);
	for (uint32_t i = 0; i < SMALL_VOLUMES; i++)
		yardstick_fill(
			&(struct volume *){ box_add_volume(design->shelves->kind, NULL, GIB) }, 1,
			MIB);

	const struct pool_status *const status = box_status();
	const double taken = 100 * (double)(status->size_bytes - status->free_bytes) /
			     (double)status->size_bytes;

	box_dismantle();
	return taken;
}

void yardstick_volumes(const struct box_design *design)
{
	yardstick_at_most("64 volumes write 1 MiB in turn: bytes a byte, with padding",
			  amplification(design, NULL), 1.6, "");
	yardstick_at_most("  if all are exclusive", amplification(design, "exclusive"), 3.6, "");
	yardstick_at_most("1,000 volumes of 1 MiB take, of the pool",
			  percent_taken_by_small_volumes(design), 1, "%");
}
