#include "volume/qos/arbiter.h"

#include "format/qos.h"
#include "runtime/platform.h"
#include "runtime/work.h"

#define OPEN_NS (2 * MILLISECOND_NS)
#define SHORTEST_STEP_NS (250 * MICROSECOND_NS)
#define STEPS_IN_A_ROUND 16
#define LONGEST_DRAIN_NS (500 * MILLISECOND_NS)
#define LONGEST_QUIET_NS SECOND_NS
#define INACTIVE_NS (100 * MILLISECOND_NS)
#define MEMORY_NS (250 * MILLISECOND_NS)
#define REVIEW_STEPS 2 /* of work, for each contender */

/* Jobs go on in a quiet spell, and take some of it. */
#define QUIET_BONUS 1.33
/* Trials that prove nothing take one part in so many of the time. */
#define TRIAL_RARITY 32

/* How much faster a claimant must go in quiet spells; and one that weighs more than its rival. */
#define LEAST_GAIN 1.5
#define LEAST_GAIN_BY_WEIGHT 1.1

#define LEAST_BUSY 0.125 /* of the time, for a claimant */
#define MOST_LIGHT_BLOCKS 17
#define LEAST_HEAVY_BLOCKS 6

/* While claims are being met, no volume has more in flight, so that rounds stay short. */
#define NARROW_BLOCKS (4 * MIB / BLOCK_BYTES)
#define NARROW_NS SECOND_NS

/* A lead of more than this is forgiven. */
#define MOST_LEAD_BLOCKS (48 * (double)MIB / BLOCK_BYTES)

static struct contender *contender_of(struct list *link)
{
	return CONTAINER_OF(link, struct contender, link);
}

static double mean_of(struct fading_mean mean)
{
	return mean.ns > 0 ? mean.sum / mean.ns : 0;
}

/* If `counts`, the step adds `sum`. It is a step further into the past either way. */
static void fade(struct fading_mean *mean, uint64_t step_ns, bool counts, double sum)
{
	const double kept = (double)MEMORY_NS / (double)(MEMORY_NS + step_ns);

	mean->sum = mean->sum * kept + (counts ? sum : 0);
	mean->ns = mean->ns * kept + (counts ? (double)step_ns : 0);
	if (mean->ns < 1)
		*mean = (struct fading_mean){ 0 };
}

static bool is_held(const struct contender *contender)
{
	return !contender->window_blocks;
}

/* It asks for little at a time, beside the others. */
static bool is_light(const struct contender *contender)
{
	const double depth = mean_of(contender->depth);

	return depth <= MOST_LIGHT_BLOCKS && 3 * depth <= contender->arbiter->deepest;
}

static bool is_heavy(const struct contender *contender)
{
	return !is_light(contender) && mean_of(contender->depth) >= LEAST_HEAVY_BLOCKS;
}

static bool gains(const struct contender *contender, double factor)
{
	return mean_of(contender->quiet) > factor * mean_of(contender->crowded);
}

static bool is_throttled(const struct contender *contender)
{
	return contender->throttled_until_ns >= contender->arbiter->began_ns;
}

/* Volumes that weigh the same and ask for as much are served alike as it is. */
static bool is_wronged(const struct contender *claimant, const struct contender *rival)
{
	if (is_light(claimant) && is_heavy(rival))
		return true;
	return claimant->progress < rival->progress &&
	       (claimant->weight > rival->weight ||
		(is_heavy(rival) && mean_of(rival->depth) > 1.25 * mean_of(claimant->depth)));
}

/* One that weighs more, and is always asking for as much, needs no other proof. */
static bool is_proven(const struct contender *claimant, const struct contender *rival)
{
	if (claimant->weight <= rival->weight)
		return gains(claimant, LEAST_GAIN);
	return gains(claimant, LEAST_GAIN_BY_WEIGHT) ||
	       (mean_of(claimant->busy) >= 0.75 &&
		mean_of(claimant->depth) >= 0.75 * mean_of(rival->depth));
}

