/*
 * Policies: which segment is the best to empty next. Each is a function in a file of policy/, and a
 * row of the table in policy.c.
 */
#pragma once

#include "volume/volume.h"

/* The lowest cost goes first. */
typedef uint64_t policy_cost_fn(const struct segment *segment);

struct policy {
	const char *name;
	policy_cost_fn *cost;
	enum volume_mode mode;
	bool counts_homes; /* it needs the segments' counts of home ranges */
};

policy_cost_fn policy_cost_benefit, policy_fifo, policy_greedy, policy_min_assoc;

const struct policy *policy_of(const struct handling *handling);

/* Returns the number that a volume stores, or -ENOENT. */
int policy_number(enum volume_mode mode, const char *name);

/* A mode's policies, the default first; NULL past the last. */
const struct policy *policy_at(enum volume_mode mode, uint32_t index);

/* Where volumes share a family, the oldest of those in that mode decides. */
const struct policy *policy_of_family(const struct volume_set *set, const struct family *family,
				      enum volume_mode mode);
