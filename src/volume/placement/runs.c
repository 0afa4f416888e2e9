#include "volume/placement/runs.h"

#include "runtime/platform.h"

/* A deep queue may deliver one writer's requests out of order, by about this many. */
#define REORDERED_WRITES 4

static bool extends(const struct run *run, uint64_t address, uint64_t blocks)
{
	const uint64_t slack = REORDERED_WRITES * blocks;

	return run->number && address + min_u64(slack, run->blocks / 2) >= run->end &&
	       address <= run->end + min_u64(slack, run->blocks / 2);
}

static void end_run(struct runs *runs, struct run *run)
{
	if (run->number)
		runs->typical_blocks = (7 * runs->typical_blocks + run->blocks) / 8;
	run->number = 0;
}

const struct run *runs_note(struct runs *runs, uint64_t address, uint64_t blocks)
{
	struct run *found = NULL, *idlest;

	runs->table = runs->table ?: platform_allocate(MOST_RUNS * sizeof(struct run));
	if (!runs->table)
		return NULL;
	idlest = runs->table;
	runs->clock++;
	for (struct run *run = runs->table; run < runs->table + MOST_RUNS; run++) {
		if (runs->clock - run->written_at > RUN_PATIENCE_WRITES)
			end_run(runs, run);
		if (extends(run, address, blocks) && (!found || run->end == address))
			found = run;
		if (idlest->number && (!run->number || runs->clock - run->written_at >
							       runs->clock - idlest->written_at))
			idlest = run;
	}
	if (!found) {
		found = idlest;
		end_run(runs, found);
		*found = (struct run){ .number = ++runs->last_number ?: ++runs->last_number };
	}
	found->written_at = runs->clock;
	found->end = max_u64(found->end, address + blocks);
	found->blocks += blocks;
	return found;
}

void runs_free(struct runs *runs)
{
	platform_free(runs->table);
}