/* A claim ends when it has had its time, or if its claimant gets no answers. */
static bool has_lapsed(const struct contender *claimant, double ratio)
{
	const struct arbiter *const arbiter = claimant->arbiter;
	const uint64_t now_ns = arbiter->reviewed_ns;
	const uint64_t crowded_ns = arbiter->quiet_began_ns - arbiter->began_ns;
	const uint64_t quiet_ns = now_ns - arbiter->quiet_began_ns;

	return arbiter->part == ROUND_QUIET &&
	       (quiet_ns >= min_u64((uint64_t)((double)crowded_ns * ratio), LONGEST_QUIET_NS) ||
		min_u64(quiet_ns, now_ns - claimant->active_ns) > 2 * crowded_ns);
}

static bool upholds(struct arbiter *arbiter, const struct contender *claimant,
		    const struct contender *rival)
{
	if (!claimant || is_throttled(claimant) || !is_wronged(claimant, rival))
		return false;

	const double ratio = QUIET_BONUS * claimant->weight / rival->weight;

	if (!is_proven(claimant, rival))
		return arbiter->trial && !has_lapsed(claimant, ratio < 1 ? ratio : 1);
	arbiter->narrow_until_ns = arbiter->reviewed_ns + NARROW_NS;
	return !has_lapsed(claimant, ratio);
}

static bool is_claimed(struct arbiter *arbiter, const struct contender *rival)
{
	for (enum claimant kind = 0; kind < CLAIMANTS; kind++)
		if (upholds(arbiter, arbiter->claimants[kind], rival))
			return true;
	return false;
}

static bool goes_before(enum claimant kind, const struct contender *a, const struct contender *b)
{
	if (kind != CLAIMANT_WEIGHTIEST && gains(a, LEAST_GAIN) != gains(b, LEAST_GAIN))
		return gains(a, LEAST_GAIN);
	if (kind != CLAIMANT_HINDMOST && a->weight != b->weight)
		return a->weight > b->weight;
	return a->progress < b->progress;
}

static void choose_claimants(struct arbiter *arbiter)
{
	for (enum claimant kind = 0; kind < CLAIMANTS; kind++) {
		const struct contender *best = NULL;

		list_for_each(link, &arbiter->contenders) {
			const struct contender *const each = contender_of(link);

			if (is_light(each) == (kind == CLAIMANT_LIGHT) && !is_throttled(each) &&
			    mean_of(each->busy) >= LEAST_BUSY &&
			    (!best || goes_before(kind, each, best)))
				best = each;
		}
		arbiter->claimants[kind] = best;
	}
}

static void set_window(struct contender *contender, uint64_t blocks)
{
	const bool widens = blocks > contender->window_blocks;

	contender->window_blocks = blocks;
	if (widens)
		contender->widened(contender);
}

static bool is_drained(const struct arbiter *arbiter)
{
	list_for_each(link, &arbiter->contenders)
		if (is_held(contender_of(link)) && contender_of(link)->running_blocks)
			return arbiter->reviewed_ns - arbiter->began_ns > LONGEST_DRAIN_NS;
	return true;
}

/* One that has been let go stays free for the rest of the round. Returns whether any is held. */
static bool set_windows(struct arbiter *arbiter)
{
	const uint64_t usual_blocks =
		arbiter->reviewed_ns < arbiter->narrow_until_ns ? NARROW_BLOCKS : WINDOW_OPEN;
	bool any = false;

	list_for_each(link, &arbiter->contenders) {
		struct contender *const each = contender_of(link);
		const bool held =
			(arbiter->part == ROUND_OPEN || is_held(each)) && is_claimed(arbiter, each);

		set_window(each, held ? 0 : usual_blocks);
		any |= held;
	}
	return any;
}

static void begin_round(struct arbiter *arbiter)
{
	const uint64_t now_ns = arbiter->reviewed_ns;

	if (arbiter->part == ROUND_QUIET && arbiter->trial)
		arbiter->next_trial_ns = now_ns + TRIAL_RARITY * (now_ns - arbiter->quiet_began_ns);
	arbiter->part = ROUND_OPEN;
	arbiter->began_ns = now_ns;
}

