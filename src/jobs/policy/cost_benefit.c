/*
 * The least copying for the space that it frees, and for how long that is likely to stay free. A
 * young segment is still emptying by itself, so an older one goes first even if it is fuller.
 */
#include "jobs/policy/policy.h"

#define DYING_PENALTY 8

/* Age says nothing of such a segment. But once it has begun to die, the rest is about to follow. */
static bool dies_at_once(const struct segment *segment)
{
	return segment_temperature(segment) >= TEMPERATURE_HOME &&
	       segment_temperature(segment) <= TEMPERATURE_OBJECT;
}

/* One that goes on losing blocks, and never gets to the end, is being overwritten at random. */
static bool is_dying(const struct segment *segment)
{
	return segment_age_of_last_death(segment) <= SPELL_GAP_BIRTHS &&
	       segment_age_of_spell(segment) <=
		       SPELL_GAP_BIRTHS + class_segment_count(segment_class(segment)) / 4;
}

uint64_t policy_cost_benefit(const struct candidate *candidate)
{
	const struct segment *const segment = candidate->segment;
	const uint64_t live = segment_weight(segment),
		       dead = shape_blocks(segment_shape(segment)) - live;
	const uint64_t copying = (live << 34) / (dead + 1);

	if (!dies_at_once(segment))
		return copying / segment_age(segment);
	return copying * (is_dying(segment) ? DYING_PENALTY : 1) /
	       class_segment_count(segment_class(segment));
}
