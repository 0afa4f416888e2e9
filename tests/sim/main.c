/* shale-sim: runs seeds in worker processes, so that one that crashes is reported like any other.
 */
#include <inttypes.h>
#include <malloc.h>
#include <stdatomic.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/time.h>
#include <sys/wait.h>
#include <unistd.h>

#include "aim.h"
#include "hardware.h"
#include "options.h"
#include "util/log.h"
#include "world.h"

/* A worker's place, which it shares with its parent. */
struct desk {
	pid_t worker;
	struct totals totals;
	char replay[STEP_BYTES];
	struct script script;
};

static struct options options;

static struct {
	_Atomic uint64_t taken; /* of the seeds */
	struct desk desks[];
} * shared;

static void trace_log(enum log_level level, const char *line)
{
	(void)level;
	TRACE("engine: %s", line);
}

static void name_run(struct desk *desk, uint64_t seed, uint64_t step)
{
	if (options.scenario == SCENARIO_RANDOM)
		snprintf(desk->replay, sizeof(desk->replay), "%" PRIu64, seed);
	else if (options.scenario == SCENARIO_LARGE)
		snprintf(desk->replay, sizeof(desk->replay), "--mode large %" PRIu64, seed);
	else if (options.scenario == SCENARIO_SCRIPT)
		snprintf(desk->replay, sizeof(desk->replay), "--script %s %" PRIu64, options.script,
			 seed);
	else
		snprintf(desk->replay, sizeof(desk->replay),
			 "--mode %s --step %" PRIu64 " %" PRIu64,
			 options_mode_names[options.scenario], step, seed);
}

static bool run_once(struct desk *desk, uint64_t seed, uint64_t step)
{
	const struct itimerval limit = { .it_value.tv_sec = options.limit_seconds };

	name_run(desk, seed, step);
	setitimer(ITIMER_VIRTUAL, &limit, NULL);
	hardware_timing = options.scenario == SCENARIO_SCRIPT ? seed : 0;
	world_begin(seed, desk->replay);

	const bool more = scenario_play(options.scenario, step);

	if (options.digest)
		printf("%s: %016" PRIx64 "\n", desk->replay, world_digest());
	return more;
}

static void work(struct desk *desk)
{
	totals = &desk->totals;
	script = &desk->script;
	for (uint64_t seed; options_seed_at(&options, shared->taken++, &seed);) {
		uint64_t step = options.steps.first;

		totals->seeds++;
		while (run_once(desk, seed, step) && step < options.steps.last)
			step++;
	}
}

static void hire(struct desk *desk)
{
	const pid_t worker = fork();

	if (worker == 0) {
		work(desk);
		exit(EXIT_SUCCESS);
	}
	if (worker < 0) {
		perror("shale-sim: cannot start a worker");
		exit(EXIT_USAGE);
	}
	desk->worker = worker;
}

/* A verdict has been printed already. These are runs that ended without one. */
static void report_death(const struct desk *desk, int status)
{
	if (WIFSIGNALED(status))
		printf("DIED %s: %s\n", desk->replay,
		       WTERMSIG(status) == SIGVTALRM ? "it spins" : strsignal(WTERMSIG(status)));
	else if (WEXITSTATUS(status) != EXIT_JUDGED)
		printf("DIED %s: exit status %d\n", desk->replay, WEXITSTATUS(status));
}

static void run_workers(void)
{
	int status;

	for (uint32_t i = 0; i < options.jobs; i++)
		hire(&shared->desks[i]);
	for (pid_t ended; (ended = wait(&status)) > 0;) {
		struct desk *desk = shared->desks;

		while (desk->worker != ended)
			desk++;
		if (!status)
			continue;
		report_death(desk, status);
		desk->totals.failures++;
		if (options.keep_going)
			hire(desk);
		else
			shared->taken = UINT64_MAX / 2;
	}
}

