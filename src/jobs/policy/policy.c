#include "jobs/policy/policy.h"

#include <string.h>

#include "volume/write_queue.h"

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

static bool is_queue_of(const struct write_queue *queue, const struct allocation_class *class)
{
	return queue && write_queue_class(queue) == class;
}

const struct policy *policy_of_class(const struct volume_set *set,
				     const struct allocation_class *class, enum volume_mode mode)
{
	for (const struct volume *volume = NULL; (volume = volume_next_writable(set, volume));) {
		const struct layer *const layer = volume_layer(volume);

		if (layer_handling(layer)->mode == mode &&
		    (is_queue_of(layer_queue(layer), class) ||
		     is_queue_of(layer_cold_queue(layer), class) ||
		     is_queue_of(volume_journal(volume), class)))
			return policy_of(layer_handling(layer));
	}
	return policy_at(mode, 0);
}
