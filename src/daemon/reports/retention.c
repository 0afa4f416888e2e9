#include "daemon/reports/retention.h"

#include "runtime/platform.h"

void retention_report_volume(json_object *report, const struct volume *volume)
{
	struct volume_retention status;
	const bool has_policy = pool_get_retention(volume, platform_wall_seconds(), &status);
	char keep[KEEP_TEXT_BYTES];

	keep_format(&status.policy, keep);
	document_add_text(report, "keep", keep);
	document_add_flag(report, "automatic", pool_automatic_time(volume));
	if (!has_policy)
		return;
	document_add(report, "last_automatic",
		     status.newest ? json_object_new_uint64(status.newest) : NULL);
	document_add_number(report, "snapshot_lag", status.lag_seconds);
}

void retention_report_pool(json_object *report, const struct known_pool *known)
{
	const uint64_t now = platform_wall_seconds();
	struct volume_retention status;
	uint64_t lag_seconds = 0;

	for (const struct volume *volume = NULL;
	     (volume = pool_next_writable(known->pool, volume));)
		if (pool_get_retention(volume, now, &status))
			lag_seconds = max_u64(lag_seconds, status.lag_seconds);
	document_add_number(report, "snapshot_lag", lag_seconds);
	document_add_number(report, "snapshot_failures", known->retention.failures);
}
