/*
 * Block traces, in CSV as in the CloudPhysics collection: a heading, then lines of version, time,
 * SCSI opcode in hexadecimal, bytes, and the first 512-byte sector.
 */
#pragma once

#include "util/base.h"

struct trace_request {
	bool is_write;
	uint64_t offset_bytes, length_bytes;
};

/* Returns what is wrong with a line, for a volume of that size; or NULL. */
const char *trace_parse(const char *line, uint64_t size_bytes, struct trace_request *request);
