/* shale metrics: every pool's status and counters, in Prometheus's text format. */
#include <inttypes.h>
#include <string.h>

#include "cli/command/remote.h"
#include "cli/nouns/nouns.h"
#include "cli/output/screen.h"

struct metric {
	const char *name; /* after the subject's; one that ends in _total is a counter */
	const char *key;  /* a key that ends in _ns is given in seconds */
	const char *help;
};

static const struct metric pool_metrics[] = {
	{ "size_bytes", "size", "Room for users' data." },
	{ "used_bytes", "used", "Room that users' data takes." },
	{ "free_bytes", "free", "Room that can still be written." },
	{ "overhead_bytes", "overhead", "Room that is neither used nor free." },
	{ "overhead_reserved_bytes", "overhead_reserved",
	  "Overhead for reserved volumes that have yet to write it." },
	{ "overhead_affinity_bytes", "overhead_affinity",
	  "Overhead for partly filled segments of volumes that share no zones." },
	{ "overhead_metadata_bytes", "overhead_metadata",
	  "Overhead for maps, and the records of trims." },
	{ "journal_bytes", "journal", "Live data that waits to be destaged." },
	{ "rebuild_bytes", "to_rebuild", "Left to write, to restore all redundancy." },
	{ "data_lost", "data_lost", "1 while any data is known to be lost." },
	{ "lost_bytes", "lost_bytes", "Data that is known to be lost." },
	{ "volumes_in_doubt", "doubt_count", "Volumes and snapshots that may have lost writes." },
	{ "scrub_running", "scrub_running", "1 while a scrub runs." },
	{ "scrub_paused", "scrub_paused", "1 while a scrub is paused." },
	{ "scrub_done_bytes", "scrub_done", "Read by the present or the last scrub." },
	{ "scrub_size_bytes", "scrub_total", "All that it has to read." },
	{ "scrub_finished_timestamp_seconds", "scrub_finished_at",
	  "When a scrub last finished; 0 if none has." },
	{ "scrub_repaired_blocks", "scrub_repaired", "Repaired by the last scrub." },
	{ "scrub_unrecoverable_blocks", "scrub_unrecoverable", "Found lost by the last scrub." },
	{ "snapshot_lag_seconds", "snapshot_lag", "How late the latest automatic snapshot is." },
	{ "snapshot_failures", "snapshot_failures", "Volumes whose automatic snapshots fail." },
	{ "written_bytes_total", "user_bytes_written", "Written by users." },
	{ "read_bytes_total", "user_bytes_read", "Read by users." },
	{ "journaled_bytes_total", "journal_bytes", "Written to the journal." },
	{ "destaged_bytes_total", "destaged_bytes", "Moved out of the journal." },
	{ "cleaned_bytes_total", "cleaned_bytes", "Copied by cleaning." },
	{ "merged_bytes_total", "merged_bytes",
	  "Written anew, to consolidate updates in e-region volumes." },
	{ "demoted_bytes_total", "demoted_bytes", "Moved down to cold groups." },
	{ "promoted_bytes_total", "promoted_bytes", "Moved up from cold groups." },
	{ "cached_read_bytes_total", "cached_read_bytes",
	  "Users' reads that the read cache served." },
	{ "rebuilt_bytes_total", "rebuilt_bytes", "Written by rebuilds." },
	{ "converted_bytes_total", "converted_bytes", "Moved to another layout." },
	{ "checkpoints_total", "checkpoints", "Checkpoints written." },
	{ 0 },
};

static const struct metric group_metrics[] = {
	{ "size_bytes", "size", "Room for users' data, at the group's parity." },
	{ "free_bytes", "free", "Room that can still be written." },
	{ "overhead_bytes", "overhead", "Room that is neither used nor free." },
	{ "full", "full", "1 while it refuses new data." },
	{ 0 },
};