static void advance_round(struct arbiter *arbiter)
{
	if (arbiter->part == ROUND_OPEN) {
		arbiter->trial = arbiter->reviewed_ns >= arbiter->next_trial_ns;
		choose_claimants(arbiter);
	}
	if (!set_windows(arbiter)) {
		begin_round(arbiter);
	} else if (arbiter->part != ROUND_QUIET) {
		arbiter->part = is_drained(arbiter) ? ROUND_QUIET : ROUND_DRAINING;
		arbiter->quiet_began_ns = arbiter->reviewed_ns;
	}
}

/* Before `asked_blocks` changes. */
static void note_time(struct contender *contender, uint64_t now_ns)
{
	const uint64_t passed_ns = now_ns - min_u64(now_ns, contender->changed_ns);

	contender->step.busy_ns += contender->asked_blocks ? passed_ns : 0;
	contender->step.block_ns += (double)contender->asked_blocks * (double)passed_ns;
	contender->changed_ns += passed_ns;
}

static void start_step(struct contender *contender, uint64_t now_ns)
{
	contender->step = (typeof(contender->step)){ 0 };
	contender->changed_ns = now_ns;
}

static void end_step(struct contender *contender, uint64_t step_ns, uint64_t now_ns)
{
	const enum round_part part = contender->arbiter->part;
	const double blocks = (double)contender->step.answered_blocks;

	note_time(contender, now_ns);
	fade(&contender->busy, step_ns, part == ROUND_OPEN, (double)contender->step.busy_ns);
	fade(&contender->depth, step_ns, part == ROUND_OPEN, contender->step.block_ns);
	fade(&contender->crowded, step_ns, part != ROUND_QUIET && !is_held(contender), blocks);
	fade(&contender->quiet, step_ns, part == ROUND_QUIET && !is_held(contender), blocks);
	contender->progress += blocks / contender->weight;
	if (contender->step.answered_blocks)
		contender->active_ns = now_ns;
	start_step(contender, now_ns);
}

static void raise_to(struct arbiter *arbiter, double least_progress)
{
	list_for_each(link, &arbiter->contenders)
		if (contender_of(link)->progress < least_progress)
			contender_of(link)->progress = least_progress;
}

static double greater(double a, double b)
{
	return a > b ? a : b;
}

/* Returns whether any request has been answered since the last time. */
static bool measure(struct arbiter *arbiter, uint64_t now_ns)
{
	double least_progress = 0;
	bool answered = false;

	arbiter->deepest = 0;
	list_for_each_safe(link, &arbiter->contenders) {
		struct contender *const each = contender_of(link);

		answered |= each->step.answered_blocks != 0;
		end_step(each, now_ns - arbiter->reviewed_ns, now_ns);
		arbiter->front = greater(arbiter->front, each->progress);
		arbiter->deepest = greater(arbiter->deepest, mean_of(each->depth));
		least_progress =
			greater(least_progress, each->progress - MOST_LEAD_BLOCKS / each->weight);
		if (!each->asked_blocks && now_ns - each->active_ns >= INACTIVE_NS)
			contender_leave(each);
	}
	raise_to(arbiter, least_progress);
	arbiter->reviewed_ns = now_ns;
	return answered;
}

static bool any_is_idle(const struct arbiter *arbiter)
{
	list_for_each(link, &arbiter->contenders)
		if (!contender_of(link)->asked_blocks)
			return true;
	return false;
}

/* With nothing answered there is nothing to review, until that changes or a volume is to leave. */
static void doze(struct arbiter *arbiter)
{
	arbiter->dozing = true;
	if (arbiter->count > 1 && any_is_idle(arbiter))
		timer_start(&arbiter->timer, INACTIVE_NS);
}

static void rouse(struct arbiter *arbiter, uint64_t delay_ns)
{
	arbiter->dozing = false;
	timer_start(&arbiter->timer, delay_ns);
}

