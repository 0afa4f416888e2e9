/* Sizes, durations and counts, as people write them and read them. */
#pragma once

#include "util/error.h"

struct units_text {
	char text[32];
};

/*
 * 4096, 64k, 1.5T, 10GiB: binary, in either case. A fraction that is no whole number of bytes is
 * rounded up to a block.
 */
int units_parse_size(const char *text, uint64_t *bytes, struct error *error);

/* 500ms, 30s, 1.5m, 2h, 7d. A bare number is seconds. */
int units_parse_time(const char *text, uint64_t *nanoseconds, struct error *error);

int units_parse_count(const char *text, uint64_t least, uint64_t most, uint64_t *count,
		      struct error *error);

/* Three figures or so, such as 1.50G. The result lasts to the end of the caller's statement. */
struct units_text units_format_size(uint64_t bytes);

/* These lose nothing: they use the largest unit that divides the value. */
struct units_text units_format_exact_size(uint64_t bytes);
struct units_text units_format_time(uint64_t nanoseconds);
