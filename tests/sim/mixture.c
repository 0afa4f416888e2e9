#include "mixture.h"

#include <string.h>

#include "aim.h"
#include "client.h"
#include "hardware.h"
#include "rig.h"
#include "steps.h"
#include "workload.h"
#include "world.h"

#define MOST_MODELLED_BLOCKS 16384
#define MOST_SPARSE_BLOCKS 2048 /* of a volume on drives that never fill */
#define MOST_SPARSE_CROWD 32	/* each of their segments takes megabytes of checksums */
#define HEAVY_WEIGHT 40

/* Some marks in a row, and the steps that lead to them, each between spaces. */
static const struct theme {
	enum mark first, last;
	const char *steps;
	bool needs_faults, needs_cleaning;
} themes[] = {
	{ MARK_WRITE_LANDED, MARK_SEGMENT_FLUSHED,
	  .steps = " flush trim scatter read-often write-zeroes " },
	{ MARK_MOVE_CHOSEN, MARK_MOVE_ENDED, .steps = " job scatter set-handling idle trim ",
	  .needs_cleaning = true },
	{ MARK_MOVE_CHOSEN, MARK_MOVE_ENDED,
	  .steps = " job convert move set-handling idle read-often read-through " },
	{ MARK_TAIL_COPIED, MARK_SEGMENT_WIPING,
	  .steps = " flush fail-flush fail-change unplug return-drive online-drive ",
	  .needs_faults = true },
	{ MARK_REBUILD_ROWS, MARK_SCRUB_ROWS, .steps = " job damage read-often read-through pause ",
	  .needs_faults = true },
	{ MARK_REBUILD_ROWS, MARK_MEMBER_EMPTIED,
	  .steps = " replace-drive remove-drive add-drive job read-through " },
	{ MARK_REBUILD_ROWS, MARK_MEMBER_EMPTIED,
	  .steps = " unplug return-drive fail-drive online-drive job replace-drive ",
	  .needs_faults = true },
	{ MARK_MEMBER_LABELLED, MARK_ZONE_RELEASED,
	  .steps = " create-group remove-group move add-drive grow-drive job " },
	{ MARK_CHECKPOINT_FROZEN, MARK_ZONE_RELEASED,
	  .steps = " scatter job trim flush set-pool " },
	{ MARK_BRANCH_HELD, MARK_LAYER_MERGING,
	  .steps =
		  " snapshot hold clone roll-back remove-offspring resize rename restore rekey scatter " },
	{ MARK_BRANCH_HELD, MARK_LAYER_MERGING,
	  .steps = " create remove convert snapshot resize scatter ", .needs_cleaning = true },
	{ MARK_BRANCH_HELD, MARK_LAYER_MERGING,
	  .steps = " replicate diff snapshot remove-offspring trim scatter job " },
	{ MARK_LABEL_OUTDATED, MARK_LABEL_OUTDATED,
	  .steps =
		  " enable-feature set-extension rename-pool tag unplug return-drive add-drive lose-write " },
	{ MARK_TAILS_SCANNED, MARK_SALVAGE_APPLIED, .steps = " write-zeroes write-much flush " },
};

struct mixture mixture;

static const struct theme *chosen[2];
static uint32_t strikes[3];
static uint32_t weights[MOST_STEP_KINDS], total_weight;

static bool is_favoured(const char *name)
{
	char word[32];

	snprintf(word, sizeof(word), " %s ", name);
	return strstr(chosen[0]->steps, word) || strstr(chosen[1]->steps, word);
}

static uint32_t pick_swarm_weight(const struct step_kind *kind)
{
	if (is_favoured(kind->name) && !pick_one_in(4))
		return min_u32(HEAVY_WEIGHT, 12 * kind->weight) * pick_between(1, 3);
	return pick_one_in(kind->weight >= 100 ? 2 : 6) ? kind->weight : 0;
}

