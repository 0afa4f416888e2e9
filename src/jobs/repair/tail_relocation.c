#include "jobs/repair/tail_relocation.h"

#include "jobs/move/sources.h"
#include "jobs/scheduler.h"
#include "runtime/platform.h"
#include "segment/release.h"
#include "segment/suspect.h"
#include "segment/write/stream.h"
#include "store/mark.h"

#define MOST_ATTEMPTS 8
#define MOST_PUTTINGS_OFF 100
#define MOST_FAILED_FLUSHES 100 /* in a row, before a tail is given up */

struct putting_off {
	uint32_t times;
	uint32_t write_cache_losses; /* at the last of them */
};

struct relocation {
	struct segment **abandoned; /* pinned, until they are wiped */
	size_t abandoned_count, abandoned_capacity;
	uint32_t requests_for_room; /* to empty the first suspect */
	struct side_table put_off;  /* of struct putting_off */
};

/* After a checkpoint that holds them, and has nothing in them. */
static void wipe_abandoned(struct store *store, struct relocation *relocation)
{
	for (size_t i = 0; i < relocation->abandoned_count; i++) {
		struct segment *const segment = relocation->abandoned[i];

		mark(MARK_SEGMENT_WIPING);
		store_await_reads(store);
		if (segment_pins(segment) == 1 && segment_is_dead(segment) && !store_halted(store))
			release_wipe_segment(store, segment);
		segment_unpin(store, segment);
	}
	relocation->abandoned_count = 0;
}

/*
 * Returns as sources_move(). Abandoned segments usually wait for the last tail, but if there is no
 * other room their zones are needed now.
 */
static int move_out(struct round *round, struct relocation *relocation, struct move wanted)
{
	int result = -EAGAIN;

	for (uint32_t attempt = 0; attempt < MOST_FAILED_FLUSHES && result == -EAGAIN; attempt++) {
		struct move move = wanted;

		result = sources_move(round, &move);
		if (result == -ENOSPC && relocation->abandoned_count &&
		    !store_checkpoint(round->store)) {
			wipe_abandoned(round->store, relocation);
			result = -EINTR;
		}
	}
	return result;
}

static int copy_tail(struct round *round, struct relocation *relocation, struct segment *segment,
		     struct move_ledger *ledger)
{
	struct move move = { .sources = { segment },
			     .source_count = 1,
			     .from = segment_state(segment)->suspect_from,
			     .ledger = ledger,
			     .purpose = PURPOSE_DESTAGE,
			     .temperature = TEMPERATURE_FRESH,
			     .waiting = WAIT_IN_JOURNAL };
	const int result =
		move.from < segment_length(segment) ? move_out(round, relocation, move) : 0;

	move.purpose = PURPOSE_CLEAN;
	move.waiting = WAIT_TO_SAVE_ZONES;
	return result == -ENOSPC ? move_out(round, relocation, move) : result;
}

static bool is_abandoned(const struct relocation *relocation, const struct segment *segment)
{
	for (size_t i = 0; i < relocation->abandoned_count; i++)
		if (relocation->abandoned[i] == segment)
			return true;
	return false;
}

/*
 * Past the end may lie a write that failed, or appends that a crash cut off. Recovery will not show
 * it, but a salvage, which does not know where segments end, would. So the segment is emptied if
 * room can soon be had, and then wiped. Returns false if the round is to be tried again.
 */
static bool abandon(struct round *round, struct relocation *relocation, struct segment *segment)
{
	const struct move move = { .reason = MOVE_TO_REPAIR,
				   .sources = { segment },
				   .source_count = 1,
				   .purpose = PURPOSE_DESTAGE,
				   .temperature = TEMPERATURE_FRESH,
				   .waiting = WAIT_IN_JOURNAL };

	if (relocation->requests_for_room >= MOST_ATTEMPTS)
		round_forgo_room(round);
	if (segment_weight(segment) && move_out(round, relocation, move) == -EINTR) {
		relocation->requests_for_room++;
		return false;
	}
	relocation->requests_for_room = 0;
	if (segment_weight(segment) || is_abandoned(relocation, segment))
		return true;
	relocation->abandoned = wait_grow(relocation->abandoned, &relocation->abandoned_capacity,
					  relocation->abandoned_count + 1, sizeof(void *));
	relocation->abandoned[relocation->abandoned_count++] = segment;
	segment_pin(segment);
	return true;
}

