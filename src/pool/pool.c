/* A pool's life in memory, from pool_new() to pool_free(). */
#include "pool/checkpoint/checkpoint.h"
#include "pool/checkpoint/roots.h"
#include "pool/logbook.h"
#include "pool/logbook/history.h"
#include "pool/logbook/keeper.h"
#include "pool/logbook/pages.h"
#include "runtime/platform.h"
#include "segment/setup.h"
#include "segment/suspect.h"
#include "segment/write/resume.h"
#include "space/space.h"
#include "store/health.h"
#include "volume/note.h"

#define DEFAULT_CHECKPOINT_BYTES (512 * MIB)
#define SMALL_CATALOG_MEMBERS 3
#define LEAST_MEMORY_BYTES (256 * KIB)
#define LEAST_CHECKPOINT_BYTES (64 * KIB)

static void pass_on_event(struct store *store, const char *kind, const struct member *member,
			  const char *text)
{
	struct pool *const pool = CONTAINER_OF(store, struct pool, store);
	const struct pool_event event = { kind, member ? &member_description(member)->uuid : NULL,
					  text };

	pool_note_event(pool, kind, text);
	if (pool->settings.event)
		pool->settings.event(pool->settings.event_context, &event);
}

struct pool *pool_new(const struct pool_settings *settings)
{
	struct pool *const pool = wait_allocate(sizeof(*pool));
	const uint64_t memory_bytes =
		max_u64(settings->memory_bytes ?: POOL_DEFAULT_MEMORY_BYTES, LEAST_MEMORY_BYTES);
	/* Replay keeps an entry in memory for each block written since the checkpoint. */
	const uint64_t checkpoint_bytes = max_u64(
		settings->checkpoint_bytes ?: min_u64(DEFAULT_CHECKPOINT_BYTES, 4 * memory_bytes),
		LEAST_CHECKPOINT_BYTES);

	pool->strand = strand_current;
	pool->settings = *settings;
	logbook_init(pool);
	store_init(&pool->store,
		   &(struct store_settings){ settings->read_only, settings->zone_append,
					     memory_bytes, checkpoint_bytes, pass_on_event });
	setup_segments(&pool->store, &pool->segments, memory_bytes);
	space_init(&pool->store);
	volume_set_init(&pool->set, &pool->store);
	if (settings->small_catalog)
		catalog_limit_members(&pool->set, SMALL_CATALOG_MEMBERS);
	pool->scheduler = jobs_new(&pool->set);
	turn_init(&pool->administration);
	turn_init(&pool->checkpoint_turn);
	for (uint32_t job = 0; job < POOL_JOBS; job++)
		turn_init(&pool->job_turns[job]);
	for (uint32_t slot = 0; slot < MAX_MEMBERS; slot++)
		turn_init(&pool->root_log_turns[slot]);
	heartbeat_init(pool);
	return pool;
}

void pool_set_memory(struct pool *pool, uint64_t memory_bytes)
{
	memory_bytes = max_u64(memory_bytes, LEAST_MEMORY_BYTES);
	strand_enter(pool->strand);
	store_set_memory(&pool->store, memory_bytes);
	setup_set_memory(&pool->store, memory_bytes);
	strand_leave();
}

void pool_notice_removal(struct pool *pool, const struct uuid *device)
{
	strand_enter(pool->strand);
	for (uint32_t slot = 0; slot < store_slots(&pool->store); slot++) {
		struct member *const member = store_member(&pool->store, slot);

		if (member_readable(member) &&
		    uuid_equal(&member_description(member)->uuid, device)) {
			member_device(member)->vanished = true;
			health_note(member, DEVICE_READ, -ENODEV);
		}
	}
	strand_leave();
}

int pool_start_serving(struct pool *pool, struct error *error)
{
	int result = store_checkpoint(&pool->store);

	if (!result) {
		store_start_serving(&pool->store);
		jobs_start(pool->scheduler);
		result = suspect_await_relocation(&pool->store);
		note_drop_orphans(&pool->set);
		note_refresh(&pool->set);
	}
	return pool_explain(pool, result, "start", error);
}

