#include "jobs/jobs.h"

#include "jobs/round.h"
#include "runtime/platform.h"
#include "segment/stream.h"
#include "volume/space.h"

#define IDLE_NS (3 * SECOND_NS)
#define RETRY_NS (30 * SECOND_NS)

/* How full a segment may be and still be cleaned. */
#define IDLE_PERCENT 50
#define ON_DEMAND_PERCENT 90
#define SHORT_PERCENT 97

#define E_REGION_MARGINS 4

void jobs_init(struct jobs *jobs, struct volume_set *set)
{
	*jobs = (struct jobs){ .set = set, .store = set->store };
	turn_init(&jobs->turn);
}

static bool anyone_waits(const struct store *store)
{
	for (uint8_t index = 0; index < MAX_GROUPS; index++)
		if (store->groups[index].space_waiters)
			return true;
	return !list_empty(&store->suspects);
}

static int space_round(struct jobs *jobs);

void jobs_attend(struct jobs *jobs)
{
	if (jobs->attending || !jobs->store->serving || jobs->store->halted || jobs->stopping)
		return;
	jobs->attending = true;
	if (!jobs->store->protecting)
		protect_round(jobs);
	space_round(jobs);
	jobs->attending = false;
}

void jobs_begin_step(struct jobs *jobs)
{
	jobs->step_began_ns = platform_now_ns();
}

void jobs_give_way(struct jobs *jobs)
{
	const bool contended =
		jobs->set->requests != jobs->step_requests && !anyone_waits(jobs->store);

	jobs->step_requests = jobs->set->requests;
	wait_ns(contended ? min_u64(platform_now_ns() - jobs->step_began_ns, SECOND_NS) : 0);
	jobs_attend(jobs);
	jobs_begin_step(jobs);
}

static int erase_round(struct jobs *jobs)
{
	struct volume_set *const set = jobs->set;

	if (!set->erasing_layers || platform_now_ns() < jobs->erase_retry_at_ns)
		return ROUND_IDLE;

	struct layer *layer = NULL;

	for (size_t i = 0; !layer; i++)
		layer = set->layers[i]->erasing ? set->layers[i] : NULL;
	if (layer_erase(set, layer))
		jobs->erase_retry_at_ns = platform_now_ns() + RETRY_NS;
	return ROUND_WORKED;
}

/* A round of whatever frees zones in a group that is short of them. */
static int relieve(struct jobs *jobs, uint8_t index)
{
	const struct selection selection = { .group = index,
					     .most_percent = SHORT_PERCENT,
					     .before_serial = UINT64_MAX };
	struct group *const group = &jobs->store->groups[index];
	int result = destage_round(jobs, &selection);

	clean_close_forgotten(jobs, index);

	if (result <= ROUND_IDLE && index != CACHE_GROUP &&
	    space_crowded_by_tiers(jobs->set, index))
		result = tier_evict_round(jobs, index);
	if (result <= ROUND_IDLE && index != CACHE_GROUP)
		result = balance_round(jobs, index) ?: clean_round(jobs, &selection);
	if (result == ROUND_WORKED || !group->space_waiters || jobs->attending ||
	    group->reclaimable_zones > group->user_floor)
		return result;
	if (clean_make_room(jobs, index) != ROUND_WORKED && convert_round(jobs) != ROUND_WORKED &&
	    group->reclaimable_zones <= group->user_floor) {
		group->exhaustions++;
		group->fruitless_rounds = 0;
		condition_broadcast(&jobs->store->progress);
		task_yield();
	}
	return ROUND_WORKED;
}

/* A journal in a group's own zones is kept short, but an E-region is of use only if it is long. */
static int trim_journal(struct jobs *jobs, uint8_t index, uint32_t margin_zones)
{
	uint64_t live_blocks;
	const uint32_t backlog = destage_backlog(jobs->store, index, &live_blocks);
	const struct selection selection = { .group = index,
					     .most_percent = 100,
					     .before_serial = UINT64_MAX,
					     .unhurried =
						     backlog <= E_REGION_MARGINS * margin_zones };

	return backlog > margin_zones ? destage_round(jobs, &selection) : ROUND_IDLE;
}

