#include "util/units.h"

#include <ctype.h>
#include <inttypes.h>
#include <stdio.h>
#include <string.h>
#include <strings.h>

#define MAX_DIGITS 19

/* Tables run from the largest unit down. The first spelling is the one printed. */
struct unit {
	uint64_t scale;
	const char *spellings[6];
};

static const struct unit size_units[] = {
	{ GIB << 30, { "E", "EB", "Ei", "EiB" } },
	{ GIB << 20, { "P", "PB", "Pi", "PiB" } },
	{ GIB << 10, { "T", "TB", "Ti", "TiB" } },
	{ GIB, { "G", "GB", "Gi", "GiB" } },
	{ MIB, { "M", "MB", "Mi", "MiB" } },
	{ KIB, { "K", "KB", "Ki", "KiB" } },
	{ 1, { "", "B", "bytes" } },
	{ 0 },
};

static const struct unit time_units[] = {
	{ 86400 * SECOND_NS, { "d", "day", "days" } },
	{ 3600 * SECOND_NS, { "h", "hour", "hours" } },
	{ 60 * SECOND_NS, { "m", "min", "minute", "minutes" } },
	{ SECOND_NS, { "s", "", "sec", "second", "seconds" } },
	{ MILLISECOND_NS, { "ms", "msec" } },
	{ 0 },
};

static uint64_t find_scale(const struct unit *unit, const char *suffix)
{
	for (; unit->scale; unit++)
		for (const char *const *spelling = unit->spellings; *spelling; spelling++)
			if (strcasecmp(*spelling, suffix) == 0)
				return unit->scale;
	return 0;
}

/* Rounds an inexact value up to `grain`. Returns 0, -EINVAL or -ERANGE. */
static int parse_scaled(const char *text, const struct unit *units, uint64_t grain, uint64_t *value)
{
	unsigned __int128 number = 0, divisor = 1;
	uint32_t digits = 0;
	bool fraction = false;

	for (; isdigit((unsigned char)*text) || (*text == '.' && !fraction); text++) {
		if (*text == '.') {
			fraction = true;
			continue;
		}
		if (++digits > MAX_DIGITS)
			return -ERANGE;
		number = number * 10 + (uint32_t)(*text - '0');
		divisor *= fraction ? 10 : 1;
	}

	const uint64_t scale = find_scale(units, text + strspn(text, " \t"));

	if (!digits || !scale || (scale == 1 && number % divisor))
		return -EINVAL;
	number *= scale;
	if (number / divisor > INT64_MAX - grain)
		return -ERANGE;
	*value = (uint64_t)(number / divisor);
	if (number % divisor)
		*value = round_up(*value + 1, grain);
	return 0;
}

int units_parse_size(const char *text, uint64_t *bytes, struct error *error)
{
	const int result = parse_scaled(text, size_units, BLOCK_BYTES, bytes);

	if (result == -ERANGE)
		return error_set(error, result, "'%s' is too large a size", text);
	if (result)
		return error_set(error, result,
				 "'%s' is not a size; write one like 4096, 64k, 1.5T or 10GiB",
				 text);
	return 0;
}

int units_parse_time(const char *text, uint64_t *nanoseconds, struct error *error)
{
	const int result = parse_scaled(text, time_units, 1, nanoseconds);

	if (result == -ERANGE)
		return error_set(error, result, "'%s' is too long a time", text);
	if (result)
		return error_set(error, result,
				 "'%s' is not a time; write one like 500ms, 30s, 5m or 2h", text);
	*nanoseconds = round_up(*nanoseconds, MILLISECOND_NS);
	return 0;
}

int units_parse_count(const char *text, uint64_t least, uint64_t most, uint64_t *count,
		      struct error *error)
{
	static const struct unit bare[] = { { 1, { "" } }, { 0 } };
	uint64_t value;

	if (parse_scaled(text, bare, 1, &value) || value < least || value > most)
		return error_set(error, -EINVAL,
				 "'%s' is not a whole number from %" PRIu64 " to %" PRIu64, text,
				 least, most);
	*count = value;
	return 0;
}

struct units_text units_format_size(uint64_t bytes)
{
	const struct unit *unit = size_units;
	struct units_text out;

	while (unit->scale > 1 && bytes < unit->scale)
		unit++;

	const double value = (double)bytes / (double)unit->scale;
	const int decimals = bytes % unit->scale == 0 || value >= 100 ? 0 : value >= 10 ? 1 : 2;

	snprintf(out.text, sizeof(out.text), "%.*f%s", decimals, value,
		 unit->scale == 1 && bytes ? "B" : unit->spellings[0]);
	return out;
}

static struct units_text format_exact(uint64_t value, const struct unit *unit)
{
	struct units_text out = { "0" };

	while (unit[1].scale && value % unit->scale)
		unit++;
	if (value)
		snprintf(out.text, sizeof(out.text), "%" PRIu64 "%s", value / unit->scale,
			 unit->spellings[0]);
	return out;
}

struct units_text units_format_exact_size(uint64_t bytes)
{
	return format_exact(bytes, size_units);
}

struct units_text units_format_time(uint64_t nanoseconds)
{
	return nanoseconds ? format_exact(nanoseconds, time_units) : (struct units_text){ "0s" };
}
