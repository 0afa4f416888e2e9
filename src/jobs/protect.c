/*
 * Writes that may lack their redundancy, after a crash or a lapse, are copied to new segments, and
 * their own segment is cut short before them. Flushes wait until a checkpoint has recorded that.
 */
#include "jobs/round.h"
#include "segment/rows.h"
#include "segment/stream.h"

#define MOST_ATTEMPTS 8

/* After a checkpoint that holds them, and has nothing in them. */
static void wipe_abandoned(struct store *store)
{
	for (uint32_t id = 0; id < store->table.capacity; id++) {
		struct segment *const segment = store->table.segments[id];

		if (!segment || !segment->to_be_wiped)
			continue;
		store_await_reads(store);
		if (segment->pins == 1 && segment_is_dead(segment) && !store->halted)
			segment_wipe(store, segment);
		segment->to_be_wiped = false;
		store->abandoned_segments--;
		segment_unpin(store, segment);
	}
}

/* Abandoned segments usually wait for the round's end, but their zones may be needed before. */
static bool make_room(struct jobs *jobs, uint8_t group)
{
	if (clean_make_room(jobs, group) == ROUND_WORKED)
		return true;
	if (!jobs->store->abandoned_segments || store_checkpoint(jobs->store))
		return false;
	wipe_abandoned(jobs->store);
	return true;
}

/* Cleaning may work, and yet gain nothing, so it gets only so many rounds. */
static int move_making_room(struct jobs *jobs, struct move wanted, uint32_t rounds)
{
	for (;;) {
		struct move move = wanted;
		const int result = round_move(jobs, &move);

		if (result != -ENOSPC || !rounds-- || !make_room(jobs, move.full_group))
			return result;
	}
}

int protect_copy_tail(struct jobs *jobs, struct segment *segment, struct move_ledger *ledger)
{
	struct move move = { .sources = { segment },
			     .source_count = 1,
			     .from = segment->state.suspect_from,
			     .ledger = ledger,
			     .temperature = TEMPERATURE_FRESH };
	int result = -EAGAIN;

	if (move.from >= segment->state.length)
		return 0;
	for (uint32_t attempt = 0; attempt < MOST_ATTEMPTS && result == -EAGAIN; attempt++) {
		move.purpose = PURPOSE_DESTAGE;
		result = move_making_room(jobs, move, 4 * jobs->store->table.capacity);
		move.purpose = PURPOSE_CLEAN;
		if (result == -ENOSPC)
			result = move_making_room(jobs, move, 0);
	}
	return result;
}

/*
 * Past the end may lie a write that failed, or appends that a crash cut off. Recovery will not show
 * it, but a salvage, which does not know where segments end, would. So the segment is emptied if
 * there is room, and then wiped.
 */
static void abandon(struct jobs *jobs, struct segment *segment)
{
	const struct move move = { .reason = MOVE_TO_REPAIR,
				   .sources = { segment },
				   .source_count = 1,
				   .purpose = PURPOSE_DESTAGE,
				   .temperature = TEMPERATURE_FRESH };

	for (uint32_t attempt = 0; attempt < MOST_ATTEMPTS && segment_weight(segment); attempt++)
		if (move_making_room(jobs, move, MOST_ATTEMPTS) != -EAGAIN)
			break;
	if (segment_weight(segment) || segment->to_be_wiped)
		return;
	segment->to_be_wiped = true;
	jobs->store->abandoned_segments++;
	segment_pin(segment);
}

static void protect(struct jobs *jobs, struct segment *segment)
{
	struct store *const store = jobs->store;

	if (segment->open)
		stream_close_segment(store, segment);
	while (segment->unapplied_from != POSITION_NONE)
		condition_wait(&store->attention);

	const uint32_t from = segment->state.suspect_from;
	const int result = protect_copy_tail(jobs, segment, NULL);

	if ((from >= segment->state.length || segment->shape.appended) &&
	    !segment->state.has_footer)
		abandon(jobs, segment);
	if (result == -ESHUTDOWN || jobs->stopping || from != segment->state.suspect_from)
		return;
	/* Other tails may turn out to hold nothing, and give up their zones. */
	if (result == -ENOSPC && store->suspects.next != store->suspects.previous &&
	    !segment->protection_put_off) {
		segment->protection_put_off = true;
		segment_suspect(store, segment, from);
		return;
	}
	if (result) {
		segment->state.damaged_columns = rows_all_columns(&segment->shape);
		store->last_failed_protection[segment->shape.placement.parity.redundancy] =
			++store->failed_protections;
		store_report(
			store, "data-at-risk", NULL,
			"some recent writes could not be made safe after a device's failure; run 'shale pool scrub %s'",
			store->name);
	} else if (from < segment->state.length) {
		segment->state.length = segment->durable = from;
		segment->state.has_footer = false;
	}
	segment_suspect(store, segment, POSITION_NONE);
}

int protect_round(struct jobs *jobs)
{
	struct store *const store = jobs->store;

	if (list_empty(&store->suspects))
		return ROUND_IDLE;
	store->protecting = true;
	while (!list_empty(&store->suspects) && !jobs->stopping && !store->halted)
		protect(jobs, CONTAINER_OF(store->suspects.next, struct segment, suspect_link));
	store->protecting = store_checkpoint(store) != 0;
	wipe_abandoned(store);
	condition_broadcast(&store->progress);
	return ROUND_WORKED;
}
