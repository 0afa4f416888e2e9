/*
 * Plays a block trace into a new volume as fast as it goes, checks every read, and then reads back
 * all that was written.
 *
 *   nbd-replay URI TRACE
 *
 * trace.h describes the trace.
 */
#include <err.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "checker.h"
#include "trace.h"

/* Returns what is wrong with the line, or NULL. */
static const char *play(struct checker *checker, const char *line)
{
	struct trace_request request = { 0 };
	const char *const fault = trace_parse(line, checker_size_bytes(checker), &request);

	for (uint64_t done = 0; done < request.length_bytes; done += CHECKER_MAX_BYTES)
		(request.is_write ? checker_write : checker_read)(
			checker, request.offset_bytes + done,
			min_u64(CHECKER_MAX_BYTES, request.length_bytes - done));
	return fault;
}

int main(int argc, char **argv)
{
	struct checker *checker;
	struct checker_totals totals;
	char line[256];
	uint64_t number = 0;
	FILE *trace;

	if (argc != 3)
		errx(2, "usage: nbd-replay URI TRACE");
	trace = fopen(argv[2], "r");
	if (!trace)
		err(1, "%s", argv[2]);
	checker = checker_open(argv[1]);
	while (fgets(line, sizeof(line), trace)) {
		const char *const fault = number++ ? play(checker, line) : NULL;

		if (fault)
			errx(1, "%s, line %" PRIu64 ": %s", argv[2], number, fault);
	}
	fclose(trace);
	checker_read_all(checker);
	totals = checker_close(checker);
	printf("%" PRIu64 " writes of %" PRIu64 " MiB; %" PRIu64 " reads of %" PRIu64
	       " MiB, all right\n",
	       totals.writes, totals.written_bytes / MIB, totals.reads, totals.read_bytes / MIB);
	return 0;
}
