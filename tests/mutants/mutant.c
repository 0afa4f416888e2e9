#include "mutant.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "runtime/task.h"
#include "util/base.h"

#define MOST_MUTANTS 4096
#define MOST_HOLDS 65536

struct hold {
	const void *object;
	const struct task *task;
	bool skipped;
};

static uint32_t in_force; /* mutants count from 1 */
static bool reached[MOST_MUTANTS];
static struct hold holds[MOST_HOLDS];
static uint32_t hold_count;

/* The linker puts this in the place of world_begin(), with which each run starts. */
void __real_world_begin(uint64_t seed, const char *replay);
void __wrap_world_begin(uint64_t seed, const char *replay);

void __wrap_world_begin(uint64_t seed, const char *replay)
{
	in_force = (uint32_t)strtoul(getenv("SHALE_MUTANT") ?: "0", NULL, 10);
	memset(reached, 0, sizeof(reached));
	hold_count = 0;
	__real_world_begin(seed, replay);
}

bool mutant(uint32_t number)
{
	ASSERT(number < MOST_MUTANTS);
	if (!in_force && !reached[number])
		printf("reached %u\n", number);
	reached[number] = true;
	return number == in_force;
}

bool mutant_take(uint32_t number, const void *object)
{
	const bool skipped = mutant(number);

	/* Until one has been skipped, all that is given back was really taken. */
	if (skipped || hold_count) {
		ASSERT(hold_count < MOST_HOLDS);
		holds[hold_count++] = (struct hold){ object, task_current(), skipped };
	}
	return !skipped;
}

/* The task's own newest hold on the object, since holds nest. */
bool mutant_give_back(const void *object)
{
	for (uint32_t i = hold_count; i-- > 0;) {
		if (holds[i].object != object || holds[i].task != task_current())
			continue;

		const bool skipped = holds[i].skipped;

		memmove(&holds[i], &holds[i + 1], (--hold_count - i) * sizeof(*holds));
		return !skipped;
	}
	return true;
}