static void pick_weights(bool broad)
{
	static const uint32_t scales[] = { 0, 1, 2, 2, 6 };
	const bool taken[] = { [STEP_DIRECTED] = false,
			       [STEP_ORDINARY] = true,
			       [STEP_RESHAPING] = !broad || pick_one_in(3),
			       [STEP_LAYERING] = !broad || pick_one_in(3),
			       [STEP_FAULT] = mixture.with_faults };

	total_weight = 0;
	for (size_t i = 0; step_kinds[i].name; i++) {
		const struct step_kind *const kind = &step_kinds[i];

		weights[i] = broad ? kind->weight * (i ? PICK_FROM(scales) : 2)
			     : i   ? pick_swarm_weight(kind)
				   : kind->weight;
		weights[i] *= taken[kind->class];
		total_weight += weights[i];
	}
}

static void pick_sizes(bool is_short, bool needs_cleaning)
{
	static const uint32_t percents_full[] = { 5, 15, 30, 60, 90, 130 };
	const uint32_t percent = hardware_has_many_zones()
					 ? 98
					 : percents_full[pick_between(needs_cleaning ? 3 : 0, 5)];
	const bool sparse = hardware_is_vast();
	const uint64_t blocks = min_u64(rig.size_blocks * percent / 200,
					sparse ? MOST_SPARSE_BLOCKS : MOST_MODELLED_BLOCKS);

	if (!is_short && pick_one_in(sparse || hardware_has_many_zones() ? 3 : 32))
		mixture.crowd =
			pick_between(20, sparse ? MOST_SPARSE_CROWD
						: CLIENT_FIRST_OF_REPLICA - CLIENT_FIRST_OF_CROWD);
	mixture.volume_blocks = max_u32((uint32_t)blocks * 2 / (2 + mixture.crowd), 16);
	mixture.longest_blocks = is_short ? 48 : 16U << pick_below(5);
	mixture.most_scattered = !sparse && rig.size_blocks > MOST_MODELLED_BLOCKS / 2 ? 1023 : 127;
	if (is_short)
		mixture.most_scattered = 16;
	mixture.hot_blocks = pick_scale(256);
	mixture.unaligned_odds = pick_scale(32);
	mixture.fua_odds = 2 * pick_scale(64);
}

void mixture_pick(bool is_short)
{
	const bool broad = is_short || pick_one_in(4);

	chosen[0] = &PICK_FROM(themes);
	chosen[1] = pick_one_in(2) ? chosen[0] : &PICK_FROM(themes);
	mixture = (struct mixture){
		.with_salvage = !broad && chosen[0]->last == MARK_SALVAGE_APPLIED,
		.most_aims = broad ? 1 : 4,
		.reserved_odds = !broad && pick_one_in(3) ? 2 : 8,
		.e_region_odds = !broad && pick_one_in(4) ? 1 : 3,
	};
	mixture.with_faults = !is_short && !mixture.with_salvage &&
			      (!pick_one_in(3) ||
			       (!broad && (chosen[0]->needs_faults || chosen[1]->needs_faults)));
	for (size_t i = 0; i < ARRAY_COUNT(strikes); i++)
		strikes[i] = aim_pick_strike(mixture.with_faults);
	pick_sizes(is_short, !broad && (chosen[0]->needs_cleaning || chosen[1]->needs_cleaning));
	pick_weights(broad);
}

const char *mixture_pick_step(void)
{
	if (seed_compresses && pick_one_in(24))
		return "set-compression";

	uint64_t choice = pick_below(total_weight);
	size_t row = 0;

	while (choice >= weights[row])
		choice -= weights[row++];
	return step_kinds[row].on_volume && !workload_has_volume() ? "create"
								   : step_kinds[row].name;
}

bool mixture_leads_to(enum mark mark)
{
	return (mark >= chosen[0]->first && mark <= chosen[0]->last) ||
	       (mark >= chosen[1]->first && mark <= chosen[1]->last);
}

enum mark mixture_pick_mark(void)
{
	const struct theme *const theme = PICK_FROM(chosen);

	return pick_one_in(6) ? (enum mark)pick_below(MARKS)
			      : (enum mark)pick_between(theme->first, theme->last);
}

uint32_t mixture_pick_strike(void)
{
	return PICK_FROM(strikes);
}
