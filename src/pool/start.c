/* Start-up, clean or after a crash: a table of steps. No block is written before "claim". */
#include "pool/start.h"

#include "pool/assemble.h"
#include "pool/checkpoint.h"
#include "pool/load.h"
#include "pool/replay.h"
#include "pool/shelter.h"
#include "segment/allocate.h"
#include "util/log.h"
#include "volume/note.h"
#include "volume/space.h"

struct startup {
	struct pool *pool;
	struct device *const *devices;
	uint32_t count;
	struct assembly assembly;
	struct manifest manifest;
	struct replay replay;
	struct error *error;
	bool doubted;
};

static int find_members(struct startup *startup)
{
	struct assembly *const assembly = &startup->assembly;
	const int result = assemble_read(assembly, startup->devices, startup->count,
					 !startup->pool->store.read_only, startup->error);

	if (result)
		return result;
	if (!assembly->newest)
		return error_set(
			startup->error, -EUCLEAN,
			"pool %s has no checkpoint on these devices; if they are all that is left, run 'shale pool salvage' on them",
			assembly->findings[0].label.pool_name);
	return assemble_check_history(assembly, startup->error)
		       ?: assemble_members(startup->pool, assembly, &assembly->newest->root,
					   startup->error);
}

static uint32_t count_absent(const struct store *store)
{
	uint32_t absent = 0;

	for (uint32_t slot = 0; slot < store->slots; slot++)
		absent += store->members[slot].description.state != MEMBER_VACANT &&
			  !member_working(&store->members[slot]);
	return absent;
}

static int load(struct startup *startup)
{
	const struct store *const store = &startup->pool->store;
	const int result = load_checkpoint(startup->pool, &startup->manifest)
				   ?: replay_find_segments(startup->pool, &startup->manifest);

	if (result && count_absent(store))
		return error_set(
			startup->error, -EIO,
			"pool %s cannot read its checkpoint with %u of its devices missing; connect them, or if they are lost, run 'shale pool salvage' on the rest",
			store->name, count_absent(store));
	if (result)
		return error_set(
			startup->error, -EUCLEAN,
			"the checkpoint of pool %s is damaged; run 'shale pool salvage' on its devices",
			store->name);
	return 0;
}

/* Going on would give up for good what may be on a drive that is merely unplugged. */
static int judge_losses(struct startup *startup)
{
	struct pool *const pool = startup->pool;

	if (pool->settings.accept_loss || !replay_mark_doubtful(pool) || startup->doubted)
		return 0;
	startup->doubted = true;
	pool->store.read_only = true;
	pool->read_only_cause =
		"recent writes may be on the missing devices; connect them and start the pool again, or start it with --force to give those writes up";
	log_warning("pool %s is read-only: %s", pool->store.name, pool->read_only_cause);
	return 0;
}

/* A crash may leave every slot taken, the one for roots too. */
static void finish_active_zones(struct store *store)
{
	for (uint32_t slot = 0; slot < store->slots; slot++)
		member_finish_active_zones(&store->members[slot]);
}

/*
 * A finish changes what can be read past a zone's pointer, and may make a torn write look whole. So
 * it comes first, and recovery sees what any later salvage will.
 */
static int scan_tails(struct startup *startup)
{
	if (!startup->pool->store.read_only)
		finish_active_zones(&startup->pool->store);
	replay_scan(startup->pool, &startup->replay);
	/* More members may have gone meanwhile. */
	return judge_losses(startup);
}

/*
 * A missing member may hold a root one generation newer, that was never completed. The first write
 * levels the members that are here, and two more put them ahead of it.
 */
int start_claim(struct pool *pool, struct error *error)
{
	finish_active_zones(&pool->store);
	for (int left = count_absent(&pool->store) ? 3 : 1; left; left--)
		if (roots_write(pool))
			return error_set(
				error, -EIO,
				"the devices of pool %s cannot be written; check them, or start the pool with --read-only",
				pool->store.name);
	return 0;
}

