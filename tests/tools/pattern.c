#include "pattern.h"

#include <math.h>
#include <stdlib.h>
#include <string.h>

#define DEFAULT_SKEW 1.2

/* A prime, so that multiplying by it gives every rank a block of its own. */
#define SCATTERING_PRIME UINT64_C(2654435761)

bool pattern_init(struct pattern *pattern, const char *name, uint64_t blocks)
{
	const char *const numbers = strchr(name, ':');
	char *end = NULL;

	*pattern = (struct pattern){ .blocks = blocks,
				     .scattered = strstr(name, "sync") || strstr(name, "rand") };
	if (strstr(name, "zipf")) {
		pattern->skew = numbers ? strtod(numbers + 1, NULL) : DEFAULT_SKEW;
		return pattern->skew > 0 && pattern->skew != 1;
	}
	if (!strstr(name, "object"))
		return true;
	pattern->writers = numbers ? (uint32_t)strtoul(numbers + 1, &end, 10) : 0;
	pattern->object_blocks = end && *end == ':' ? strtoull(end + 1, NULL, 10) : 0;
	return pattern->writers && pattern->writers <= PATTERN_MOST_WRITERS &&
	       pattern->object_blocks && blocks / pattern->object_blocks > pattern->writers;
}

static uint64_t draw_below(uint64_t bound)
{
	return (uint64_t)(drand48() * (double)bound);
}

static double area_below(double rank, double skew)
{
	return pow(rank, 1 - skew) / (1 - skew);
}

/* Draws under the continuous curve, and rejects the part of it that the discrete law lacks. */
static uint64_t draw_by_zipf(const struct pattern *pattern)
{
	const double skew = pattern->skew, least = area_below(1.5, skew) - 1;
	const double most = area_below((double)pattern->blocks + 0.5, skew);

	for (;;) {
		const double area = least + drand48() * (most - least);
		const double rank = fmax(round(pow(area * (1 - skew), 1 / (1 - skew))), 1);

		if (area >= area_below(rank + 0.5, skew) - pow(rank, -skew))
			return (uint64_t)((__uint128_t)rank * SCATTERING_PRIME % pattern->blocks);
	}
}

static bool is_being_written(const struct pattern *pattern, uint64_t object)
{
	for (uint32_t writer = 0; writer < pattern->writers; writer++)
		if (pattern->progress[writer].left && pattern->progress[writer].object == object)
			return true;
	return false;
}

static uint64_t continue_object(struct pattern *pattern)
{
	__auto_type const progress = &pattern->progress[draw_below(pattern->writers)];

	while (!progress->left) {
		progress->object = draw_below(pattern->blocks / pattern->object_blocks);
		progress->left =
			is_being_written(pattern, progress->object) ? 0 : pattern->object_blocks;
	}
	return (progress->object + 1) * pattern->object_blocks - progress->left--;
}

uint64_t pattern_next(struct pattern *pattern)
{
	if (pattern->skew > 0)
		return draw_by_zipf(pattern);
	if (pattern->writers)
		return continue_object(pattern);
	return pattern->scattered ? draw_below(pattern->blocks)
				  : pattern->count++ % pattern->blocks;
}