static void stop_tasks(struct pool *pool)
{
	store_halt(&pool->store, -ESHUTDOWN, NULL);
	keeper_stop(pool);
	jobs_stop(pool->scheduler);
	checkpoint_stop(pool);
	heartbeat_await_beats(pool);
}

void pool_free(struct pool *pool)
{
	struct device *devices[MAX_MEMBERS];

	stop_tasks(pool);
	for (uint32_t slot = 0; slot < MAX_MEMBERS; slot++)
		devices[slot] =
			pool->owns_devices ? member_device(store_member(&pool->store, slot)) : NULL;
	jobs_free(pool->scheduler);
	history_free(pool);
	side_table_free(&pool->compactions);
	side_table_free(&pool->layer_extensions);
	side_table_free(&pool->segment_extensions);
	volume_set_free(&pool->set);
	setup_free_segments(&pool->store);
	heartbeat_stop(pool);
	space_free(&pool->store);
	for (uint32_t slot = 0; slot < store_slots(&pool->store); slot++)
		member_free(store_member(&pool->store, slot));
	store_free(&pool->store);
	platform_free(pool->frozen_buffer);
	platform_free(pool);
	for (uint32_t slot = 0; slot < MAX_MEMBERS; slot++)
		device_close(devices[slot]);
}

/* Requests and calls may need the jobs and checkpoints in order to end, so those go last. */
static void quiesce(struct pool *pool)
{
	pool->stopping = pool->logbook.scrubber.interrupted = true;
	jobs_cancel(pool->scheduler);
	store_note_progress(&pool->store);
	keeper_stop(pool);
	countdown_wait(&pool->calls);
	volume_set_drain(&pool->set);
	jobs_stop(pool->scheduler);
}

int pool_stop(struct pool *pool, struct error *error)
{
	int result = 0;

	strand_enter(pool->strand);
	quiesce(pool);
	if (!store_is_read_only(&pool->store)) {
		if (!store_halted(&pool->store))
			resume_prepare(&pool->store);
		pool->clean = true;
		result = store_checkpoint(&pool->store);
		checkpoint_stop(pool);
		heartbeat_release(pool);
	}
	if (result)
		error_set(
			error, result,
			"pool %s has stopped without its last checkpoint, because %s; it will recover when it next starts",
			store_name(&pool->store),
			store_halt_cause(&pool->store) ?: "its devices failed");
	pool_free(pool);
	strand_leave();
	return result;
}

/* One command, unless the drive refuses it: a disk has 100,000 zones. */
static void empty_zones(struct member *member)
{
	if (!device_command(member_device(member), DEVICE_RESET_ALL, 0))
		return;
	for (uint32_t zone = LABEL_ZONES; zone < member_zone_count(member); zone++)
		if (member_working(member) && !member_zone_is(member, zone, ZONE_BLANK))
			member_reset_zone(member, zone);
}

int pool_destroy(struct pool *pool, struct error *error)
{
	int result =
		pool->settings.read_only
			? error_set(
				  error, -EROFS,
				  "pool %s was started read-only, so it is stopped but not destroyed",
				  store_name(&pool->store))
			: 0;

	strand_enter(pool->strand);
	quiesce(pool);
	stop_tasks(pool);
	heartbeat_stop(pool);
	if (pool->heartbeat.displaced)
		result = error_set(error, -EBUSY, "pool %s is stopped but not destroyed: %s",
				   store_name(&pool->store), pool->heartbeat.cause);

	const bool erases = !result;

	for (uint32_t slot = 0; slot < store_slots(&pool->store) && erases; slot++) {
		struct member *const member = store_member(&pool->store, slot);

		if (member_working(member) && !member_device(member)->geometry.software_zones)
			empty_zones(member);
		if (member_readable(member) && roots_erase(member_device(member)))
			result = error_set(
				error, -EIO,
				"cannot erase the label of %s; wipe it before it is used again",
				member_name(member));
	}
	pool_free(pool);
	strand_leave();
	return result;
}
