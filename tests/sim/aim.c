#include "aim.h"

#include "client.h"
#include "faults.h"
#include "holds.h"
#include "memory.h"
#include "mixture.h"
#include "pool/internal.h"
#include "rules.h"
#include "runtime/wait.h"
#include "users.h"
#include "world.h"

#define MOST_AIMS 8
#define SORE_ATTEMPTS 16
#define HELD_READ_BLOCKS 128
#define HELD_READS 8 /* of a volume */

const char *const aim_mark_names[MARKS] = {
	[MARK_WRITE_LANDED] = "write-landed",
	[MARK_WRITE_APPLIED] = "write-applied",
	[MARK_FLUSH_BEGUN] = "flush-begun",
	[MARK_FLUSH_COMPLETED] = "flush-completed",
	[MARK_READ_LOCATED] = "read-located",
	[MARK_ROWS_WANTED] = "rows-wanted",
	[MARK_PAGE_READ] = "page-read",
	[MARK_SEGMENT_ALLOCATED] = "segment-allocated",
	[MARK_SEGMENT_SEALING] = "segment-sealing",
	[MARK_SEGMENT_FLUSHED] = "segment-flushed",
	[MARK_MOVE_CHOSEN] = "move-chosen",
	[MARK_COPY_NUMBERED] = "copy-numbered",
	[MARK_MOVE_SURVEYED] = "move-surveyed",
	[MARK_COPY_READ] = "copy-read",
	[MARK_COPIES_WRITTEN] = "copies-written",
	[MARK_COPY_PUBLISHED] = "copy-published",
	[MARK_MOVE_ENDED] = "move-ended",
	[MARK_TAIL_COPIED] = "tail-copied",
	[MARK_TAILS_CUT] = "tails-cut",
	[MARK_SEGMENT_WIPING] = "segment-wiping",
	[MARK_SEGMENT_WIPED] = "segment-wiped",
	[MARK_REBUILD_ROWS] = "rebuild-rows",
	[MARK_COLUMN_WRITTEN] = "column-written",
	[MARK_COLUMN_REPLACED] = "column-replaced",
	[MARK_SCRUB_ROWS] = "scrub-rows",
	[MARK_MEMBER_LABELLED] = "member-labelled",
	[MARK_MEMBER_RETURNING] = "member-returning",
	[MARK_MEMBER_EMPTIED] = "member-emptied",
	[MARK_CHECKPOINT_FROZEN] = "checkpoint-frozen",
	[MARK_CHECKPOINT_WRITTEN] = "checkpoint-written",
	[MARK_CHECKPOINT_FLUSHED] = "checkpoint-flushed",
	[MARK_ROOT_WRITTEN] = "root-written",
	[MARK_CHECKPOINT_NAMED] = "checkpoint-named",
	[MARK_ZONE_RELEASED] = "zone-released",
	[MARK_BRANCH_HELD] = "branch-held",
	[MARK_BRANCH_RELEASED] = "branch-released",
	[MARK_VOLUME_PAUSED] = "volume-paused",
	[MARK_CATALOG_CHANGED] = "catalog-changed",
	[MARK_LAYER_MERGING] = "layer-merging",
	[MARK_LABEL_OUTDATED] = "label-outdated",
	[MARK_TAILS_SCANNED] = "tails-scanned",
	[MARK_POOL_CLAIMED] = "pool-claimed",
	[MARK_JOURNAL_REPLAYED] = "journal-replayed",
	[MARK_SEGMENT_RESUMED] = "segment-resumed",
	[MARK_LOAD_OPENED] = "load-opened",
	[MARK_COPY_WAITS] = "copy-waits",
	[MARK_SALVAGE_APPLIED] = "salvage-applied",
};

enum strike {
	STRIKE_LINGER, /* the task stays at the mark, and all others go on */
	STRIKE_POWER,
	STRIKE_DEATH,
	STRIKE_POWER_SOON,
	STRIKE_READS,  /* users start reads, which the drives then sit on */
	STRIKE_WRITES, /* users write and flush, while it lingers */
	STRIKE_ERASE,  /* users trim everything, and checkpoints free it, while it lingers */
	STRIKE_CHECKPOINT,
	/* The rest are only for runs with faults. */
	STRIKE_FAIL_FLUSH, /* the next that is asked for */
	STRIKE_LOSE_CACHE, /* a checkpoint's flush fails, while it lingers */
	STRIKE_UNPLUG,
	STRIKE_FAIL_WRITE,
	STRIKE_FAIL_ALLOCATIONS,
	STRIKES,
};

