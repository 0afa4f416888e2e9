#include "pool/logbook/keeper.h"

#include "pool/logbook.h"
#include "pool/logbook/pages.h"
#include "runtime/platform.h"
#include "volume/loss/probe.h"

#define LEAST_REST_NS SECOND_NS
#define REST_PER_REVIEW 10

static void keep_probing(void *argument)
{
	struct pool *const pool = argument;
	struct keeper *const keeper = &pool->logbook.keeper;

	while (!keeper->stopping) {
		keeper->probing = probe_is_due(&pool->set);
		if (keeper->probing) {
			probe_listed(&pool->set, &keeper->stopping);
			continue;
		}
		condition_broadcast(&pool->logbook.changed);
		losses_await(&pool->set);
	}
	countdown_done(&keeper->tasks);
}

static void review(struct pool *pool)
{
	struct keeper *const keeper = &pool->logbook.keeper;
	const uint64_t findings = losses_findings(&pool->set);
	struct loss_report report = { 0 };

	keeper->review_due = keeper->review_awaited = false;
	keeper->reviewed_changes = losses_changes(&pool->set);
	keeper->reviews_begun++;
	loss_report_make(&report, &pool->set, &keeper->stopping);

	const bool mended = keeper->report.lost_blocks && !keeper->stopping;

	loss_report_free(&keeper->report);
	keeper->report = report;
	keeper->reviewed_findings = findings;
	keeper->reviews_done++;
	if (mended && !keeper_knows_of_loss(pool))
		store_report(&pool->store, "loss-removed", NULL,
			     "no data is known to be lost any more");
	condition_broadcast(&pool->logbook.changed);
}

/* A long list takes long to review and to save, and may change with every failed read. */
static void rest_after_review(struct keeper *keeper, uint64_t took_ns)
{
	if (!keeper->review_awaited && !keeper->stopping)
		condition_wait_for(&keeper->asked,
				   max_u64(took_ns * REST_PER_REVIEW, LEAST_REST_NS));
}

static void keep_reviewing(void *argument)
{
	struct pool *const pool = argument;
	struct keeper *const keeper = &pool->logbook.keeper;

	while (!keeper->stopping) {
		const uint64_t began_ns = platform_now_ns();

		if (!keeper->review_due && keeper->reviewed_changes == losses_changes(&pool->set)) {
			losses_await(&pool->set);
			continue;
		}
		if (keeper->checked_membership != store_membership_changes(&pool->store))
			losses_recheck(&pool->set);
		keeper->checked_membership = store_membership_changes(&pool->store);
		review(pool);
		if (pool->logbook.paged_loss_changes != losses_changes(&pool->set) &&
		    store_is_serving(&pool->store))
			store_want_checkpoint(&pool->store);
		rest_after_review(keeper, platform_now_ns() - began_ns);
	}
	countdown_done(&keeper->tasks);
}

void keeper_start(struct pool *pool)
{
	struct keeper *const keeper = &pool->logbook.keeper;

	keeper->checked_membership = store_membership_changes(&pool->store);
	if (!losses_count(&pool->set))
		keeper->reviewed_changes = losses_changes(&pool->set);
	countdown_add(&keeper->tasks);
	wait_spawn(keep_probing, pool);
	countdown_add(&keeper->tasks);
	wait_spawn(keep_reviewing, pool);
	keeper->started = true;
}

void keeper_stop(struct pool *pool)
{
	struct keeper *const keeper = &pool->logbook.keeper;

	keeper->stopping = true;
	losses_wake(&pool->set);
	condition_broadcast(&keeper->asked);
	condition_broadcast(&pool->logbook.changed);
	countdown_wait(&keeper->tasks);
	loss_report_free(&keeper->report);
}

/* Returns false, without waiting, if the caller is to give up. */
static bool await_logbook(struct pool *pool, uint64_t deadline_ns)
{
	const struct keeper *const keeper = &pool->logbook.keeper;
	const uint64_t now_ns = platform_now_ns();

	if (now_ns >= deadline_ns || !keeper->started || keeper->stopping)
		return false;
	if (deadline_ns == UINT64_MAX)
		condition_wait(&pool->logbook.changed);
	else
		condition_wait_for(&pool->logbook.changed, deadline_ns - now_ns);
	return true;
}

void keeper_await_probes(struct pool *pool, uint64_t deadline_ns)
{
	losses_wake(&pool->set);
	while ((pool->logbook.keeper.probing || probe_is_due(&pool->set)) &&
	       await_logbook(pool, deadline_ns))
		continue;
}

