/* A pool's life in memory, from pool_new() to pool_free(), and the guards around calls into it. */
#include "pool/checkpoint.h"
#include "pool/roots.h"
#include "runtime/platform.h"
#include "segment/flush.h"
#include "segment/health.h"
#include "segment/stream.h"
#include "volume/note.h"

#define DEFAULT_CHECKPOINT_BYTES (512 * MIB)
#define LEAST_MEMORY_BYTES (256 * KIB)
#define LEAST_CHECKPOINT_BYTES (64 * KIB)

static void pass_on_event(struct store *store, const char *kind, const struct member *member,
			  const char *text)
{
	const struct pool *const pool = CONTAINER_OF(store, struct pool, store);
	const struct pool_event event = { kind, member ? &member->description.uuid : NULL, text };

	if (pool->settings.event)
		pool->settings.event(pool->settings.event_context, &event);
}

struct pool *pool_new(const struct pool_settings *settings)
{
	struct pool *const pool = wait_allocate(sizeof(*pool));
	const uint64_t memory_bytes =
		max_u64(settings->memory_bytes ?: POOL_DEFAULT_MEMORY_BYTES, LEAST_MEMORY_BYTES);

	pool->settings = *settings;
	/* Replay keeps an entry in memory for each block written since the checkpoint. */
	store_init(&pool->store, memory_bytes,
		   max_u64(settings->checkpoint_bytes
				   ?: min_u64(DEFAULT_CHECKPOINT_BYTES, 4 * memory_bytes),
			   LEAST_CHECKPOINT_BYTES));
	pool->store.event = pass_on_event;
	pool->store.read_only = settings->read_only;
	pool->store.zone_append = settings->zone_append;
	volume_set_init(&pool->set, &pool->store);
	jobs_init(&pool->jobs, &pool->set);
	turn_init(&pool->administration);
	turn_init(&pool->checkpoint_turn);
	for (uint32_t job = 0; job < POOL_JOBS; job++)
		turn_init(&pool->job_turns[job]);
	return pool;
}

void pool_set_memory(struct pool *pool, uint64_t memory_bytes)
{
	store_set_memory(&pool->store, max_u64(memory_bytes, LEAST_MEMORY_BYTES));
}

void pool_notice_removal(struct pool *pool, const struct uuid *device)
{
	for (uint32_t slot = 0; slot < pool->store.slots; slot++) {
		struct member *const member = &pool->store.members[slot];

		if (member_readable(member) && uuid_equal(&member->description.uuid, device))
			health_note(member, DEVICE_READ, -ENODEV);
	}
}

int pool_start_serving(struct pool *pool, struct error *error)
{
	int result = store_checkpoint(&pool->store);

	if (!result) {
		pool->store.serving = true;
		pool->store.repair_wanted = true;
		jobs_start(&pool->jobs);
		result = flush_await_protection(&pool->store);
		note_drop_orphans(&pool->set);
		note_refresh(&pool->set);
	}
	return pool_explain(pool, result, "start", error);
}

static void stop_tasks(struct pool *pool)
{
	store_halt(&pool->store, -ESHUTDOWN, NULL);
	jobs_stop(&pool->jobs);
	checkpoint_stop(pool);
}

void pool_free(struct pool *pool)
{
	struct device *devices[MAX_MEMBERS];

	stop_tasks(pool);
	for (uint32_t slot = 0; slot < MAX_MEMBERS; slot++)
		devices[slot] = pool->owns_devices ? pool->store.members[slot].device : NULL;
	volume_set_free(&pool->set);
	store_free(&pool->store);
	platform_free(pool->frozen_buffer);
	platform_free(pool);
	for (uint32_t slot = 0; slot < MAX_MEMBERS; slot++)
		device_close(devices[slot]);
}

/* Requests and calls may need the jobs and checkpoints in order to end, so those go last. */
static void quiesce(struct pool *pool)
{
	pool->stopping = pool->jobs.cancelled = true;
	condition_broadcast(&pool->store.progress);
	countdown_wait(&pool->calls);
	volume_set_drain(&pool->set);
	jobs_stop(&pool->jobs);
}

int pool_stop(struct pool *pool, struct error *error)
{
	int result = 0;

	quiesce(pool);
	if (!pool->store.read_only) {
		if (!pool->store.halted)
			stream_close_all(&pool->store, NULL, NULL);
		pool->clean = true;
		result = store_checkpoint(&pool->store);
		checkpoint_stop(pool);
	}
	if (result)
		error_set(
			error, result,
			"pool %s has stopped without its last checkpoint, because %s; it will recover when it next starts",
			pool->store.name, pool->store.halt_cause ?: "its devices failed");
	pool_free(pool);
	return result;
}

int pool_destroy(struct pool *pool, struct error *error)
{
	int result =
		pool->settings.read_only
			? error_set(
				  error, -EROFS,
				  "pool %s was started read-only, so it is stopped but not destroyed",
				  pool->store.name)
			: 0;

	quiesce(pool);
	stop_tasks(pool);
	for (uint32_t slot = 0; slot < pool->store.slots && !pool->settings.read_only; slot++) {
		struct member *const member = &pool->store.members[slot];

		for (uint32_t zone = LABEL_ZONES; zone < member->description.zone_count; zone++)
			if (member_working(member) && !member->device->geometry.software_zones &&
			    !(member->zones[zone] & ZONE_BLANK))
				member_reset_zone(member, zone);
		if (member_readable(member) && roots_erase(member->device))
			result = error_set(
				error, -EIO,
				"cannot erase the label of %s; wipe it before it is used again",
				member_name(member));
	}
	pool_free(pool);
	return result;
}

int pool_explain(const struct pool *pool, int result, const char *doing, struct error *error)
{
	const char *const name = pool->store.name;

	if (!result)
		return 0;
	if (result == -ESHUTDOWN)
		return error_set(error, result, "cannot %s: pool %s is stopping", doing, name);
	if (result == -ENOSPC)
		return error_set(
			error, result,
			"cannot %s: pool %s is full; trim or remove a volume, or add a device",
			doing, name);
	if (result == -EDQUOT)
		return error_set(
			error, -ENOSPC,
			"cannot %s: pool %s has too little free space to reserve all of it; make it smaller, leave out --reserve, or add a device",
			doing, name);
	if (pool->store.halt_cause)
		return error_set(
			error, -EIO,
			"cannot %s: pool %s has stopped writing, because %s; check its devices and start it again",
			doing, name, pool->store.halt_cause);
	return error_set(error, result,
			 "cannot %s: a device of pool %s failed; see 'shale pool status %s'", doing,
			 name, name);
}

int pool_enter(struct pool *pool, bool changes, struct error *error)
{
	if (pool->stopping)
		return pool_explain(pool, -ESHUTDOWN, "go on", error);
	if (changes && pool->store.read_only)
		return error_set(
			error, -EROFS, "pool %s is read-only: %s", pool->store.name,
			pool->read_only_cause
				?: "it was started so; start it again without --read-only");
	if (changes && pool->store.halted)
		return pool_explain(pool, -EIO, "change anything", error);
	countdown_add(&pool->calls);
	return 0;
}

int pool_leave(struct pool *pool, int result)
{
	countdown_done(&pool->calls);
	return result;
}

int pool_begin_change(struct pool *pool, struct error *error)
{
	const int result = pool_enter(pool, true, error);

	if (!result)
		turn_take(&pool->administration);
	return result;
}

int pool_end_change(struct pool *pool, int result)
{
	turn_release(&pool->administration);
	return pool_leave(pool, result);
}