static const char *const strike_names[STRIKES] = {
	"linger",
	"power",
	"death",
	"power-soon",
	"reads",
	"writes",
	"erase",
	"checkpoint",
	"fail-flush",
	"lose-cache",
	"unplug",
	"fail-write",
	"fail-allocations",
};

/* What is most likely to do harm at a mark. Half of the aims that can, choose among these. */
static const struct sore_spot {
	enum mark mark;
	enum strike strike;
} sore_spots[] = {
	{ MARK_WRITE_LANDED, STRIKE_LOSE_CACHE },
	{ MARK_READ_LOCATED, STRIKE_ERASE },
	{ MARK_PAGE_READ, STRIKE_LINGER },
	{ MARK_SEGMENT_ALLOCATED, STRIKE_LOSE_CACHE },
	{ MARK_SEGMENT_SEALING, STRIKE_FAIL_FLUSH },
	{ MARK_MOVE_CHOSEN, STRIKE_ERASE },
	{ MARK_MOVE_SURVEYED, STRIKE_ERASE },
	{ MARK_MOVE_SURVEYED, STRIKE_FAIL_FLUSH },
	{ MARK_COPIES_WRITTEN, STRIKE_FAIL_FLUSH },
	{ MARK_MOVE_ENDED, STRIKE_CHECKPOINT },
	{ MARK_TAILS_CUT, STRIKE_READS },
	{ MARK_REBUILD_ROWS, STRIKE_FAIL_FLUSH },
	{ MARK_COLUMN_WRITTEN, STRIKE_READS },
	{ MARK_COLUMN_WRITTEN, STRIKE_FAIL_FLUSH },
	{ MARK_COLUMN_WRITTEN, STRIKE_LOSE_CACHE },
	{ MARK_CHECKPOINT_WRITTEN, STRIKE_FAIL_FLUSH },
	{ MARK_CHECKPOINT_FLUSHED, STRIKE_FAIL_FLUSH },
	{ MARK_VOLUME_PAUSED, STRIKE_WRITES },
	{ MARK_CATALOG_CHANGED, STRIKE_FAIL_FLUSH },
};

static struct aim {
	enum mark mark;
	enum strike strike;
	uint32_t skip, times;
	uint64_t linger_ns;
} aims[MOST_AIMS];
static uint32_t aim_count;

uint32_t aim_pick_strike(bool with_faults)
{
	return with_faults && pick_one_in(2) ? pick_between(STRIKE_FAIL_FLUSH, STRIKES - 1)
					     : (uint32_t)pick_below(STRIKE_FAIL_FLUSH);
}

static struct sore_spot pick_spot(void)
{
	for (uint32_t attempt = pick_one_in(2) ? SORE_ATTEMPTS : 0; attempt; attempt--) {
		const struct sore_spot spot = PICK_FROM(sore_spots);

		if (mixture_leads_to(spot.mark) &&
		    (mixture.with_faults || spot.strike < STRIKE_FAIL_FLUSH))
			return spot;
	}

	const enum mark mark = mixture_pick_mark();

	return (struct sore_spot){ mark, mixture_pick_strike() };
}

void aim_take(struct step *step)
{
	const struct sore_spot spot = pick_spot();
	struct aim aim;

	aim.mark = CHOOSE_WORD(step, "mark", aim_mark_names, spot.mark);
	aim.strike = CHOOSE_WORD(step, "strike", strike_names, spot.strike);
	aim.skip = (uint32_t)choose(step, "skip", pick_one_in(2) ? 0 : pick_scale(16));
	aim.times = choose_between(step, "times", 1, 16, pick_scale(8));
	aim.linger_ns = MILLISECOND_NS *
			choose_between(step, "linger-ms", 1, 4000,
				       aim.strike >= STRIKE_WRITES ? 1000 : pick_scale(4000));
	if (aim_count < MOST_AIMS)
		aims[aim_count++] = aim;
}

void aim_cancel_all(void)
{
	aim_count = 0;
}

static bool is_usable(const struct subject *subject)
{
	return rig_is_up() && subject->presence == VOLUME_PRESENT;
}

