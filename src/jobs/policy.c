#include "jobs/policy.h"

#include <string.h>

#include "volume/lane.h"

/* A volume stores its policy's place among those of its mode, so new rows go last. */
static const struct policy policies[] = {
	{ "cost-benefit", policy_cost_benefit, MODE_LOG, false },
	{ "greedy", policy_greedy, MODE_LOG, false },
	{ "fifo", policy_fifo, MODE_LOG, false },
	{ "min-assoc", policy_min_assoc, MODE_E_REGION, true },
	{ "min-valid", policy_greedy, MODE_E_REGION, false },
	{ "fifo", policy_fifo, MODE_E_REGION, false },
};

const struct policy *policy_at(enum volume_mode mode, uint32_t index)
{
	for (const struct policy *policy = policies; policy < policies + ARRAY_COUNT(policies);
	     policy++)
		if (policy->mode == mode && !index--)
			return policy;
	return NULL;
}

const struct policy *policy_of(const struct handling *handling)
{
	return policy_at(handling->mode, handling->policy) ?: policy_at(handling->mode, 0);
}

int policy_number(enum volume_mode mode, const char *name)
{
	for (uint32_t index = 0; policy_at(mode, index); index++)
		if (!strcmp(policy_at(mode, index)->name, name))
			return (int)index;
	return -ENOENT;
}

static bool is_lane_of(const struct lane *lane, const struct family *family)
{
	return lane && lane->family == family;
}

const struct policy *policy_of_family(const struct volume_set *set, const struct family *family,
				      enum volume_mode mode)
{
	for (uint32_t i = 0; i < set->volume_count; i++) {
		const struct volume *const volume = set->volumes[i];
		const struct siting *const siting = &volume->layer->siting;

		if (siting->handling.mode == mode &&
		    (is_lane_of(siting->lane, family) || is_lane_of(siting->cold_lane, family) ||
		     is_lane_of(volume->journal, family)))
			return policy_of(&siting->handling);
	}
	return policy_at(mode, 0);
}
