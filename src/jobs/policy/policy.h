/*
 * Policies: which segment is the best to empty next. Each is a function in a file of policy/, and a
 * row of the table in policy.c.
 */
#pragma once

#include "volume/volume.h"

struct candidate {
	const struct segment *segment;
	/* In an E-region: the home ranges that it updates, and what was live at that count. */
	uint32_t homes, homes_live_blocks;
};

/* The lowest cost goes first. */
typedef uint64_t policy_cost_fn(const struct candidate *candidate);

struct policy {
	const char *name;
	policy_cost_fn *cost;
	enum volume_mode mode;
	bool counts_homes; /* it needs the candidates' counts of home ranges */
};

policy_cost_fn policy_cost_benefit, policy_fifo, policy_greedy, policy_min_assoc;

const struct policy *policy_of(const struct handling *handling);

/* Returns the number that a volume stores, or -ENOENT. */
int policy_number(enum volume_mode mode, const char *name);

/* A mode's policies, the default first; NULL past the last. */
const struct policy *policy_at(enum volume_mode mode, uint32_t index);

/* Where volumes share a class, the oldest of those in that mode decides. */
const struct policy *policy_of_class(const struct volume_set *set,
				     const struct allocation_class *class, enum volume_mode mode);
