/* Sending snapshots from disks: whole ones against the drives' speed, and small changes by size. */
#include <stdio.h>

#include "../sim/world.h"
#include "pool/transfer.h"
#include "runtime/platform.h"
#include "yardstick.h"

#define VOLUME_BYTES (2 * GIB)
#define SITTING_BYTES (128 * MIB)
#define SMALL_BYTES (32 * MIB)
#define CHANGED_BYTES (16 * MIB)

struct sink {
	struct conduit conduit;
	uint64_t bytes, took_ns;
};

static int count_bytes(struct conduit *conduit, const struct iovec *parts, uint32_t count,
		       struct error *error)
{
	(void)error;
	while (count)
		CONTAINER_OF(conduit, struct sink, conduit)->bytes += parts[--count].iov_len;
	return 0;
}

static void take_snapshot(const struct volume *volume, const char *name)
{
	char owner[FULL_NAME_BYTES];
	struct error error;

	pool_get_volume_name(volume, owner);
	EXPECT(!pool_snapshot_volume(box.pool, owner, name, &error), "%s", error.text);
}

/* From the disks, with nothing in memory. */
static struct sink send(const struct volume *volume, bool incremental)
{
	char owner[FULL_NAME_BYTES], name[2 * FULL_NAME_BYTES], base[2 * FULL_NAME_BYTES];
	struct sink sink = { .conduit.write = count_bytes };
	struct error error;

	pool_get_volume_name(volume, owner);
	take_snapshot(volume, "sent");
	box_run_job(POOL_JOB_DRAIN);
	box_stop();
	box_start();
	/* A start may read maps, to pack them. */
	pool_set_memory(box.pool, MIB);
	pool_set_memory(box.pool, POOL_DEFAULT_MEMORY_BYTES);
	snprintf(name, sizeof(name), "%s@sent", owner);
	snprintf(base, sizeof(base), "%s@base", owner);

	const uint64_t began_ns = platform_now_ns();

	EXPECT(!pool_send(
		       box.pool,
		       &(struct send_design){ .snapshot = name, .base = incremental ? base : NULL },
		       &sink.conduit, &error),
	       "%s", error.text);
	sink.took_ns = platform_now_ns() - began_ns;
	return sink;
}

static double share_of_drives(const struct shelf *shelf, struct sink sink)
{
	return 100 * (double)sink.bytes * SECOND_NS / (double)sink.took_ns /
	       (shelf->parity.data * model_read_rate(shelf->kind));
}

/* Each block once. In many sittings, or destaging would put all of it in order. */
static void write_at_random(struct volume *volume, uint64_t span_bytes, uint64_t bytes)
{
	for (uint64_t done = 0; done < bytes; done += SITTING_BYTES) {
		load_run(&(struct load){
			&volume, 1, REQUEST_WRITE, .request_bytes = BLOCK_BYTES, .depth = 64,
			.total_bytes = min_u64(bytes - done, SITTING_BYTES), .first_byte = done,
			.random_span_bytes = span_bytes, .shuffled = true });
		box_run_job(POOL_JOB_DRAIN);
	}
}

static struct sink send_change(const struct shelf *shelf, uint64_t size_bytes, uint64_t data_bytes)
{
	struct volume *const volume = box_add_volume(shelf->kind, NULL, size_bytes);

	yardstick_fill(&volume, 1, data_bytes);
	take_snapshot(volume, "base");
	write_at_random(volume, size_bytes, CHANGED_BYTES);
	return send(volume, true);
}

void yardstick_sends(const struct box_design *design)
{
	const struct shelf *const shelf = design->shelves;

	box_create(design);

	struct volume *volume = box_add_volume(shelf->kind, NULL, VOLUME_BYTES);

	yardstick_fill(&volume, 1, VOLUME_BYTES);
	yardstick_at_least("whole send, of K drives", share_of_drives(shelf, send(volume, false)),
			   80, "%");
	volume = box_add_volume(shelf->kind, NULL, VOLUME_BYTES);
	write_at_random(volume, VOLUME_BYTES, VOLUME_BYTES);
	yardstick_at_least("  of a volume written at random",
			   share_of_drives(shelf, send(volume, false)), 80, "%");

	const struct sink small = send_change(shelf, GIB, SMALL_BYTES);
	const struct sink large = send_change(shelf, 16384 * GIB, 100 * SMALL_BYTES);

	yardstick_at_most("incremental stream, of the changed blocks",
			  (double)large.bytes / CHANGED_BYTES, 1.05, "times");
	yardstick_at_most("  its time at 16 TiB with 100 times the data",
			  (double)large.took_ns / (double)small.took_ns, 2, "times");
	box_dismantle();
}