void keeper_await_review(struct pool *pool, uint64_t deadline_ns)
{
	struct keeper *const keeper = &pool->logbook.keeper;
	const uint64_t begun = keeper->reviews_begun;

	if (!losses_count(&pool->set) && keeper->reviewed_changes == losses_changes(&pool->set) &&
	    keeper->reviews_done == begun)
		return;
	keeper->review_due = keeper->review_awaited = true;
	losses_wake(&pool->set);
	condition_broadcast(&keeper->asked);
	while (keeper->reviews_done <= begun && await_logbook(pool, deadline_ns))
		continue;
}

static void save(struct pool *pool, uint64_t deadline_ns)
{
	struct store *const store = &pool->store;
	const uint64_t begun = store_checkpoints_begun(store);

	if (!store_is_serving(store) || store_halted(store))
		return;
	store_want_checkpoint(store);
	while (pool->logbook.saved.checkpoint <= begun && !store_halted(store) &&
	       await_logbook(pool, deadline_ns))
		continue;
}

/* The probes get half of the time, so that what they have found by then is reviewed. */
int pool_update_logbook(struct pool *pool, uint64_t deadline_ns, struct error *error)
{
	const uint64_t now_ns = platform_now_ns();
	const int result = pool_enter(pool, false, error);

	if (result)
		return result;
	keeper_await_probes(pool, now_ns + (deadline_ns - min_u64(deadline_ns, now_ns)) / 2);
	keeper_await_review(pool, deadline_ns);

	const struct logbook_stamp stamp = logbook_stamp(pool);

	if (stamp.loss_changes != pool->logbook.saved.loss_changes ||
	    stamp.errors != pool->logbook.saved.errors)
		save(pool, deadline_ns);
	return pool_leave(pool, 0);
}

int pool_save_history(struct pool *pool, uint64_t number, uint64_t deadline_ns, struct error *error)
{
	const int result = pool_enter(pool, false, error);

	if (result)
		return result;
	if (pool->logbook.saved.entries < number)
		save(pool, deadline_ns);
	return pool_leave(pool, 0);
}

bool keeper_knows_of_loss(const struct pool *pool)
{
	const struct keeper *const keeper = &pool->logbook.keeper;

	return keeper->report.lost.count || losses_unlisted(&pool->set) ||
	       keeper->reviewed_findings != losses_findings(&pool->set);
}

void pool_get_losses(const struct pool *pool, struct pool_losses *losses)
{
	const struct keeper *const keeper = &pool->logbook.keeper;

	*losses = (struct pool_losses){
		.any = keeper_knows_of_loss(pool),
		.partial = keeper->report.partial || losses_unlisted(&pool->set) ||
			   keeper->reviewed_findings != losses_findings(&pool->set),
		.bytes = keeper->report.lost_blocks * BLOCK_BYTES,
		.range_count = (uint32_t)keeper->report.lost.count,
		.doubt_count = (uint32_t)keeper->report.doubts.count,
	};
}

static bool name_volume(const struct pool *pool, const struct loss_row *row,
			char name[FULL_NAME_BYTES])
{
	const struct volume *const volume = loss_row_volume(&pool->set, row);

	if (volume)
		volume_full_name(volume_description(volume), name);
	return volume != NULL;
}

bool pool_get_loss(const struct pool *pool, uint32_t index, struct pool_loss *loss)
{
	const struct loss_row *const row = &pool->logbook.keeper.report.lost.rows[index];

	loss->offset_bytes = row->address * BLOCK_BYTES;
	loss->bytes = row->blocks * BLOCK_BYTES;
	loss->exact = row->exact;
	return name_volume(pool, row, loss->volume);
}

bool pool_get_doubt(const struct pool *pool, uint32_t index, struct pool_doubt *doubt)
{
	const struct loss_row *const row = &pool->logbook.keeper.report.doubts.rows[index];

	doubt->current_until = row->current_until;
	return name_volume(pool, row, doubt->volume);
}

int pool_clear(struct pool *pool, const struct uuid *device, struct error *error)
{
	struct member *only = NULL;
	int result = pool_enter(pool, true, error);

	if (result)
		return result;
	result = device ? pool_find_member(pool, device, &only, error) : 0;
	if (result)
		return pool_leave(pool, result);
	for (uint32_t slot = 0; slot < store_slots(&pool->store); slot++)
		if (!only || only == store_member(&pool->store, slot))
			member_clear_errors(store_member(&pool->store, slot));
	if (!only)
		losses_forget(&pool->set, LOSS_OF_WRITES);
	return pool_leave(pool, pool_explain(pool, store_checkpoint(&pool->store),
					     "clear the error counts", error));
}
