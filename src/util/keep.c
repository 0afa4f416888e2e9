#include "util/keep.h"

#include <stdio.h>
#include <string.h>
#include <strings.h>
#include <time.h>

#include "util/text.h"
#include "util/units.h"

#define DAY_SECONDS UINT64_C(86400)
#define FIRST_THURSDAY_SECONDS (3 * DAY_SECONDS) /* into its week: 1970 began on one */

static const char *const words[KEEP_PERIODS] = { "minutely", "hourly",	"daily",
						 "weekly",   "monthly", "yearly" };

bool keep_is_none(const struct keep_policy *policy)
{
	return memcmp(policy, &(struct keep_policy){ 0 }, sizeof(*policy)) == 0;
}

static int parse_term(char *term, struct keep_policy *policy, uint32_t *given, struct error *error)
{
	const char *const word = strsep(&term, "=");
	enum keep_period period = 0;
	uint64_t count;

	while (period < KEEP_PERIODS && strcasecmp(word, words[period]) != 0)
		period++;
	if (period == KEEP_PERIODS || !term)
		return error_set(
			error, -EINVAL,
			"write a policy like hourly=24,daily=7, with counts for any of minutely, hourly, daily, weekly, monthly and yearly; or none");
	if (*given >> period & 1)
		return error_set(error, -EINVAL, "%s is given twice", words[period]);
	if (units_parse_count(term, 0, UINT16_MAX, &count, error))
		return -EINVAL;
	*given |= 1U << period;
	policy->counts[period] = (uint16_t)count;
	return 0;
}

int keep_parse(const char *text, struct keep_policy *policy, struct error *error)
{
	char copy[2 * KEEP_TEXT_BYTES], *rest = copy;
	uint32_t given = 0;
	int result = 0;

	*policy = (struct keep_policy){ 0 };
	if (strcasecmp(text, "none") == 0 || strcasecmp(text, "off") == 0)
		return 0;
	if (!text_copy(copy, sizeof(copy), text))
		return error_set(error, -EINVAL, "the policy is too long");
	while (rest && !result)
		result = parse_term(strsep(&rest, ","), policy, &given, error);
	return result;
}

void keep_format(const struct keep_policy *policy, char text[KEEP_TEXT_BYTES])
{
	size_t used = 0;

	*text = '\0';
	for (enum keep_period period = 0; period < KEEP_PERIODS; period++)
		if (policy->counts[period])
			used += (size_t)snprintf(text + used, KEEP_TEXT_BYTES - used, "%s%s=%u",
						 used ? "," : "", words[period],
						 policy->counts[period]);
}

uint64_t keep_period_end(enum keep_period period, uint64_t seconds)
{
	static const uint64_t lengths[] = { 60, 3600, DAY_SECONDS, 7 * DAY_SECONDS };

	if (period <= KEEP_WEEKLY) {
		const uint64_t shift = period == KEEP_WEEKLY ? FIRST_THURSDAY_SECONDS : 0;

		return seconds + lengths[period] - (seconds + shift) % lengths[period];
	}

	struct tm date = { 0 };

	gmtime_r(&(time_t){ (time_t)seconds }, &date);
	return (uint64_t)timegm(
		&(struct tm){ .tm_year = date.tm_year,
			      .tm_mon = period == KEEP_YEARLY ? 12 : date.tm_mon + 1,
			      .tm_mday = 1 });
}

uint64_t keep_next_due(const struct keep_policy *policy, uint64_t seconds)
{
	uint64_t due = UINT64_MAX;

	for (enum keep_period period = 0; period < KEEP_PERIODS; period++)
		if (policy->counts[period])
			due = min_u64(due, keep_period_end(period, seconds));
	return due;
}

void keep_choose(const struct keep_policy *policy, const uint64_t *times, size_t count, bool *kept)
{
	for (enum keep_period period = 0; period < KEEP_PERIODS; period++) {
		uint32_t left = policy->counts[period];

		for (size_t i = count; left && i-- > 0;) {
			if (i && times[i] < keep_period_end(period, times[i - 1]))
				continue;
			kept[i] = true;
			left--;
		}
	}
}
