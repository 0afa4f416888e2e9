/* A policy for automatic snapshots, as `--keep` gives it, and its calendar. Times are in UTC. */
#pragma once

#include "util/error.h"

#define KEEP_TEXT_BYTES 96

enum keep_period {
	KEEP_MINUTELY,
	KEEP_HOURLY,
	KEEP_DAILY,
	KEEP_WEEKLY, /* from Monday */
	KEEP_MONTHLY,
	KEEP_YEARLY,
	KEEP_PERIODS,
};

/* For how many periods of each length a snapshot is kept. All zeroes are no policy. */
struct keep_policy {
	uint16_t counts[KEEP_PERIODS];
};

bool keep_is_none(const struct keep_policy *policy);

/* Takes "hourly=24,daily=7", or "none". The second gives "" for none. */
int keep_parse(const char *text, struct keep_policy *policy, struct error *error);
void keep_format(const struct keep_policy *policy, char text[KEEP_TEXT_BYTES]);

/* When the period that holds a time ends. Both are seconds since 1970. */
uint64_t keep_period_end(enum keep_period period, uint64_t seconds);

/* When the next snapshot is due after one of that time; UINT64_MAX under no policy. */
uint64_t keep_next_due(const struct keep_policy *policy, uint64_t seconds);

/*
 * Sets `kept` for each of the rising `times` that the policy keeps: the first of each of its latest
 * periods. Only periods that have a snapshot count, so a pause in taking them costs no old ones.
 */
void keep_choose(const struct keep_policy *policy, const uint64_t *times, size_t count, bool *kept);
