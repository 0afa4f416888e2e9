/* A real pool on images in memory, for tests that look inside the engine. */
#pragma once

#include "device_helpers.h"
#include "jobs/scheduler.h"
#include "pool/internal.h"
#include "volume/volume.h"

#define IMAGE_POOL_BYTES (512 * MIB) /* of each image */

/* The pool under test, from make_image_pool() until stop_pool(). */
static struct pool *pool;

static inline struct device *open_unlinked_image(const struct image_options *options)
{
	char folder[] = MEMORY_FOLDER "/shale-pool.XXXXXX", path[PATH_MAX];
	struct error error;

	assert_non_null(mkdtemp(folder));
	snprintf(path, sizeof(path), "%s/image", folder);
	assert_int_equal(image_create(path, options, &error), 0);

	struct device *const device = open_device(path, DEVICE_READ_WRITE);

	unlink(path);
	rmdir(folder);
	return device;
}

static inline void make_image_pool(const enum device_kind *kinds, uint32_t count)
{
	const struct pool_design design = { .name = "unit",
					    .spare_percent = POOL_DEFAULT_SPARE_PERCENT };
	struct device *devices[MAX_MEMBERS];
	struct error error;

	for (uint32_t i = 0; i < count; i++)
		devices[i] = open_unlinked_image(&(struct image_options){
			.kind = kinds[i], .size_bytes = IMAGE_POOL_BYTES });
	if (pool_create(&design, devices, count, &(struct pool_settings){ 0 }, &pool, &error))
		fail_msg("%s", error.text);
}

static inline int stop_pool(void **state)
{
	struct error error;

	(void)state;
	return pool_stop(pool, &error);
}

static inline void restart_pool(void)
{
	const uint32_t count = store_slots(&pool->store);
	struct device *devices[MAX_MEMBERS];

	for (uint32_t slot = 0; slot < count; slot++)
		devices[slot] = member_device(store_member(&pool->store, slot));
	pool->owns_devices = false;
	assert_int_equal(stop_pool(NULL), 0);
	assert_int_equal(pool_open(devices, count, &(struct pool_settings){ 0 }, &pool, NULL), 0);
}

/* As pool_snapshot_volume(), but with no checkpoint, of which thousands would take too long. */
static inline struct volume *snapshot_quickly(struct volume *volume, uint32_t number)
{
	struct layer *const old = volume->layer;
	struct volume *const snapshot = volume_make(&pool->set, &volume->description);
	char name[NAME_BYTES];

	snprintf(name, sizeof(name), "%u", number);
	volume_become_snapshot(snapshot, name, (struct uuid){ 0 });

	const struct layer_description next =
		layer_describe_new(volume_set_take_id(&pool->set), old->branch, old,
				   &old->placement, layer_handling(old));
	struct layer *const top = layer_add(&pool->set, &next);

	layer_freeze(old);
	volume_attach_layer(volume, top);
	volume_attach_layer(snapshot, old);
	volume_list(snapshot);
	return snapshot;
}

static inline struct volume *make_shared_volume(const char *name, uint64_t size_bytes)
{
	const struct volume_design design = { .name = name,
					      .size_bytes = size_bytes,
					      .affinity = "shared" };
	struct error error;

	if (pool_create_volume(pool, &design, &error))
		fail_msg("%s", error.text);
	return pool_find_volume(pool, name);
}

/* The segment that holds the volume's first block. */
static inline struct segment *first_segment(struct volume *volume)
{
	struct extent extent;

	assert_int_equal(map_lookup(&volume->layer->map, 0, 1, &extent), 0);
	return table_segment(&pool->store, location_segment(extent.location));
}

/* Keeps the background work out until release_jobs(), and gives a round to call jobs with. */
static inline struct round hold_jobs(void)
{
	static struct shift shift;

	gate_close(&pool->scheduler->gate, true);
	shift = (struct shift){ .scheduler = pool->scheduler, .alone = true };
	return (struct round){ &shift, pool->scheduler, &pool->store, .set = &pool->set };
}

static inline void release_jobs(void)
{
	gate_open(&pool->scheduler->gate);
}

static inline int run_job(struct round round, const struct job *job)
{
	round.state = scheduler_state(pool->scheduler, job, round.group);
	return job->run(&round);
}

struct call {
	struct request request;
	struct countdown unanswered;
};

static inline void call_take_answer(struct request *request)
{
	countdown_done(&CONTAINER_OF(request, struct call, request)->unanswered);
}

static inline void call_start(struct call *call, struct volume *volume, enum request_kind kind,
			      uint64_t offset_bytes, uint64_t length_bytes, void *buffer)
{
	*call = (struct call){ .request = { .kind = kind,
					    .offset_bytes = offset_bytes,
					    .length_bytes = length_bytes,
					    .buffer = buffer,
					    .done = call_take_answer } };
	countdown_add(&call->unanswered);
	volume_submit(volume, &call->request);
}

static inline void call_finish(struct call *call)
{
	countdown_wait(&call->unanswered);
	assert_int_equal(call->request.result, 0);
}

static inline void transfer(struct volume *volume, enum request_kind kind, uint64_t offset_bytes,
			    uint64_t length_bytes, void *buffer)
{
	struct call call;

	call_start(&call, volume, kind, offset_bytes, length_bytes, buffer);
	call_finish(&call);
}

static inline void write_first_block(struct volume *volume)
{
	_Alignas(BLOCK_BYTES) uint8_t block[BLOCK_BYTES];

	memset(block, 0x5a, BLOCK_BYTES);
	transfer(volume, REQUEST_WRITE, 0, BLOCK_BYTES, block);
}