void start_ready_zones(struct pool *pool)
{
	for (uint32_t slot = 0; slot < pool->store.slots; slot++)
		member_offer_all_zones(&pool->store.members[slot]);
	allocate_measure_groups(&pool->store);
}

/* Finishes what protection began, before a checkpoint forgets these segments. */
static void wipe_dead(struct store *store)
{
	list_for_each(link, &store->dead) {
		const struct segment *const segment = CONTAINER_OF(link, struct segment, link);

		if (segment->shape.placement.class != SEGMENT_METADATA &&
		    !segment->state.has_footer)
			segment_wipe(store, segment);
	}
}

/* A rebuild may have been cut short in them, and a salvage could not tell them from the column. */
static void wipe_stale_copies(struct store *store, const struct manifest *manifest)
{
	for (uint32_t i = 0; i < manifest->counts.grants; i++) {
		const struct column grant = manifest->grants[i];
		struct member *const member = &store->members[grant.slot];

		if (member_working(member) && grant.zone < member->description.zone_count &&
		    (member->zones[grant.zone] & (ZONE_STALE_COPY | ZONE_IN_USE)) ==
			    ZONE_STALE_COPY)
			segment_wipe_zone(store, grant);
	}
}

static int claim(struct startup *startup)
{
	struct pool *const pool = startup->pool;

	space_measure(&pool->set);
	if (pool->store.read_only) {
		start_ready_zones(pool);
		return 0;
	}

	const int result = start_claim(pool, startup->error);

	if (result)
		return result;
	pool->clean = false;
	replay_leap(pool);
	start_ready_zones(pool);
	wipe_dead(&pool->store);
	wipe_stale_copies(&pool->store, &startup->manifest);
	checkpoint_start(pool);
	return 0;
}

static int replay(struct startup *startup)
{
	struct pool *const pool = startup->pool;

	if (shelter_and_apply(pool, &startup->replay) && !pool->store.read_only &&
	    !pool->settings.accept_loss)
		return error_set(
			startup->error, -EIO,
			"pool %s cannot replay its journal, because part of a map is unreadable; check the devices, or run 'shale pool salvage' on them",
			pool->store.name);
	if (pool->store.read_only)
		note_drop_orphans(&pool->set);
	replay_finish(pool);
	return 0;
}

static int serve(struct startup *startup)
{
	return startup->pool->store.read_only ? 0
					      : pool_start_serving(startup->pool, startup->error);
}

int pool_open_borrowed(struct device *const *devices, uint32_t count,
		       const struct pool_settings *settings, struct pool **pool,
		       struct error *error)
{
	static int (*const steps[])(struct startup *) = { find_members, load,  judge_losses,
							  scan_tails,	claim, replay,
							  serve };
	struct startup startup = {
		.pool = pool_new(settings), .devices = devices, .count = count, .error = error
	};
	int result = 0;

	for (size_t step = 0; step < ARRAY_COUNT(steps) && !result; step++)
		result = steps[step](&startup);
	assemble_free(&startup.assembly);
	manifest_free(&startup.manifest);
	replay_free(&startup.replay);
	if (result)
		pool_free(startup.pool);
	*pool = result ? NULL : startup.pool;
	return result;
}

int pool_open(struct device *const *devices, uint32_t count, const struct pool_settings *settings,
	      struct pool **pool, struct error *error)
{
	const int result = pool_open_borrowed(devices, count, settings, pool, error);

	if (result)
		return result;
	(*pool)->owns_devices = true;
	for (uint32_t i = 0; i < count; i++) {
		bool member = false;

		for (uint32_t slot = 0; slot < (*pool)->store.slots; slot++)
			member |= (*pool)->store.members[slot].device == devices[i];
		if (!member)
			device_close(devices[i]);
	}
	return 0;
}