static const struct metric volume_metrics[] = {
	{ "size_bytes", "size", "The size that its users see." },
	{ "own_bytes", "own", "Data that it holds, written since its last snapshot." },
	{ "snapshot_lag_seconds", "snapshot_lag", "How late its next automatic snapshot is." },
	{ 0 },
};

static const struct metric device_metrics[] = {
	{ "size_bytes", "size", "What its zones hold together." },
	{ "zones", "zones", "All of its zones." },
	{ "free_zones", "free_zones", "Zones that hold nothing." },
	{ "retired_zones", "retired_zones", "Zones that have worn out." },
	{ "read_errors_total", "read_errors", "Reads that failed." },
	{ "write_errors_total", "write_errors", "Writes that failed." },
	{ "checksum_errors_total", "checksum_errors", "Blocks that read back wrong." },
	{ "zones_finished_total", "zones_finished", "Zones finished before they were full." },
	{ "finish_bytes_total", "finish_bytes",
	  "The capacity that those zones had left, which the drive may pad." },
	{ "stalls_total", "stalls", "Operations that took seconds." },
	{ 0 },
};

static const struct metric replication_metrics[] = {
	{ "lag_seconds", "lag", "The age of the oldest snapshot that has not been sent." },
	{ "unsent_snapshots", "unsent", "Snapshots that have not been sent." },
	{ "last_success_timestamp_seconds", "last_success", "When a run last succeeded." },
	{ 0 },
};

static const struct metric traffic_metrics[] = {
	{ "read_bytes_total", "bytes_read", "Bytes read." },
	{ "written_bytes_total", "bytes_written", "Bytes written." },
	{ "reads_total", "reads", "Reads answered." },
	{ "writes_total", "writes", "Writes answered." },
	{ "read_seconds_total", "read_ns", "The latencies of reads, added up." },
	{ "write_seconds_total", "write_ns", "The latencies of writes, added up." },
	{ 0 },
};

static const struct subject {
	const char *name;
	const char *list;	  /* its key in a pool; NULL for the pool itself */
	const char *labels[4][2]; /* besides the pool's: a name, and the key of its value */
	const char *states;
	const struct metric *metrics, *more_metrics;
} subjects[] = {
	{ "pool",
	  NULL,
	  { { NULL } },
	  "healthy damaged degraded rebuilding read-only failed waiting stopped",
	  pool_metrics,
	  NULL },
	{ "group", "groups", { { "group", "name" } }, NULL, group_metrics, NULL },
	{ "volume", "volumes", { { "volume", "name" } }, NULL, volume_metrics, traffic_metrics },
	{ "replication",
	  "replications",
	  { { "volume", "volume" }, { "destination", "destination" } },
	  "current behind failed",
	  replication_metrics,
	  NULL },
	{ "device",
	  "devices",
	  { { "uuid", "uuid" }, { "path", "path" }, { "group", "group" } },
	  "online leaving missing failed abandoned stopped",
	  device_metrics,
	  traffic_metrics },
};

static void print_label(const char *name, const char *value)
{
	const struct screen_text plain = screen_plain(value);

	printf("%s=\"", name);
	for (const char *letter = plain.text; *letter; letter++)
		printf(strchr("\\\"", *letter) ? "\\%c" : "%c", *letter);
	putchar('"');
}

/* Leaves the braces open. */
static void print_series(const struct subject *subject, const char *name, json_object *pool,
			 json_object *item)
{
	printf("shale_%s_%s{", subject->name, name);
	print_label("pool", document_text(pool, "name"));
	for (size_t i = 0; subject->labels[i][0]; i++) {
		putchar(',');
		print_label(subject->labels[i][0], document_text(item, subject->labels[i][1]));
	}
}

static bool ends_with(const char *text, const char *end)
{
	return strlen(text) >= strlen(end) && strcmp(text + strlen(text) - strlen(end), end) == 0;
}

