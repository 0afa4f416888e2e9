/*
 * Fills a new volume, overwrites it PASSES times over with random 4 KiB writes, and checks it.
 *
 *   nbd-churn URI PASSES KILLS [SEED]
 *
 * KILLS times along the way it prints "kill", for its caller to kill and restart the server, and
 * writes on until that happens. After each restart it reads the whole volume back.
 */
#include <err.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>

#include "checker.h"

static void overwrite_one(struct checker *checker)
{
	const uint64_t blocks = checker_size_bytes(checker) / BLOCK_BYTES;

	checker_write(checker, (uint64_t)(drand48() * (double)blocks) * BLOCK_BYTES, BLOCK_BYTES);
}

static void survive_kill(struct checker *checker)
{
	const uint32_t before = checker_reconnections(checker);

	puts("kill");
	fflush(stdout);
	while (checker_reconnections(checker) == before)
		overwrite_one(checker);
	checker_read_all(checker);
}

int main(int argc, char **argv)
{
	struct checker *checker;
	struct checker_totals totals;
	uint64_t size_bytes, writes, kills;

	if (argc != 4 && argc != 5)
		errx(2, "usage: nbd-churn URI PASSES KILLS [SEED]");
	srand48(argc == 5 ? strtol(argv[4], NULL, 10) : 1);
	checker = checker_open(argv[1]);
	size_bytes = checker_size_bytes(checker);
	writes = size_bytes / BLOCK_BYTES * strtoull(argv[2], NULL, 10);
	kills = strtoull(argv[3], NULL, 10);
	for (uint64_t at = 0; at < size_bytes; at += CHECKER_MAX_BYTES)
		checker_write(checker, at, min_u64(CHECKER_MAX_BYTES, size_bytes - at));
	for (uint64_t stretch = 0; stretch <= kills; stretch++) {
		if (stretch)
			survive_kill(checker);
		for (uint64_t i = 0; i < divide_up(writes, kills + 1); i++)
			overwrite_one(checker);
	}
	checker_read_all(checker);
	totals = checker_close(checker);
	printf("%" PRIu64 " writes, %" PRIu64 " MiB read back right, %" PRIu32 " restarts\n",
	       totals.writes, totals.read_bytes / MIB, totals.reconnections);
	if (totals.reconnections != kills)
		errx(1, "the server went away unasked");
	return 0;
}
