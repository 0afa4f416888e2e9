#include "pool/admin/retention.h"

#include <time.h>

#include "pool/admin/features.h"
#include "runtime/platform.h"
#include "runtime/sort.h"
#include "volume/transfer/stage.h"

#define TIME_BYTES 5
#define POLICY_BYTES (TIME_BYTES + 2 * KEEP_PERIODS)
/* A snapshot from further ahead was taken under a wrong clock, or is being judged by one. */
#define CLOCK_SLACK_SECONDS 300

struct stored_policy {
	uint64_t since;
	struct keep_policy policy;
};

struct dated {
	uint64_t seconds;
	uint32_t id;
};

static int code_policy(struct codec codec, struct stored_policy *stored)
{
	CODEC_FIELD(&codec, stored->since, TIME_BYTES);
	for (enum keep_period period = 0; period < KEEP_PERIODS; period++)
		CODEC_FIELD(&codec, stored->policy.counts[period], 2);
	return codec_result(&codec);
}

static struct stored_policy find_policy(const struct extensions *list)
{
	const struct extension record = extensions_find(list, EXTENSION_KEEP);
	struct stored_policy stored = { 0 };

	if (record.value && code_policy(codec_reader(record.value, record.bytes), &stored))
		return (struct stored_policy){ 0 };
	return stored;
}

int retention_apply(struct pool *pool, const char *text, struct extensions *list,
		    struct error *error)
{
	const struct stored_policy old = find_policy(list);
	struct stored_policy stored = { .since = platform_wall_seconds() };
	uint8_t value[POLICY_BYTES];

	if (!text)
		return 0;
	if (keep_parse(text, &stored.policy, error))
		return -EINVAL;
	if (!memcmp(&stored.policy, &old.policy, sizeof(old.policy)))
		return 0;

	const bool none = keep_is_none(&stored.policy);

	code_policy(codec_writer(value, sizeof(value)), &stored);
	if (extensions_set(
		    list, (struct extension){ EXTENSION_KEEP, sizeof(value), none ? NULL : value }))
		return error_set(error, -E2BIG,
				 "the volume has no room for a policy; remove one of its tags");
	if (!none)
		features_try(pool, &(struct feature)FEATURE_RETENTION);
	return 0;
}

void retention_mark(struct volume *snapshot, uint64_t seconds)
{
	struct extensions list = volume_description(snapshot)->extensions;
	uint8_t value[TIME_BYTES];
	struct codec codec = codec_writer(value, sizeof(value));

	codec_number(&codec, seconds, TIME_BYTES);
	extensions_set(&list, (struct extension){ EXTENSION_AUTOMATIC, sizeof(value), value });
	volume_set_extensions(snapshot, &list);
}

void pool_name_automatic(uint64_t seconds, char name[NAME_BYTES])
{
	struct tm date = { 0 };

	gmtime_r(&(time_t){ (time_t)seconds }, &date);
	strftime(name, NAME_BYTES, "auto-%Y%m%d-%H%M%S", &date);
}

/* One that has been renamed is no longer automatic. */
uint64_t pool_automatic_time(const struct volume *volume)
{
	const struct volume_description *const description = volume_description(volume);
	const struct extension record =
		extensions_find(&description->extensions, EXTENSION_AUTOMATIC);
	char name[NAME_BYTES];

	if (record.bytes != TIME_BYTES)
		return 0;

	struct codec codec = codec_reader(record.value, record.bytes);
	const uint64_t seconds = codec_number(&codec, 0, TIME_BYTES);

	pool_name_automatic(seconds, name);
	return strcmp(name, description->snapshot) == 0 ? seconds : 0;
}

/* 0 for one that the policy neither counts nor removes. */
static uint64_t counted_time(const struct volume *snapshot, uint64_t now)
{
	const uint64_t seconds = pool_automatic_time(snapshot);

	return seconds <= now + CLOCK_SLACK_SECONDS ? seconds : 0;
}

bool pool_get_retention(const struct volume *volume, uint64_t now, struct volume_retention *status)
{
	const struct volume_description *const description = volume_description(volume);
	const struct stored_policy stored = find_policy(&description->extensions);

	*status = (struct volume_retention){ .policy = stored.policy };
	if (keep_is_none(&stored.policy))
		return false;
	for (const struct volume *relative = volume_newest_relative(volume);
	     relative && !status->newest; relative = volume_previous_relative(relative))
		status->newest = counted_time(relative, now);
	/* A replica's snapshots arrive with its data, and would collide with any of its own. */
	if (stage_is_replica(volume))
		status->due = keep_next_due(&stored.policy, now);
	else
		status->due = status->newest ? keep_next_due(&stored.policy, status->newest) : 0;
	status->lag_seconds = now - min_u64(now, max_u64(status->due, stored.since));
	return true;
}

static uint32_t list_automatic(const struct volume_set *set, const char *name, uint64_t now,
			       struct dated *list, uint32_t room)
{
	uint32_t count = 0;

	for (const struct volume *relative = volume_oldest_named(set, name);
	     relative && count < room; relative = volume_next_relative(relative)) {
		const uint64_t seconds = counted_time(relative, now);

		if (seconds && list)
			list[count] = (struct dated){ seconds, volume_description(relative)->id };
		count += seconds != 0;
	}
	return count;
}

static uint64_t time_key(const void *dated)
{
	return ((const struct dated *)dated)->seconds;
}

void pool_each_expired(struct pool *pool, const char *name, uint64_t now,
		       void (*visit)(void *context, struct volume *snapshot), void *context)
{
	const struct volume *const volume = volume_find(&pool->set, name, "");
	struct volume_retention status;

	if (!volume || !pool_get_retention(volume, now, &status) || !status.newest)
		return;

	/* The next stream starts from it. */
	const uint32_t base = stage_is_replica(volume)
				      ? volume_description(volume_newest_relative(volume))->id
				      : 0;
	const uint32_t room = list_automatic(&pool->set, name, now, NULL, UINT32_MAX);
	struct dated *const list = wait_allocate(room * sizeof(*list));
	uint64_t *const times = wait_allocate(room * sizeof(*times));
	bool *const kept = wait_allocate(room * sizeof(*kept));
	const uint32_t count = list_automatic(&pool->set, name, now, list, room);

	sort_by_key(list, count, sizeof(*list), time_key);
	for (uint32_t i = 0; i < count; i++)
		times[i] = list[i].seconds;
	keep_choose(&status.policy, times, count, kept);
	for (uint32_t i = 0; i < count; i++, wait_pace(8)) {
		struct volume *const snapshot = kept[i] || list[i].id == base
							? NULL
							: volume_find_id(&pool->set, list[i].id);

		if (snapshot &&
		    !extensions_find(&volume_description(snapshot)->extensions, EXTENSION_HOLDS)
			     .value)
			visit(context, snapshot);
	}
	platform_free(list);
	platform_free(times);
	platform_free(kept);
}
