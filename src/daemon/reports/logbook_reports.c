#include "daemon/reports/logbook_reports.h"

#include <stdio.h>

#include "pool/keys.h"

static json_object *add_row(json_object *array, const char *prefix, const char *volume)
{
	json_object *const row = document_add_object(array, NULL);
	char name[NAME_BYTES + 1 + FULL_NAME_BYTES];

	snprintf(name, sizeof(name), "%s%s", prefix, volume);
	document_add_text(row, "volume", name);
	return row;
}

static void add_time(json_object *object, const char *key, uint64_t wall_seconds)
{
	document_add(object, key, wall_seconds ? json_object_new_uint64(wall_seconds) : NULL);
}

void logbook_reports_add_lost(json_object *report, const struct pool *pool, const char *prefix)
{
	json_object *const array = document_add_array(report, "lost");
	struct pool_losses losses;
	struct pool_loss loss;

	pool_get_losses(pool, &losses);
	for (uint32_t i = 0; i < losses.range_count; i++) {
		if (!pool_get_loss(pool, i, &loss))
			continue;

		json_object *const range = add_row(array, prefix, loss.volume);

		document_add_number(range, "offset", loss.offset_bytes);
		document_add_number(range, "length", loss.bytes);
		if (!loss.exact)
			document_add_flag(range, "partly", true);
	}
}

/* All of such a volume is lost. Returns whether there is any. */
static bool add_keyless(json_object *array, const struct pool *pool, const char *prefix)
{
	const size_t before = document_length(array);
	const struct volume *volume;
	struct volume_status status;

	for (uint32_t i = 0; (volume = pool_volume_at(pool, i)); i++) {
		if (!pool_volume_lost_its_key(volume))
			continue;
		pool_get_volume_status(volume, &status);

		json_object *const range = add_row(array, prefix, status.name);

		document_add_number(range, "offset", 0);
		document_add_number(range, "length", status.size_bytes);
		document_add_flag(range, "key_lost", true);
	}
	return document_length(array) > before;
}

static void add_doubts(json_object *report, const struct pool *pool, const char *prefix,
		       uint32_t count)
{
	json_object *const array = document_add_array(report, "in_doubt");
	struct pool_doubt doubt;

	for (uint32_t i = 0; i < count; i++)
		if (pool_get_doubt(pool, i, &doubt))
			add_time(add_row(array, prefix, doubt.volume), "current_until",
				 doubt.current_until);
}

static void add_scrub(json_object *report, const struct pool *pool)
{
	json_object *const object = document_add_object(report, "scrub");
	struct pool_scrub scrub;

	pool_get_scrub(pool, &scrub);
	document_add_text(object, "state", pool_scrub_state_name(scrub.state));
	document_add_number(object, "done", scrub.done_bytes);
	document_add_number(object, "total", scrub.total_bytes);
	document_add_number(object, "repaired", scrub.repaired);
	document_add_number(object, "unrecoverable", scrub.unrecoverable);
	add_time(object, "started_at", scrub.started_at);
	add_time(object, "finished_at", scrub.finished_at);
}

void logbook_reports_add_status(json_object *report, const struct pool *pool, const char *name)
{
	char prefix[NAME_BYTES + 1];
	struct pool_losses losses;

	snprintf(prefix, sizeof(prefix), "%s/", name);
	pool_get_losses(pool, &losses);
	document_add_flag(report, "data_lost", losses.any);
	document_add_number(report, "lost_bytes", losses.bytes);
	document_add_flag(report, "lost_partial", losses.partial);
	logbook_reports_add_lost(report, pool, prefix);
	if (add_keyless(document_get(report, "lost"), pool, prefix))
		document_add_flag(report, "data_lost", true);
	add_doubts(report, pool, prefix, losses.doubt_count);
	add_scrub(report, pool);
}