static void read_somewhere(void *argument)
{
	struct subject *const subject = argument;

	if (!is_usable(subject))
		return;

	const uint32_t first = (uint32_t)round_down(draw_below(subject->sectors),
						    HELD_READ_BLOCKS * BLOCK_SECTORS);

	client_read(subject,
		    client_clip(subject, (struct sector_span){
						 first, min_u32(HELD_READ_BLOCKS * BLOCK_SECTORS,
								subject->sectors - first) }));
}

static void write_and_flush(void *argument)
{
	struct subject *const subject = argument;

	if (is_usable(subject) && !subject->frozen)
		client_scatter(subject, REQUEST_WRITE, draw_scale(64), draw_below(UINT32_MAX));
	if (is_usable(subject) && one_in(2))
		client_flush(subject);
}

static void want_checkpoint(void)
{
	if (rig_is_up() && !rig.untouchable)
		store_want_checkpoint(&rig.pool->store);
}

static void erase(void *argument)
{
	struct subject *const subject = argument;

	if (is_usable(subject) && !subject->frozen)
		client_zero(subject, (struct sector_span){ 0, subject->sectors }, 0);
	want_checkpoint();
}

static void set_users_on_all(task_fn *function, uint32_t each)
{
	for (uint32_t i = 0; i < CLIENT_VOLUMES * each && !rig.quiet; i++)
		if (is_usable(&subjects[i / each]))
			users_add(function, &subjects[i / each]);
}

/* Returns whether the task is to linger as well. */
static bool strike(enum strike kind, bool may_wait)
{
	switch (kind) {
	case STRIKE_POWER:
	case STRIKE_DEATH:
		rig_crash(kind == STRIKE_POWER ? CRASH_POWER : CRASH_DAEMON);
		return false;
	case STRIKE_POWER_SOON:
		faults_cut_power_soon(draw_scale(16));
		return false;
	case STRIKE_READS:
		if (!may_wait)
			return false;
		set_users_on_all(read_somewhere, HELD_READS);
		faults_hold_reads(true);
		wait_ns(MICROSECOND_NS);
		faults_hold_reads(false);
		return false;
	case STRIKE_WRITES:
	case STRIKE_ERASE:
		if (may_wait)
			set_users_on_all(kind == STRIKE_ERASE ? erase : write_and_flush, 1);
		return true;
	case STRIKE_CHECKPOINT:
		want_checkpoint();
		return true;
	case STRIKE_FAIL_FLUSH:
		faults_fail_next(DEVICE_FLUSH);
		return false;
	case STRIKE_LOSE_CACHE:
		faults_fail_next(DEVICE_FLUSH);
		want_checkpoint();
		return true;
	case STRIKE_UNPLUG:
		faults_unplug_busiest();
		return one_in(2);
	case STRIKE_FAIL_WRITE:
		faults_fail_next(DEVICE_WRITE);
		return false;
	case STRIKE_FAIL_ALLOCATIONS:
		memory_fail(draw_scale(4) - 1, draw_scale(8));
		return false;
	default:
		return true;
	}
}

/* A salvage is promised nothing if drives go during it. */
static bool is_due(struct aim *aim, enum mark mark)
{
	if (aim->mark != mark || !aim->times || (rig.salvaging && aim->strike >= STRIKE_FAIL_FLUSH))
		return false;
	if (aim->skip) {
		aim->skip--;
		return false;
	}
	aim->times = aim->strike >= STRIKE_POWER && aim->strike <= STRIKE_POWER_SOON
			     ? 0
			     : aim->times - 1;
	return true;
}

static void observe(enum mark mark, const struct entry *entry, uint32_t segment)
{
	rules_marked(mark, entry, segment);
	holds_marked(mark, entry, segment);
	totals->marks_reached[mark] += !rig.crashed;
	for (uint32_t i = 0; i < aim_count && !rig.crashed; i++) {
		if (!is_due(&aims[i], mark))
			continue;

		const uint64_t linger_ns = aims[i].linger_ns;

		TRACE("AT %s: %s", aim_mark_names[mark], strike_names[aims[i].strike]);
		totals->marks_struck[mark]++;
		if (strike(aims[i].strike, !entry) && !entry)
			wait_ns(linger_ns);
	}
}

void aim_begin(void)
{
	aim_cancel_all();
	mark_observer = observe;
}
