/* shale-sim: runs seeds in worker processes, so that one that crashes is reported like any other.
 */
#include <getopt.h>
#include <inttypes.h>
#include <malloc.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#include "scenario.h"
#include "util/log.h"
#include "world.h"

#define EXIT_USAGE 2
#define RUN_LIMIT_SECONDS 300

static const char usage[] =
	"usage: shale-sim [OPTION]... FIRST[-LAST]\n"
	"Runs the engine on simulated drives, once for each seed.\n\n"
	"  --mode MODE   random (the default), or one run for every step of a short workload:\n"
	"                cut (the power), fail (the device operation), fail-allocation\n"
	"  --step N      only that step\n"
	"  --keep-going  go on to the next seed after a failure\n"
	"  --digest      print a digest of each run's device operations\n"
	"  --trace       print every request, device operation and fault\n";

static const char *const mode_names[SCENARIOS] = { "random", "cut", "fail", "fail-allocation" };

static struct {
	enum scenario scenario;
	uint64_t first_seed, last_seed;
	uint64_t first_step, last_step;
	bool keep_going, digest;
} options = { .last_step = UINT64_MAX };

/* Shared between the workers and their parent. */
static struct {
	struct totals totals;
	uint64_t seed;
	char replay[96];
} * shared;

static void trace_log(enum log_level level, const char *line)
{
	(void)level;
	TRACE("engine: %s", line);
}

static bool run_once(uint64_t seed, uint64_t step)
{
	bool more;

	if (options.scenario == SCENARIO_RANDOM)
		snprintf(shared->replay, sizeof(shared->replay), "%" PRIu64, seed);
	else
		snprintf(shared->replay, sizeof(shared->replay),
			 "--mode %s --step %" PRIu64 " %" PRIu64, mode_names[options.scenario],
			 step, seed);
	alarm(RUN_LIMIT_SECONDS);
	world_begin(seed, shared->replay);
	more = scenario_play(options.scenario, step);
	if (options.digest)
		printf("%s: %016" PRIx64 "\n", shared->replay, world_digest());
	return more;
}

static void work(void)
{
	for (; shared->seed <= options.last_seed; shared->seed++) {
		uint64_t step = options.first_step;

		totals->seeds++;
		while (run_once(shared->seed, step) && step < options.last_step)
			step++;
	}
}

static bool run_worker(void)
{
	const pid_t worker = fork();
	int status = 0;

	if (worker == 0) {
		work();
		exit(EXIT_SUCCESS);
	}
	if (worker < 0 || waitpid(worker, &status, 0) < 0) {
		perror("shale-sim: cannot run a worker");
		exit(EXIT_USAGE);
	}
	if (WIFSIGNALED(status))
		printf("FAILED %s: %s\n", shared->replay, strsignal(WTERMSIG(status)));
	else if (status && WEXITSTATUS(status) != EXIT_JUDGED)
		printf("FAILED %s: exit status %d\n", shared->replay, WEXITSTATUS(status));
	return status == 0;
}

static void print_totals(void)
{
	printf("%" PRIu64 " seeds, %" PRIu64 " runs, %" PRIu64 " failed\n", totals->seeds,
	       totals->runs, totals->failures);
	printf("%" PRIu64 " power cuts, %" PRIu64 " daemon deaths, %" PRIu64
	       " of both in recovery, %" PRIu64 " drives lost, %" PRIu64 " other faults\n",
	       totals->cuts, totals->deaths, totals->recovery_cuts, totals->losses, totals->faults);
	printf("%" PRIu64 " requests, %" PRIu64 " sectors judged, %" PRIu64
	       " device operations, %" PRIu64 " of them appends\n",
	       totals->requests, totals->sectors_judged, totals->device_operations,
	       totals->appends);
	printf("%" PRIu64 " checkpoints, %" PRIu64 " MiB cleaned, %" PRIu64 " checks, %" PRIu64
	       " salvages, %" PRIu64 " healings\n",
	       totals->checkpoints, totals->cleaned_bytes / MIB, totals->checks, totals->salvages,
	       totals->healings);
}

/* Reads N or N-M. */
static bool parse_range(const char *text, uint64_t *first, uint64_t *last)
{
	char *end;

	if (!text[0] || strspn(text, "0123456789-") != strlen(text) || text[0] == '-')
		return false;
	*first = *last = strtoull(text, &end, 10);
	if (end[0] == '-' && end[1] && end[1] != '-')
		*last = strtoull(end + 1, &end, 10);
	return !*end && *first <= *last && *last < UINT64_MAX;
}

static bool parse_mode(const char *text)
{
	for (options.scenario = 0; options.scenario < SCENARIOS; options.scenario++)
		if (strcmp(text, mode_names[options.scenario]) == 0)
			return true;
	return false;
}

static bool parse_options(int argc, char **argv)
{
	static const struct option known[] = {
		{ "mode", required_argument, NULL, 'm' }, { "step", required_argument, NULL, 's' },
		{ "keep-going", no_argument, NULL, 'k' }, { "digest", no_argument, NULL, 'd' },
		{ "trace", no_argument, NULL, 't' },	  { 0 },
	};
	int option;

	while ((option = getopt_long(argc, argv, "", known, NULL)) != -1) {
		if (option == '?' || (option == 'm' && !parse_mode(optarg)) ||
		    (option == 's' &&
		     !parse_range(optarg, &options.first_step, &options.last_step)))
			return false;
		options.keep_going |= option == 'k';
		options.digest |= option == 'd';
		tracing |= option == 't';
	}
	return optind == argc - 1 &&
	       parse_range(argv[optind], &options.first_seed, &options.last_seed);
}

int main(int argc, char **argv)
{
	if (!parse_options(argc, argv)) {
		fputs(usage, stderr);
		return EXIT_USAGE;
	}
	shared = mmap(NULL, sizeof(*shared), PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1,
		      0);
	if (shared == MAP_FAILED) {
		perror("shale-sim: mmap");
		return EXIT_USAGE;
	}
	totals = &shared->totals;
	setvbuf(stdout, NULL, _IOLBF, 0);
	log_set_sink(trace_log);
	log_set_level(tracing ? LOG_LEVEL_DEBUG : LOG_LEVEL_ERROR);

	/* Memory that went back to the kernel would have to be faulted in again by every run. */
	mallopt(M_MMAP_THRESHOLD, 32 * MIB);
	mallopt(M_TRIM_THRESHOLD, GIB);
	for (shared->seed = options.first_seed; !run_worker(); shared->seed++) {
		totals->failures++;
		if (!options.keep_going)
			break;
	}
	print_totals();
	return totals->failures ? EXIT_FAILURE : EXIT_SUCCESS;
}
