/* Data that halves, written to a compressed volume and to a plain one. The codec takes no time
 * here. */
#include "../sim/world.h"
#include "runtime/platform.h"
#include "yardstick.h"

/* The model keeps half of it in memory, with its parity. */
#define WRITTEN_BYTES (768 * MIB)

/* Until all of it is on the disks. */
static double write_rate(struct volume *volume, bool half_noise)
{
	const uint64_t began_ns = platform_now_ns();

	load_run(&(struct load){ &volume, 1, REQUEST_WRITE, .request_bytes = MIB, .depth = 32,
				 .total_bytes = WRITTEN_BYTES, .half_noise = half_noise });
	box_run_job(POOL_JOB_DRAIN);
	return (double)WRITTEN_BYTES / (double)(platform_now_ns() - began_ns);
}

void yardstick_compression(const struct box_design *design)
{
	char name[FULL_NAME_BYTES];
	struct error error;

	box_create(design);

	struct volume *const plain = box_add_volume(DEVICE_SMR, "exclusive", WRITTEN_BYTES);
	struct volume *const compressed = box_add_volume(DEVICE_SMR, "exclusive", WRITTEN_BYTES);

	pool_get_volume_name(compressed, name);
	EXPECT(!pool_set_volume(box.pool,
				&(struct volume_design){ .name = name, .compress = "lz4" }, &error),
	       "%s", error.text);

	const double plain_rate = write_rate(plain, false);

	yardstick_at_least("data that halves, beside a plain volume",
			   write_rate(compressed, true) / plain_rate, 1.6, "times");
	box_dismantle();
}
