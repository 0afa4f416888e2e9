/* pool.stats: the counters behind `pool stats`, `pool top` and `metrics`. Nothing here waits. */
#include "daemon/commands/commands.h"
#include "daemon/reports/pool_reports.h"
#include "daemon/reports/retention.h"
#include "pool/logbook.h"
#include "pool/transfer.h"
#include "runtime/platform.h"

static void add_requests(json_object *report, const struct traffic *reads,
			 const struct traffic *writes)
{
	document_add_number(report, "reads", reads->count);
	document_add_number(report, "writes", writes->count);
	document_add_number(report, "read_ns", reads->latency_ns);
	document_add_number(report, "write_ns", writes->latency_ns);
}

static void add_devices(json_object *report, const struct known_pool *known,
			const struct pool_status *status)
{
	json_object *const devices = document_add_array(report, "devices");
	uint64_t written_bytes = 0, read_bytes = 0, finish_bytes = 0;

	pool_reports_add_devices(devices, known);
	for (uint32_t i = 0; i < status->device_count; i++) {
		const struct device_counters *const counters = &status->devices[i].counters;
		json_object *const device = document_at(devices, i);

		document_add_number(device, "bytes_written", counters->bytes_written);
		document_add_number(device, "bytes_read", counters->bytes_read);
		add_requests(device, &counters->reads, &counters->writes);
		document_add_number(device, "unaligned_writes", counters->unaligned_writes);
		document_add_number(device, "appends", counters->appends);
		document_add_number(device, "zones_finished", status->devices[i].zones_finished);
		document_add_number(device, "finish_bytes", status->devices[i].finish_bytes);
		finish_bytes += status->devices[i].finish_bytes;
		written_bytes += counters->bytes_written;
		read_bytes += counters->bytes_read;
	}
	document_add_number(report, "device_bytes_written", written_bytes);
	document_add_number(report, "device_bytes_read", read_bytes);
	document_add_number(report, "device_finish_bytes", finish_bytes);
}

static void add_volumes(json_object *report, const struct pool *pool)
{
	json_object *const volumes = document_add_array(report, "volumes");
	const struct volume *volume;
	struct volume_status status;

	for (uint32_t i = 0; (volume = pool_volume_at(pool, i)); i++) {
		if (pool_volume_is_unread_snapshot(volume) || pool_volume_is_hidden(volume))
			continue;
		pool_get_volume_status(volume, &status);

		json_object *const row = document_add_object(volumes, NULL);

		document_add_text(row, "name", status.name);
		document_add_uuid(row, "uuid", &status.uuid);
		document_add_number(row, "size", status.size_bytes);
		document_add_number(row, "own", status.used_bytes);
		document_add_number(row, "bytes_written", status.writes.bytes);
		document_add_number(row, "bytes_read", status.reads.bytes);
		add_requests(row, &status.reads, &status.writes);
		retention_report_volume(row, volume);
	}
}

static void add_jobs(json_object *report, const struct pool *pool)
{
	static const char *const names[POOL_JOBS] = {
		[POOL_JOB_DRAIN] = "drain",	[POOL_JOB_CLEAN] = "clean",
		[POOL_JOB_REBUILD] = "rebuild", [POOL_JOB_SETTLE] = "settle",
		[POOL_JOB_SCRUB] = "scrub",	[POOL_JOB_CONVERT] = "convert",
	};
	json_object *const jobs = document_add_array(report, "jobs");
	struct pool_progress progress;

	for (enum pool_job kind = 0; kind < POOL_JOBS; kind++) {
		pool_get_progress(pool, kind, &progress);
		if (!progress.running)
			continue;

		json_object *const job = document_add_object(jobs, NULL);

		document_add_text(job, "name", names[kind]);
		document_add_number(job, "done", progress.done_bytes);
		document_add_number(job, "total", progress.total_bytes);
	}
}

static void add_totals(json_object *report, const struct pool *pool)
{
	struct pool_stats stats;
	struct pool_scrub scrub;

	pool_get_stats(pool, &stats);
	pool_get_scrub(pool, &scrub);
	document_add_number(report, "user_bytes_written", stats.user_bytes_written);
	document_add_number(report, "user_bytes_read", stats.user_bytes_read);
	document_add_number(report, "journal_bytes", stats.journal_bytes);
	document_add_number(report, "destaged_bytes", stats.destaged_bytes);
	document_add_number(report, "cleaned_bytes", stats.cleaned_bytes);
	document_add_number(report, "merged_bytes", stats.merged_bytes);
	document_add_number(report, "demoted_bytes", stats.demoted_bytes);
	document_add_number(report, "promoted_bytes", stats.promoted_bytes);
	document_add_number(report, "cached_read_bytes", stats.cached_read_bytes);
	document_add_number(report, "journal_read_back_bytes", stats.journal_read_back_bytes);
	document_add_number(report, "rebuilt_bytes", stats.rebuilt_bytes);
	document_add_number(report, "converted_bytes", stats.converted_bytes);
	document_add_number(report, "replayed_bytes", stats.replayed_bytes);
	document_add_number(report, "checkpoints", stats.checkpoints);
	document_add_number(report, "scrub_repaired", scrub.repaired);
	document_add_number(report, "scrub_unrecoverable", scrub.unrecoverable);
}

int command_pool_stats(struct call *call)
{
	struct known_pool *known;
	struct pool_status status;
	const int result = registry_find_running(call->request.pool, &known, &call->error);

	if (result)
		return result;
	pool_get_status(known->pool, &status);
	call->result = json_object_new_object();
	document_add_text(call->result, "name", known->name);
	document_add_number(call->result, "time_ns", platform_now_ns());
	pool_reports_add_summary(call->result, &status);
	add_totals(call->result, known->pool);
	add_devices(call->result, known, &status);
	add_volumes(call->result, known->pool);
	add_jobs(call->result, known->pool);
	return 0;
}