/* One series for each state, so that none comes or goes. */
static void print_states(const struct subject *subject, json_object *pool, json_object *item)
{
	const char *const now = document_text(item, "state");

	for (const char *state = subject->states; *state; state += strspn(state, " ")) {
		const size_t length = strcspn(state, " ");

		print_series(subject, "state", pool, item);
		printf(",state=\"%.*s\"} %d\n", (int)length, state,
		       strlen(now) == length && strncmp(now, state, length) == 0);
		state += length;
	}
}

static void print_sample(const struct subject *subject, const struct metric *metric,
			 json_object *pool, json_object *item)
{
	const uint64_t value = document_number(item, metric->key);

	if (!document_get(item, metric->key))
		return;
	if (strcmp(metric->key, "state") == 0) {
		print_states(subject, pool, item);
		return;
	}
	print_series(subject, metric->name, pool, item);
	if (ends_with(metric->key, "_ns"))
		printf("} %" PRIu64 ".%09" PRIu64 "\n", value / SECOND_NS, value % SECOND_NS);
	else
		printf("} %" PRIu64 "\n", value);
}

static void print_metrics(const struct subject *subject, const struct metric *metric,
			  json_object *pools)
{
	for (; metric && metric->name; metric++) {
		printf("# HELP shale_%s_%s %s\n", subject->name, metric->name, metric->help);
		printf("# TYPE shale_%s_%s %s\n", subject->name, metric->name,
		       ends_with(metric->name, "_total") ? "counter" : "gauge");
		document_for_each(pool, pools) {
			if (!subject->list)
				print_sample(subject, metric, pool, pool);
			document_for_each(item,
					  subject->list ? document_get(pool, subject->list) : NULL)
				print_sample(subject, metric, pool, item);
		}
	}
}

/* A pool that stops at this very moment keeps its status, and goes without counters. */
static void add_counters(json_object *pool)
{
	json_object *const stats =
		document_get(pool, "size")
			? remote_ask("pool.stats", "pool", document_text(pool, "uuid"))
			: NULL;

	if (!stats)
		return;
	json_object_object_foreach(stats, key, value)
		document_add(pool, key, json_object_get(value));
	json_object_put(stats);
}

/* A metric is one key of its subject. */
static void flatten_logbook(json_object *pool)
{
	json_object *const scrub = document_get(pool, "scrub");
	const char *const state = document_text(scrub, "state");

	if (!scrub)
		return;
	document_add_number(pool, "doubt_count", document_length(document_get(pool, "in_doubt")));
	document_add_number(pool, "scrub_running", strcmp(state, "running") == 0);
	document_add_number(pool, "scrub_paused", strcmp(state, "paused") == 0);
	document_add_number(pool, "scrub_done", document_number(scrub, "done"));
	document_add_number(pool, "scrub_total", document_number(scrub, "total"));
	document_add_number(pool, "scrub_finished_at", document_number(scrub, "finished_at"));
}

static enum exit_status run_metrics(struct invocation *invocation)
{
	static const struct metric state[] = {
		{ "state", "state", "1 for the state that it is in." }, { 0 }
	};
	json_object *const pools = remote_call(invocation, "pool.list");

	document_for_each(pool, pools)
		add_counters(pool);
	if (!pools || invocation->style.json)
		return remote_finish(invocation, pools);
	document_for_each(pool, pools)
		flatten_logbook(pool);
	printf("# HELP shale_info The daemon answers.\n# TYPE shale_info gauge\nshale_info{version=\"%s\"} 1\n",
	       PACKAGE_VERSION);
	for (const struct subject *subject = subjects; subject < subjects + ARRAY_COUNT(subjects);
	     subject++) {
		print_metrics(subject, subject->states ? state : NULL, pools);
		print_metrics(subject, subject->metrics, pools);
		print_metrics(subject, subject->more_metrics, pools);
	}
	return remote_finish(invocation, pools);
}

static const struct command commands[] = {
	{ "", "", "Print metrics for Prometheus", run_metrics, NULL, NULL },
	{ 0 },
};

const struct noun metrics_noun = { "metrics", "Print metrics for Prometheus", commands };
