/* shale-sim's command line. */
#pragma once

#include "scenario.h"

#define EXIT_USAGE 2
#define MOST_RANGES 1024

struct range {
	uint64_t first, last;
};

struct options {
	enum scenario scenario;
	struct range seeds[MOST_RANGES], steps;
	uint32_t range_count;
	uint32_t jobs, limit_seconds, stretch_steps;
	const char *script, *save;
	bool soak, keep_going, digest, trace, marks;
};

extern const char *const options_mode_names[SCENARIO_SCRIPT];

/* Returns false, having shown the usage, if they make no sense. */
bool options_parse(struct options *options, int argc, char **argv);
/* Counts through all the ranges. Returns false past the last. */
bool options_seed_at(const struct options *options, uint64_t index, uint64_t *seed);
