/*
 * Plays a block trace into a new volume as fast as it goes, checks every read, and then reads back
 * all that was written.
 *
 *   nbd-replay URI TRACE
 *
 * The trace is CSV as in the CloudPhysics collection: a heading, then lines of version, time, SCSI
 * opcode in hexadecimal, bytes, and the first 512-byte sector.
 */
#include <err.h>
#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "checker.h"

#define SECTOR_BYTES 512

/* READ and WRITE of every length end in these bits. */
#define OPCODE_MASK 0x1f
#define OPCODE_READ 0x08
#define OPCODE_WRITE 0x0a

enum field {
	FIELD_OPCODE = 2,
	FIELD_BYTES,
	FIELD_SECTOR,
	FIELDS,
};

static bool parse(const char *line, uint64_t fields[FIELDS])
{
	for (int i = 0; i < FIELDS; i++) {
		char *end;

		fields[i] = strtoull(line, &end, i == FIELD_OPCODE ? 16 : 10);
		if (end == line || (i < FIELDS - 1 ? *end != ',' : !strchr("\r\n", *end)))
			return false;
		line = end + 1;
	}
	return true;
}

/* Returns what is wrong with the line, or NULL. */
static const char *play(struct checker *checker, const char *line)
{
	const uint64_t size_bytes = checker_size_bytes(checker);
	uint64_t fields[FIELDS], opcode, start, end;

	if (!parse(line, fields) || fields[FIELD_BYTES] % SECTOR_BYTES)
		return "it is not version,time,opcode,bytes,sector";
	opcode = fields[FIELD_OPCODE] & OPCODE_MASK;
	if (opcode != OPCODE_READ && opcode != OPCODE_WRITE)
		return "it is neither a read nor a write";
	start = min_u64(fields[FIELD_SECTOR], size_bytes / SECTOR_BYTES) * SECTOR_BYTES;
	if (fields[FIELD_BYTES] > size_bytes - start)
		return "it goes past the end of the volume";
	for (end = start + fields[FIELD_BYTES]; start < end; start += CHECKER_MAX_BYTES)
		(opcode == OPCODE_READ ? checker_read : checker_write)(
			checker, start, min_u64(CHECKER_MAX_BYTES, end - start));
	return NULL;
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