/*
 * Other tails may turn out to hold nothing, and give up their zones. So a suspect goes behind them
 * once, and again whenever a failed flush has left more of them.
 */
static bool put_off(struct store *store, struct relocation *relocation, struct segment *segment)
{
	struct putting_off *const before =
		side_table_get(&relocation->put_off, sizeof(*before), segment_id(segment),
			       segment_serial(segment));

	if (!suspect_has_several(store) || before->times == MOST_PUTTINGS_OFF ||
	    (before->times && before->write_cache_losses == store_write_cache_losses(store)))
		return false;
	*before = (struct putting_off){ before->times + 1, store_write_cache_losses(store) };
	segment_suspect(store, segment, segment_state(segment)->suspect_from);
	return true;
}

static void relocate(struct round *round, struct relocation *relocation, struct segment *segment)
{
	struct store *const store = round->store;

	if (segment_is_open(segment))
		stream_close_segment(store, segment);
	segment_await_applied(store, segment);

	const uint32_t from = segment_state(segment)->suspect_from;
	const int result = copy_tail(round, relocation, segment, NULL);

	if (result == -EINTR)
		return;
	mark(MARK_TAIL_COPIED);
	if ((from >= segment_length(segment) || segment_shape(segment)->appended) &&
	    !segment_state(segment)->has_footer && !abandon(round, relocation, segment))
		return;
	if (result == -ESHUTDOWN || round->scheduler->stopping ||
	    from != segment_state(segment)->suspect_from)
		return;
	if (!result)
		suspect_cut(store, segment);
	else if (result != -ENOSPC || !put_off(store, relocation, segment))
		suspect_give_up(store, segment);
}

/* A round for each suspect, and a last one for the checkpoint. */
static int relocate_next(struct round *round)
{
	struct store *const store = round->store;
	struct relocation *const relocation = round->state;

	if (suspect_first(store) && !round->scheduler->stopping && !store_halted(store)) {
		suspect_begin_relocation(store);
		relocate(round, relocation, suspect_first(store));
		return ROUND_WORKED;
	}
	if (!suspect_is_relocating(store))
		return ROUND_IDLE;
	mark(MARK_TAILS_CUT);

	const int result = store_checkpoint(store);

	if (!result)
		suspect_end_relocation(store);
	wipe_abandoned(store, relocation);
	side_table_free(&relocation->put_off);
	store_note_progress(store);
	return result ?: ROUND_WORKED;
}

static void free_relocation(void *state)
{
	struct relocation *const relocation = state;

	platform_free(relocation->abandoned);
	side_table_free(&relocation->put_off);
}

const struct job tail_relocation_job = { relocate_next, sizeof(struct relocation),
					 .free_state = free_relocation };

struct copying {
	struct segment *segment;
	struct move_ledger *ledger;
	int result;
};

static int copy_for_recovery(struct round *round)
{
	struct copying *const copying = round->state;

	copying->result =
		copy_tail(round, &(struct relocation){ 0 }, copying->segment, copying->ledger);
	return ROUND_IDLE;
}

int tail_relocation_copy(struct scheduler *scheduler, struct segment *segment,
			 struct move_ledger *ledger)
{
	static const struct job job = { .run = copy_for_recovery, .scope = SCOPE_NONE };
	struct copying copying = { segment, ledger, 0 };

	while (scheduler_call(scheduler, &job, (struct round){ .state = &copying }))
		continue;
	return copying.result;
}
