#include "trace.h"

#include <stdlib.h>
#include <string.h>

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

const char *trace_parse(const char *line, uint64_t size_bytes, struct trace_request *request)
{
	uint64_t fields[FIELDS], opcode, start;

	if (!parse(line, fields) || fields[FIELD_BYTES] % SECTOR_BYTES)
		return "it is not version,time,opcode,bytes,sector";
	opcode = fields[FIELD_OPCODE] & OPCODE_MASK;
	if (opcode != OPCODE_READ && opcode != OPCODE_WRITE)
		return "it is neither a read nor a write";
	start = min_u64(fields[FIELD_SECTOR], size_bytes / SECTOR_BYTES) * SECTOR_BYTES;
	if (fields[FIELD_BYTES] > size_bytes - start)
		return "it goes past the end of the volume";
	*request = (struct trace_request){ opcode == OPCODE_WRITE, start, fields[FIELD_BYTES] };
	return NULL;
}
