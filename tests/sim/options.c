#include "options.h"

#include <getopt.h>
#include <sched.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/random.h>

#include "runtime/work.h"

#define MOST_JOBS 1024
#define USUAL_LIMIT_SECONDS 300
/* A soak starts among so many, above any that were typed by hand. */
#define SOAK_SEEDS UINT64_C(1000000000000)

static const char usage[] =
	"usage: shale-sim [OPTION]... FIRST[-LAST]...\n"
	"       shale-sim [OPTION]... --soak COUNT\n"
	"       shale-sim [OPTION]... --script FILE [FIRST[-LAST]]...\n"
	"Runs the engine on simulated drives, once for each seed.\n\n"
	"  --soak COUNT     so many seeds from a random start, on all processors, going on\n"
	"                   past failures\n"
	"  --script FILE    play its steps, with its own timing or once for each timing given\n"
	"  --save FILE      write the steps of one run as a script\n"
	"  --mode MODE      random (the default); large (only wide stripes and real sizes); or\n"
	"                   one run for every step of a short workload: cut (the power),\n"
	"                   fail (the device operation), fail-allocation\n"
	"  --step N[-M]     only those steps\n"
	"  --jobs N         run so many at once\n"
	"  --keep-going     go on to the next seed after a failure\n"
	"  --limit SECONDS  of processor time, after which a run is taken to spin\n"
	"  --stretch STEPS  of counted work, beyond which a task must have given way\n"
	"  --marks          say how often each mark was reached, and fail if one never was\n"
	"  --digest         print a digest of each run's device operations\n"
	"  --trace          print every step, request, device operation and fault\n";

const char *const options_mode_names[SCENARIO_SCRIPT] = { "random", "large", "cut", "fail",
							  "fail-allocation" };

/* Reads N or N-M. */
static bool parse_range(const char *text, struct range *range)
{
	char *end;

	if (!text[0] || strspn(text, "0123456789-") != strlen(text) || text[0] == '-')
		return false;
	range->first = range->last = strtoull(text, &end, 10);
	if (end[0] == '-' && end[1] && end[1] != '-')
		range->last = strtoull(end + 1, &end, 10);
	return !*end && range->first <= range->last && range->last < UINT64_MAX;
}

static bool parse_count(const char *text, uint32_t most, uint32_t *count)
{
	struct range range;

	if (strchr(text, '-') || !parse_range(text, &range) || !range.first || range.first > most)
		return false;
	*count = (uint32_t)range.first;
	return true;
}

static bool parse_mode(struct options *options, const char *text)
{
	for (options->scenario = 0; options->scenario < SCENARIO_SCRIPT; options->scenario++)
		if (strcmp(text, options_mode_names[options->scenario]) == 0)
			return true;
	return false;
}

static bool plan_soak(struct options *options, const char *text)
{
	cpu_set_t processors;
	uint64_t chance;
	uint32_t count;

	if (!parse_count(text, UINT32_MAX, &count) ||
	    getrandom(&chance, sizeof(chance), 0) != sizeof(chance))
		return false;
	options->soak = options->keep_going = true;
	options->seeds[0].first = SOAK_SEEDS + chance % (8 * SOAK_SEEDS);
	options->seeds[0].last = options->seeds[0].first + count - 1;
	if (!options->jobs && !sched_getaffinity(0, sizeof(processors), &processors))
		options->jobs = (uint32_t)CPU_COUNT(&processors);
	return true;
}

static bool parse_option(struct options *options, int option)
{
	options->keep_going |= option == 'k';
	options->digest |= option == 'd';
	options->trace |= option == 't';
	options->marks |= option == 'M';
	switch (option) {
	case 'm':
		return parse_mode(options, optarg);
	case 's':
		return parse_range(optarg, &options->steps);
	case 'j':
		return parse_count(optarg, MOST_JOBS, &options->jobs);
	case 'l':
		return parse_count(optarg, INT32_MAX, &options->limit_seconds);
	case 'T':
		return parse_count(optarg, WORK_MOST_STEPS, &options->stretch_steps);
	case 'S':
		return plan_soak(options, optarg);
	case 'r':
		options->script = optarg;
		return true;
	case 'w':
		options->save = optarg;
		return true;
	default:
		return option != '?';
	}
}

static bool parse(struct options *options, int argc, char **argv)
{
	static const struct option known[] = {
		{ "mode", required_argument, NULL, 'm' },
		{ "step", required_argument, NULL, 's' },
		{ "jobs", required_argument, NULL, 'j' },
		{ "limit", required_argument, NULL, 'l' },
		{ "stretch", required_argument, NULL, 'T' },
		{ "soak", required_argument, NULL, 'S' },
		{ "script", required_argument, NULL, 'r' },
		{ "save", required_argument, NULL, 'w' },
		{ "keep-going", no_argument, NULL, 'k' },
		{ "marks", no_argument, NULL, 'M' },
		{ "digest", no_argument, NULL, 'd' },
		{ "trace", no_argument, NULL, 't' },
		{ 0 },
	};
	uint64_t second;

	for (int option; (option = getopt_long(argc, argv, "", known, NULL)) != -1;)
		if (!parse_option(options, option))
			return false;
	if (optind < argc ? options->soak : !options->soak && !options->script)
		return false;
	if (options->script && options->scenario != SCENARIO_RANDOM)
		return false;
	for (; optind < argc; optind++)
		if (options->range_count == MOST_RANGES ||
		    !parse_range(argv[optind], &options->seeds[options->range_count++]))
			return false;
	options->range_count = max_u32(options->range_count, 1);
	options->scenario = options->script ? SCENARIO_SCRIPT : options->scenario;
	options->jobs = options->save ? 1 : max_u32(options->jobs, 1);
	return !options->save || !options_seed_at(options, 1, &second);
}

bool options_parse(struct options *options, int argc, char **argv)
{
	*options = (struct options){ .steps.last = UINT64_MAX,
				     .limit_seconds = USUAL_LIMIT_SECONDS,
				     .stretch_steps = WORK_MOST_STEPS };
	if (parse(options, argc, argv))
		return true;
	fputs(usage, stderr);
	return false;
}

bool options_seed_at(const struct options *options, uint64_t index, uint64_t *seed)
{
	for (const struct range *range = options->seeds;
	     range < options->seeds + options->range_count; range++) {
		if (index <= range->last - range->first) {
			*seed = range->first + index;
			return true;
		}
		index -= range->last - range->first + 1;
	}
	return false;
}
