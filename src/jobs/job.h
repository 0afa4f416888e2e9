/*
 * What a job is: a function that does one round of work and returns, and some state that nothing
 * else sees. A job never runs another. If it needs free zones, it says so and ends its round.
 */
#pragma once

#include "volume/volume.h"

/* A round returns one of these, or a negative errno if it had work and could not do it. */
enum {
	ROUND_IDLE, /* and it has not waited */
	ROUND_WORKED,
};

/* Rounds of one scope take turns. The second and third are a scope for each group. */
enum scope {
	SCOPE_LAYERS, /* work on maps, wherever their blocks are; only it frees layers */
	SCOPE_SPACE,  /* all that makes room in a group, or empties the cache into it */
	SCOPE_REPAIR,
	SCOPE_NONE,
};

/* Where a group's journal is looked for. */
enum journal_site {
	JOURNAL_ANYWHERE,
	JOURNAL_IN_GROUP,
	JOURNAL_IN_CACHE,
};

/* Which segments a round may take. */
struct selection {
	uint32_t most_percent;	/* of what a packed segment holds */
	uint64_t before_serial; /* 0 for any */
	bool spares_objects;	/* large hinted objects keep their segments */
	enum journal_site site;
};

struct round {
	struct shift *shift;
	struct scheduler *scheduler;
	struct store *store;
	struct volume_set *set;
	void *state;   /* the job's; for a job that is done by group, that group's */
	uint8_t group; /* for such a job */
	struct selection selection;
	bool follows_failure; /* the work tried just before it found no room in this group */

	uint32_t refused_groups; /* a bit for each where asking for room is of no use */
	bool needs_room;
	uint8_t full_group; /* after -ENOSPC */
	uint64_t stretch_began_ns, seen_uses;
};

struct job {
	int (*run)(struct round *round);
	size_t state_bytes; /* starts zeroed */
	void (*free_state)(void *state);
	enum scope scope;
	bool rearranges; /* it frees layers or moves columns, and so has no part in recovery */
};

/* Such a job has a state for each group. */
static inline bool job_is_by_group(const struct job *job)
{
	return job->scope == SCOPE_SPACE || job->scope == SCOPE_REPAIR;
}

static inline bool selection_takes(const struct selection *selection, uint64_t serial)
{
	return !selection->before_serial || serial < selection->before_serial;
}

/*
 * For a round that has met -ENOSPC. If this returns true, the round must end, and be ready to try
 * the same again: the scheduler makes some room, or else runs it again at once with that refused.
 */
static inline bool round_ask_for_room(struct round *round, uint8_t group)
{
	round->full_group = group;
	round->needs_room = !(round->refused_groups >> group & 1);
	return round->needs_room;
}

/* For work that is not worth making room for. */
static inline void round_forgo_room(struct round *round)
{
	round->refused_groups = UINT32_MAX;
}