static int tend_group(struct jobs *jobs, uint8_t index)
{
	const struct group *const group = &jobs->store->groups[index];
	struct account *const account = space_account(jobs->set, index);
	int result = ROUND_IDLE;

	if (group->free_zones <= allocate_hard_floor(group) +
					 account->margin_zones / (index == CACHE_GROUP ? 2 : 8) &&
	    group->reclaimable_zones > group->free_zones)
		store_want_checkpoint(jobs->store);
	if (group->reclaimable_zones <= group->user_floor + account->margin_zones) {
		account->being_relieved = true;
		result = relieve(jobs, index);
	} else if (index != CACHE_GROUP) {
		result = trim_journal(jobs, index, account->margin_zones);
	}
	account->being_relieved &= result == ROUND_WORKED;
	return result;
}

/* Every group gets its round, so that none starves another. */
static int space_round(struct jobs *jobs)
{
	bool worked = false;

	for (uint8_t index = MAX_GROUPS; index-- > 0;)
		if (jobs->store->groups[index].description.name[0])
			worked |= tend_group(jobs, index) == ROUND_WORKED;
	return worked ? ROUND_WORKED : ROUND_IDLE;
}

static int cache_round(struct jobs *jobs)
{
	return read_cache_tend(jobs->store) ? ROUND_WORKED : ROUND_IDLE;
}

static int reclaim_round(struct jobs *jobs)
{
	return erase_round(jobs) ?: merge_round(jobs);
}

/* Each gets its round, so that none starves another. */
static bool urgent_round(struct jobs *jobs)
{
	static int (*const rounds[])(struct jobs *) = { protect_round, reclaim_round,
							space_round,   destage_resident_round,
							cache_round,   repair_round,
							convert_round, tier_round };
	bool worked = false;

	for (size_t i = 0; i < ARRAY_COUNT(rounds); i++)
		worked |= rounds[i](jobs) == ROUND_WORKED;
	return worked;
}

static bool idle_round(struct jobs *jobs)
{
	const struct selection selection = { .group = SELECT_ANY_GROUP,
					     .most_percent = IDLE_PERCENT,
					     .before_serial = UINT64_MAX };
	struct selection gently = selection;

	gently.unhurried = true;
	if (destage_round(jobs, &selection) == ROUND_WORKED ||
	    clean_round(jobs, &gently) == ROUND_WORKED || repair_footer_round(jobs) == ROUND_WORKED)
		return true;
	if (jobs->store->dead_segments || jobs->store->replay_blocks)
		store_want_checkpoint(jobs->store);
	resident_trim(jobs->store);
	return false;
}

static void sleep_until_needed(struct jobs *jobs, bool tidy)
{
	const struct volume_set *const set = jobs->set;
	const uint64_t now_ns = platform_now_ns();
	uint64_t due_ns = jobs->tiers_due_ns ?: UINT64_MAX;

	if (!tidy || set->conversions_wanted || set->merges_wanted)
		due_ns = min_u64(due_ns, now_ns + IDLE_NS);
	if (due_ns == UINT64_MAX)
		condition_wait(&jobs->store->attention);
	else
		condition_wait_for(&jobs->store->attention, due_ns - min_u64(due_ns, now_ns));
}

static void run(void *argument)
{
	struct jobs *const jobs = argument;
	struct store *const store = jobs->store;
	uint64_t requests = jobs->set->requests, quiet_since_ns = platform_now_ns();
	bool tidy = false; /* the idle work is done, and nothing has happened since */

	while (!jobs->stopping && !store->halted) {
		turn_take(&jobs->turn);
		if (requests != jobs->set->requests) {
			requests = jobs->set->requests;
			quiet_since_ns = platform_now_ns();
			tidy = false;
		}

		bool worked = urgent_round(jobs);

		if (!worked && !tidy && platform_now_ns() - quiet_since_ns >= IDLE_NS) {
			worked = idle_round(jobs);
			tidy = !worked;
		}
		turn_release(&jobs->turn);
		if (worked)
			wait_briefly();
		else if (jobs->stopping || store->halted)
			break;
		else if (anyone_waits(store))
			condition_wait_for(&store->attention, 10 * MILLISECOND_NS);
		else if (store->repair_wanted)
			continue;
		else
			sleep_until_needed(jobs, tidy);
	}

	countdown_done(&jobs->task);
}

void jobs_start(struct jobs *jobs)
{
	countdown_add(&jobs->task);
	wait_spawn(run, jobs);
}

void jobs_stop(struct jobs *jobs)
{
	jobs->cancelled = jobs->stopping = true;
	condition_broadcast(&jobs->store->attention);
	countdown_wait(&jobs->task);
	platform_free(jobs->plan.ranges);
	jobs->plan = (struct home_plan){ 0 };
}