static void review(struct timer *timer)
{
	struct arbiter *const arbiter = CONTAINER_OF(timer, struct arbiter, timer);
	const uint64_t now_ns = platform_now_ns();
	const bool was_open = arbiter->part == ROUND_OPEN;
	const bool answered = measure(arbiter, now_ns);

	work_count((uint64_t)arbiter->count * REVIEW_STEPS);
	if (arbiter->count < 2)
		arbiter->narrow_until_ns = 0;
	advance_round(arbiter);
	if (arbiter->part != ROUND_OPEN)
		rouse(arbiter,
		      max_u64((now_ns - arbiter->began_ns) / STEPS_IN_A_ROUND, SHORTEST_STEP_NS));
	else if (arbiter->count > 1 && (answered || !was_open))
		rouse(arbiter, OPEN_NS);
	else
		doze(arbiter);
}

void arbiter_init(struct arbiter *arbiter)
{
	list_init(&arbiter->contenders);
	arbiter->timer.expired = review;
}

void contender_init(struct contender *contender, void (*widened)(struct contender *contender))
{
	*contender = (struct contender){ .weight = QOS_USUAL_WEIGHT,
					 .window_blocks = WINDOW_OPEN,
					 .widened = widened };
}

/* Leads that were gained under the old weights are forgotten. */
void contender_set_weight(struct contender *contender, uint32_t weight)
{
	if (contender->arbiter && weight != contender->weight)
		raise_to(contender->arbiter, contender->arbiter->front);
	contender->weight = weight;
}

void contender_leave(struct contender *contender)
{
	struct arbiter *const arbiter = contender->arbiter;

	if (!arbiter)
		return;
	for (enum claimant kind = 0; kind < CLAIMANTS; kind++)
		if (arbiter->claimants[kind] == contender)
			arbiter->claimants[kind] = NULL;
	list_remove(&contender->link);
	contender->arbiter = NULL;
	contender->window_blocks = WINDOW_OPEN;
	if (!--arbiter->count)
		timer_stop(&arbiter->timer);
	else if (!timer_running(&arbiter->timer))
		timer_start(&arbiter->timer, 0);
}

static void start_afresh(struct contender *contender, uint64_t now_ns)
{
	contender->busy = contender->depth = (struct fading_mean){ 0 };
	contender->crowded = contender->quiet = (struct fading_mean){ 0 };
	contender->progress = contender->arbiter->front;
	contender->active_ns = now_ns;
	start_step(contender, now_ns);
}

static void join(struct contender *contender, struct arbiter *arbiter, uint64_t now_ns)
{
	contender_leave(contender);
	contender->arbiter = arbiter;
	list_append(&arbiter->contenders, &contender->link);
	start_afresh(contender, now_ns);
	if (++arbiter->count != 2)
		return;
	/* Nothing is measured of one that is alone. */
	start_afresh(contender_of(arbiter->contenders.next), now_ns);
	arbiter->part = ROUND_OPEN;
	arbiter->began_ns = arbiter->reviewed_ns = arbiter->next_trial_ns = now_ns;
	rouse(arbiter, OPEN_NS);
}

static void note_change(struct contender *contender, uint64_t now_ns)
{
	struct arbiter *const arbiter = contender->arbiter;

	if (arbiter->count < 2)
		return;
	note_time(contender, now_ns);
	if (arbiter->dozing)
		rouse(arbiter, OPEN_NS);
}

void contender_ask(struct contender *contender, struct arbiter *arbiter, uint64_t blocks,
		   uint64_t now_ns)
{
	if (contender->arbiter != arbiter)
		join(contender, arbiter, now_ns);
	note_change(contender, now_ns);
	contender->asked_blocks += blocks;
}

void contender_answer(struct contender *contender, uint64_t blocks, uint64_t now_ns)
{
	struct arbiter *const arbiter = contender->arbiter;

	note_change(contender, now_ns);
	contender->step.answered_blocks += blocks;
	contender->asked_blocks -= blocks;
	contender->running_blocks -= blocks;
	if (is_held(contender) && !contender->running_blocks && arbiter->part == ROUND_DRAINING)
		timer_start(&arbiter->timer, 0);
}
