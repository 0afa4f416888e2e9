/* Start-up, clean or after a crash: a table of steps. No data is written before "claim". */
#include "pool/recovery/start.h"

#include "pool/checkpoint/checkpoint.h"
#include "pool/hosts/takeover.h"
#include "pool/logbook/keeper.h"
#include "pool/logbook/scrubber.h"
#include "pool/recovery/load.h"
#include "pool/recovery/relocate.h"
#include "pool/recovery/replay.h"
#include "segment/release.h"
#include "segment/write/resume.h"
#include "segment/write/stream.h"
#include "store/health.h"
#include "store/mark.h"
#include "util/log.h"
#include "volume/account.h"
#include "volume/note.h"

struct startup {
	struct pool *pool;
	struct device *const *devices;
	uint32_t count;
	struct assembly assembly;
	struct manifest manifest;
	struct replay replay;
	struct error *error;
	bool doubted;
	bool may_begin_again, begins_again;
};

static int find_members(struct startup *startup)
{
	struct assembly *const assembly = &startup->assembly;
	const int result = takeover_assemble(assembly, startup->devices, startup->count,
					     &startup->pool->settings, startup->error);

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

	for (uint32_t slot = 0; slot < store_slots(store); slot++)
		absent += member_state(store_member(store, slot)) != MEMBER_VACANT &&
			  !member_working(store_member(store, slot));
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
			store_name(store), count_absent(store));
	if (result)
		return error_set(
			startup->error, -EUCLEAN,
			"the checkpoint of pool %s is damaged; run 'shale pool salvage' on its devices",
			store_name(store));
	return 0;
}

/* Going on would give up for good what may be on a drive that is merely unplugged. */
static int judge_losses(struct startup *startup)
{
	struct pool *const pool = startup->pool;

	if (!replay_mark_doubtful(pool) || startup->doubted)
		return 0;
	if (pool->settings.accept_loss) {
		replay_give_up_doubtful(pool);
		return 0;
	}
	startup->doubted = true;
	store_make_read_only(&pool->store);
	pool->read_only_cause =
		"recent writes may be on the missing devices; connect them and start the pool again, or start it with --force to give those writes up";
	log_warning("pool %s is read-only: %s", store_name(&pool->store), pool->read_only_cause);
	return 0;
}

static int scan_tails(struct startup *startup)
{
	replay_scan(startup->pool, &startup->replay);
	mark(MARK_TAILS_SCANNED);
	/* More members may have gone meanwhile. */
	return judge_losses(startup);
}

/* One that was away while a feature was turned on may take no data until its labels list it. */
static void fail_outdated_members(struct pool *pool)
{
	for (uint32_t slot = 0; slot < store_slots(&pool->store); slot++) {
		struct member *const member = store_member(&pool->store, slot);

		if (member_working(member) &&
		    roots_labelled_features(pool, member) < pool->features.count &&
		    health_can_spare(member))
			health_lose_member(member, MEMBER_FAILED, "its labels cannot be written");
	}
}

/*
 * A missing member may hold a root one generation newer, that was never completed. The first write
 * levels the members that are here, and two more put them ahead of it.
 */
int start_claim(struct pool *pool, struct error *error)
{
	if (heartbeat_start(pool, error))
		return -EBUSY;
	/* A crash may leave every slot taken, those for roots too. */
	stream_keep_budgets(&pool->store);
	for (int left = count_absent(&pool->store) ? 3 : 1; left; left--)
		if (roots_write(pool))
			return error_set(
				error, -EIO,
				"the devices of pool %s cannot be written; check them, or start the pool with --read-only",
				store_name(&pool->store));
	fail_outdated_members(pool);
	return 0;
}

void start_ready_zones(struct pool *pool)
{
	for (uint32_t slot = 0; slot < store_slots(&pool->store); slot++)
		member_offer_all_zones(store_member(&pool->store, slot));
}

/* Finishes what tail relocation began, before a checkpoint forgets these segments. */
static void wipe_dead(struct store *store)
{
	table_for_each_dead(segment, store) {
		if (segment_role(segment) != SEGMENT_METADATA &&
		    !segment_state(segment)->has_footer)
			release_wipe_segment(store, segment);
	}
}

/* A rebuild may have been cut short in them, and a salvage could not tell them from the column. */
static void wipe_stale_copies(struct store *store, const struct manifest *manifest)
{
	for (uint32_t i = 0; i < manifest->counts.grants; i++) {
		const struct column grant = manifest->grants[i];
		struct member *const member = store_member(store, grant.slot);

		if (member_working(member) && grant.zone < member_zone_count(member) &&
		    member_zone_is(member, grant.zone, ZONE_STALE_COPY) &&
		    !member_zone_is(member, grant.zone, ZONE_IN_USE))
			release_wipe_zone(store, grant);
	}
}

static int claim(struct startup *startup)
{
	struct pool *const pool = startup->pool;

	account_declare(&pool->set);
	if (store_is_read_only(&pool->store)) {
		start_ready_zones(pool);
		return 0;
	}

	const int result = start_claim(pool, startup->error);

	if (result)
		return result;
	mark(MARK_POOL_CLAIMED);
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
	const int result = relocate_and_apply(pool, &startup->replay, startup->may_begin_again);

	startup->begins_again = result == -EAGAIN;
	if (startup->begins_again)
		return result;
	if (result && !store_is_read_only(&pool->store) && !pool->settings.accept_loss)
		return error_set(
			startup->error, -EIO,
			"pool %s cannot replay its journal, because part of a map is unreadable; check the devices, or run 'shale pool salvage' on them",
			store_name(&pool->store));
	if (store_is_read_only(&pool->store))
		note_drop_orphans(&pool->set);
	mark(MARK_JOURNAL_REPLAYED);
	if (startup->manifest.clean && !store_is_read_only(&pool->store))
		resume_streams(&pool->store);
	replay_finish(pool);
	return 0;
}

static int serve(struct startup *startup)
{
	return store_is_read_only(&startup->pool->store)
		       ? 0
		       : pool_start_serving(startup->pool, startup->error);
}

static int run_steps(struct startup *startup)
{
	static int (*const steps[])(struct startup *) = { find_members, load,  judge_losses,
							  scan_tails,	claim, replay,
							  serve };
	int result = 0;

	for (size_t step = 0; step < ARRAY_COUNT(steps) && !result; step++)
		result = steps[step](startup);
	assemble_free(&startup->assembly);
	manifest_free(&startup->manifest);
	replay_free(&startup->replay);
	if (result)
		pool_free(startup->pool);
	return result;
}

/*
 * To begin again is as safe as a crash at that point. Each member that goes may call for it once.
 */
int pool_open_borrowed(struct device *const *devices, uint32_t count,
		       const struct pool_settings *settings, struct pool **pool,
		       struct error *error)
{
	struct startup startup;
	uint32_t attempts = 0;
	int result;

	do {
		startup = (struct startup){ .pool = pool_new(settings),
					    .devices = devices,
					    .count = count,
					    .error = error,
					    .may_begin_again = attempts++ < MAX_PARITY };
		result = run_steps(&startup);
	} while (startup.begins_again);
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

		for (uint32_t slot = 0; slot < store_slots(&(*pool)->store); slot++)
			member |= member_device(store_member(&(*pool)->store, slot)) == devices[i];
		if (!member)
			device_close(devices[i]);
	}
	keeper_start(*pool);
	scrubber_resume(*pool);
	return 0;
}