/* Runs rounds in the caller's task, taking turns with the background work. */
static int repeat(struct jobs *jobs, int (*round)(struct jobs *, const struct selection *),
		  const struct selection *selection, const uint64_t *counter,
		  struct job_progress *progress)
{
	const uint64_t start = *counter;
	int result = ROUND_WORKED;

	while (result == ROUND_WORKED) {
		turn_take(&jobs->turn);
		if (jobs->cancelled)
			result = -ESHUTDOWN;
		else
			result = jobs->store->halted ? -EIO : round(jobs, selection);
		turn_release(&jobs->turn);
		progress->done_blocks = min_u64(*counter - start, progress->total_blocks);
	}
	return result ?: store_checkpoint(jobs->store);
}

static int erase_any(struct jobs *jobs, const struct selection *selection)
{
	(void)selection;
	return erase_round(jobs);
}

static int reclaim_any(struct jobs *jobs, const struct selection *selection)
{
	(void)selection;
	return reclaim_round(jobs);
}

int jobs_erase(struct jobs *jobs)
{
	struct job_progress progress = { 0 };

	return repeat(jobs, erase_any, NULL, &jobs->moved_blocks[MOVE_TO_FREE_SPACE], &progress);
}

/* By the table, because a segment that is still being opened is in no list of streams. */
static void close_journal(struct store *store, uint64_t serial)
{
	for (uint32_t id = 0; id < store->table.capacity; id++) {
		struct segment *const segment = store->table.segments[id];

		if (segment && segment->open && segment->shape.serial < serial &&
		    segment->shape.placement.class == SEGMENT_JOURNAL)
			stream_close_segment(store, segment);
	}
}

/* Returns whether the journal still has a segment from before `serial` that is not dead. */
static bool journal_remains(struct store *store, uint64_t serial, bool *applying)
{
	bool remains = false;

	*applying = false;
	for (uint32_t id = 0; id < store->table.capacity; id++) {
		struct segment *const segment = store->table.segments[id];

		if (!segment || segment->shape.placement.class != SEGMENT_JOURNAL ||
		    segment->shape.serial >= serial)
			continue;
		*applying |= segment->unapplied_from != POSITION_NONE ||
			     (segment->state.suspect_from != POSITION_NONE && !store->halted);
		remains |= !segment->open &&
			   (segment->state.live_blocks || segment->state.zeroed_blocks);
		segment->retry_at_ns = 0;
	}
	return remains;
}

int jobs_drain(struct jobs *jobs, struct job_progress *progress)
{
	const struct selection selection = { .group = SELECT_ANY_GROUP,
					     .most_percent = 100,
					     .before_serial = jobs->store->next_serial };
	bool applying;

	close_journal(jobs->store, selection.before_serial);
	while (journal_remains(jobs->store, selection.before_serial, &applying), applying)
		condition_wait_for(&jobs->store->attention, MILLISECOND_NS);
	destage_backlog(jobs->store, SELECT_ANY_GROUP, &progress->total_blocks);

	const int result =
		repeat(jobs, destage_round, &selection, &jobs->destaged_blocks, progress);

	return result
		       ?: (journal_remains(jobs->store, selection.before_serial, &applying) ? -EIO
											    : 0);
}

static bool mostly_garbage(const struct segment *segment, const void *context)
{
	(void)context;
	return segment->shape.placement.class == SEGMENT_DATA &&
	       segment_weight(segment) < segment->state.length / 2 &&
	       segment->state.length > shape_blocks(&segment->shape) / 8;
}

int jobs_clean(struct jobs *jobs, struct job_progress *progress)
{
	const struct selection selection = { .group = SELECT_ANY_GROUP,
					     .most_percent = ON_DEMAND_PERCENT,
					     .before_serial = jobs->store->next_serial };

	layer_prune_again(jobs->set);

	const int result = jobs->set->merges_wanted
				   ? repeat(jobs, reclaim_any, NULL,
					    &jobs->moved_blocks[MOVE_TO_FREE_SPACE], progress)
				   : 0;

	if (result)
		return result;
	stream_close_all(jobs->store, mostly_garbage, NULL);
	progress->total_blocks = clean_backlog(jobs, &selection);
	return repeat(jobs, clean_round, &selection, &jobs->moved_blocks[MOVE_TO_FREE_SPACE],
		      progress);
}