static struct totals add_up(void)
{
	uint64_t sums[sizeof(struct totals) / sizeof(uint64_t)] = { 0 }, part[ARRAY_COUNT(sums)];
	struct totals all;

	for (uint32_t job = 0; job < options.jobs; job++) {
		memcpy(part, &shared->desks[job].totals, sizeof(part));
		for (size_t i = 0; i < ARRAY_COUNT(sums); i++)
			sums[i] += part[i];
	}
	memcpy(&all, sums, sizeof(all));
	return all;
}

static void print_totals(const struct totals *all)
{
	printf("%" PRIu64 " seeds, %" PRIu64 " runs, %" PRIu64 " failed\n", all->seeds, all->runs,
	       all->failures);
	printf("%" PRIu64 " power cuts, %" PRIu64 " daemon deaths, %" PRIu64
	       " of both in recovery, %" PRIu64 " drives lost, %" PRIu64 " other faults\n",
	       all->cuts, all->deaths, all->recovery_cuts, all->losses, all->faults);
	printf("%" PRIu64 " requests, %" PRIu64 " sectors judged, %" PRIu64
	       " device operations, %" PRIu64 " of them appends\n",
	       all->requests, all->sectors_judged, all->device_operations, all->appends);
	printf("%" PRIu64 " checkpoints, %" PRIu64 " MiB cleaned, %" PRIu64 " checks, %" PRIu64
	       " salvages, %" PRIu64 " healings\n",
	       all->checkpoints, all->cleaned_bytes / MIB, all->checks, all->salvages,
	       all->healings);
}

/* Returns whether each was reached. */
static bool print_marks(const struct totals *all)
{
	bool each = true;

	printf("%-20s %12s %8s\n", "MARK", "REACHED", "STRUCK");
	for (enum mark mark = 0; mark < MARKS; mark++) {
		printf("%-20s %12" PRIu64 " %8" PRIu64 "%s\n", aim_mark_names[mark],
		       all->marks_reached[mark], all->marks_struck[mark],
		       all->marks_reached[mark] ? "" : "  NEVER REACHED");
		each &= all->marks_reached[mark] != 0;
	}
	return each;
}

static bool save_script(void)
{
	FILE *const file = fopen(options.save, "w");

	if (file)
		script_write(&shared->desks[0].script, file);
	if (file && !fclose(file))
		return true;
	perror(options.save);
	return false;
}

int main(int argc, char **argv)
{
	if (!options_parse(&options, argc, argv))
		return EXIT_USAGE;
	shared = mmap(NULL, sizeof(*shared) + options.jobs * sizeof(struct desk),
		      PROT_READ | PROT_WRITE, MAP_SHARED | MAP_ANONYMOUS, -1, 0);
	if (shared == MAP_FAILED) {
		perror("shale-sim: mmap");
		return EXIT_USAGE;
	}
	for (uint32_t i = 0; options.script && i < options.jobs; i++)
		if (!script_read(&shared->desks[i].script, options.script))
			return EXIT_USAGE;
	setvbuf(stdout, NULL, _IOLBF, 0);
	tracing = options.trace;
	most_stretch_steps = options.stretch_steps;
	log_set_sink(trace_log);
	log_set_level(tracing ? LOG_LEVEL_DEBUG : LOG_LEVEL_ERROR);
	/* Memory that went back to the kernel would have to be faulted in again by every run. */
	mallopt(M_MMAP_THRESHOLD, 32 * MIB);
	mallopt(M_TRIM_THRESHOLD, GIB);
	if (options.soak)
		printf("Seeds %" PRIu64 "-%" PRIu64 ", on %u processors\n", options.seeds[0].first,
		       options.seeds[0].last, options.jobs);
	run_workers();

	const struct totals all = add_up();
	const bool reached = !options.marks || print_marks(&all);

	print_totals(&all);
	if (options.save && !save_script())
		return EXIT_USAGE;
	return all.failures || !reached ? EXIT_FAILURE : EXIT_SUCCESS;
}
