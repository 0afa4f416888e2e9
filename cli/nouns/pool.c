#include <inttypes.h>
#include <string.h>

#include "cli/command/remote.h"
#include "cli/command/terminal.h"
#include "cli/nouns/nouns.h"
#include "cli/offline/offline.h"
#include "cli/views/logbook.h"
#include "cli/views/views.h"
#include "util/text.h"
#include "util/units.h"

static const struct column pool_columns[] = {
	{ "name", COLUMN_TEXT, COLUMN_USUAL },
	{ "uuid", COLUMN_TEXT, COLUMN_ON_REQUEST },
	{ "state", COLUMN_TEXT, COLUMN_USUAL },
	{ "host", COLUMN_TEXT, COLUMN_ON_REQUEST },
	{ "host_name", COLUMN_TEXT, COLUMN_ON_REQUEST },
	{ "size", COLUMN_SIZE, COLUMN_USUAL },
	{ "used", COLUMN_SIZE, COLUMN_USUAL },
	{ "free", COLUMN_SIZE, COLUMN_USUAL },
	{ "overhead", COLUMN_SIZE, COLUMN_ON_REQUEST },
	{ "overhead_reserved", COLUMN_SIZE, COLUMN_ON_REQUEST },
	{ "overhead_affinity", COLUMN_SIZE, COLUMN_ON_REQUEST },
	{ "overhead_metadata", COLUMN_SIZE, COLUMN_ON_REQUEST },
	{ "default_group", COLUMN_TEXT, COLUMN_ON_REQUEST },
	{ "default_affinity", COLUMN_TEXT, COLUMN_ON_REQUEST },
	{ "journal", COLUMN_SIZE, COLUMN_ON_REQUEST },
	{ "to_rebuild", COLUMN_SIZE, COLUMN_IF_ANY },
	{ "lost_bytes", COLUMN_SIZE, COLUMN_IF_ANY },
	{ "scrub", COLUMN_TEXT, COLUMN_ON_REQUEST },
	{ "volume_count", COLUMN_NUMBER, COLUMN_ON_REQUEST },
	{ "spare", COLUMN_NUMBER, COLUMN_ON_REQUEST },
	{ "cache_copies", COLUMN_NUMBER, COLUMN_ON_REQUEST },
	{ "caches_lacking", COLUMN_NUMBER, COLUMN_ON_REQUEST },
	{ 0 },
};

static const struct column overhead_columns[] = {
	{ "overhead", COLUMN_SIZE, COLUMN_USUAL },
	{ "kept_for", COLUMN_TEXT, COLUMN_USUAL },
	{ 0 },
};

static const struct column group_columns[] = {
	{ "name", COLUMN_TEXT, COLUMN_USUAL },		 { "parity", COLUMN_TEXT, COLUMN_USUAL },
	{ "device_count", COLUMN_NUMBER, COLUMN_USUAL }, { "size", COLUMN_SIZE, COLUMN_USUAL },
	{ "used", COLUMN_SIZE, COLUMN_IF_ANY },		 { 0 },
};

static const struct column member_columns[] = {
	{ "path", COLUMN_TEXT, COLUMN_USUAL },
	{ "kind", COLUMN_TEXT, COLUMN_IF_ANY },
	{ "group", COLUMN_TEXT, COLUMN_IF_ANY },
	{ "state", COLUMN_TEXT, COLUMN_USUAL },
	{ "size", COLUMN_SIZE, COLUMN_IF_ANY },
	{ "read_errors", COLUMN_NUMBER, COLUMN_IF_ANY },
	{ "write_errors", COLUMN_NUMBER, COLUMN_IF_ANY },
	{ "checksum_errors", COLUMN_NUMBER, COLUMN_IF_ANY },
	{ "stalls", COLUMN_NUMBER, COLUMN_IF_ANY },
	{ "retired_zones", COLUMN_NUMBER, COLUMN_IF_ANY },
	{ 0 },
};

static const struct column replication_columns[] = {
	{ "volume", COLUMN_TEXT, COLUMN_USUAL },
	{ "destination", COLUMN_TEXT, COLUMN_USUAL },
	{ "state", COLUMN_TEXT, COLUMN_USUAL },
	{ "snapshot", COLUMN_TEXT, COLUMN_USUAL },
	{ "lag", COLUMN_SECONDS, COLUMN_IF_ANY },
	{ "last_success", COLUMN_TIME, COLUMN_USUAL },
	{ 0 },
};

static const struct column stats_columns[] = {
	{ "name", COLUMN_TEXT, COLUMN_USUAL },
	{ "user_bytes_written", COLUMN_SIZE, COLUMN_USUAL },
	{ "user_bytes_read", COLUMN_SIZE, COLUMN_USUAL },
	{ "device_bytes_written", COLUMN_SIZE, COLUMN_USUAL },
	{ "device_bytes_read", COLUMN_SIZE, COLUMN_USUAL },
	{ "device_finish_bytes", COLUMN_SIZE, COLUMN_IF_ANY },
	{ "journal_bytes", COLUMN_SIZE, COLUMN_USUAL },
	{ "destaged_bytes", COLUMN_SIZE, COLUMN_USUAL },
	{ "cleaned_bytes", COLUMN_SIZE, COLUMN_USUAL },
	{ "merged_bytes", COLUMN_SIZE, COLUMN_IF_ANY },
	{ "demoted_bytes", COLUMN_SIZE, COLUMN_IF_ANY },
	{ "promoted_bytes", COLUMN_SIZE, COLUMN_IF_ANY },
	{ "cached_read_bytes", COLUMN_SIZE, COLUMN_IF_ANY },
	{ "journal_read_back_bytes", COLUMN_SIZE, COLUMN_IF_ANY },
	{ "rebuilt_bytes", COLUMN_SIZE, COLUMN_USUAL },
	{ "converted_bytes", COLUMN_SIZE, COLUMN_USUAL },
	{ "replayed_bytes", COLUMN_SIZE, COLUMN_USUAL },
	{ "checkpoints", COLUMN_NUMBER, COLUMN_USUAL },
	{ 0 },
};

static const struct column counter_columns[] = {
	{ "path", COLUMN_TEXT, COLUMN_USUAL },
	{ "kind", COLUMN_TEXT, COLUMN_USUAL },
	{ "bytes_written", COLUMN_SIZE, COLUMN_USUAL },
	{ "bytes_read", COLUMN_SIZE, COLUMN_USUAL },
	{ "unaligned_writes", COLUMN_NUMBER, COLUMN_IF_ANY },
	{ "appends", COLUMN_NUMBER, COLUMN_IF_ANY },
	{ "zones_finished", COLUMN_NUMBER, COLUMN_IF_ANY },
	{ "finish_bytes", COLUMN_SIZE, COLUMN_IF_ANY },
	{ 0 },
};

static const struct column event_columns[] = {
	{ "time", COLUMN_TIME, COLUMN_USUAL },
	{ "pool", COLUMN_TEXT, COLUMN_USUAL },
	{ "event", COLUMN_TEXT, COLUMN_USUAL },
	{ "message", COLUMN_TEXT, COLUMN_USUAL },
	{ "device", COLUMN_TEXT, COLUMN_ON_REQUEST },
	{ "device_uuid", COLUMN_TEXT, COLUMN_ON_REQUEST },
	{ "sequence", COLUMN_NUMBER, COLUMN_ON_REQUEST },
	{ 0 },
};

static const struct column history_columns[] = {
	{ "time", COLUMN_TIME, COLUMN_USUAL },	       { "event", COLUMN_TEXT, COLUMN_USUAL },
	{ "user", COLUMN_TEXT, COLUMN_USUAL },	       { "message", COLUMN_TEXT, COLUMN_USUAL },
	{ "command", COLUMN_TEXT, COLUMN_ON_REQUEST }, { 0 },
};

static enum exit_status run_create(struct invocation *invocation)
{
	json_object *const pool = remote_call_own(invocation);

	if (remote_is_unchanged(pool) && !invocation->style.json) {
		printf("Pool %s exists already.\n", document_text(pool, "name"));
	} else if (pool && !invocation->style.json) {
		printf("%s pool %s, with room for %s.\n",
		       document_flag(pool, "dry_run") ? "Would create" : "Created",
		       document_text(pool, "name"),
		       units_format_size(document_number(pool, "size")).text);
		table_print_detail(&invocation->style, group_columns, document_get(pool, "groups"));
	}
	return remote_finish(invocation, pool);
}

static void print_problems(json_object *problems)
{
	static const char *const keys[] = { "cause", "effect", "action" };

	document_for_each(problem, problems) {
		putchar('\n');
		for (size_t j = 0; j < ARRAY_COUNT(keys); j++) {
			printf("%-8s", keys[j]);
			text_print_plain(stdout, document_text(problem, keys[j]));
			putchar('\n');
		}
	}
}

/* Takes the overhead's parts out of the pool, and gives a row for each that is not 0. */
static json_object *take_overhead(json_object *pool)
{
	static const struct {
		const char *key, *purpose;
	} parts[] = {
		{ "overhead_reserved", "reserved volumes that have yet to write it" },
		{ "overhead_affinity", "partly filled segments of volumes that share no zones" },
		{ "overhead_metadata", "maps, and the records of trims" },
	};
	json_object *const rows = json_object_new_array();

	for (size_t i = 0; i < ARRAY_COUNT(parts); i++) {
		const uint64_t bytes = document_number(pool, parts[i].key);

		json_object_object_del(pool, parts[i].key);
		if (!bytes)
			continue;

		json_object *const row = json_object_new_object();

		document_add_number(row, "overhead", bytes);
		document_add_text(row, "kept_for", parts[i].purpose);
		document_add(rows, NULL, row);
	}
	return rows;
}

static void print_status(const struct table_style *style, json_object *pool)
{
	json_object *const overhead = take_overhead(pool);

	logbook_phrase_scrub(pool);
	table_print_properties(style, pool_columns, pool);
	table_print_detail(style, overhead_columns, overhead);
	json_object_put(overhead);
	table_print_detail(style, group_columns, document_get(pool, "groups"));
	table_print_detail(style, member_columns, document_get(pool, "devices"));
	logbook_print_tables(style, pool);
	table_print_detail(style, replication_columns, document_get(pool, "replications"));
	print_problems(document_get(pool, "problems"));
}

static enum exit_status judge(json_object *pool)
{
	const char *const state = document_text(pool, "state");

	if (document_flag(pool, "data_lost") ||
	    !text_has_word("healthy degraded rebuilding", state))
		return EXIT_WORSE;
	document_for_each(group, document_get(pool, "groups"))
		if (document_flag(group, "full"))
			return EXIT_DEGRADED;
	return strcmp(state, "healthy") == 0 ? EXIT_DONE : EXIT_DEGRADED;
}

static enum exit_status run_status(struct invocation *invocation)
{
	const bool named = document_get(invocation->arguments, "pool");
	json_object *const result = remote_call(invocation, named ? "pool.status" : "pool.list");
	const size_t count = named ? 1 : document_length(result);
	const bool exact = table_is_exact(&invocation->style);
	enum exit_status worst = EXIT_DONE;

	if (!result)
		return EXIT_FAILED;
	if (exact)
		table_print(&invocation->style, pool_columns, result);
	else if (count == 0)
		puts("There are no pools; 'shale pool create' makes one.");
	for (size_t i = 0; i < count; i++) {
		json_object *const pool = named ? result : document_at(result, i);

		if (!exact && i > 0)
			putchar('\n');
		if (!exact)
			print_status(&invocation->style, pool);
		worst = max_u32(worst, judge(pool));
	}
	json_object_put(result);
	return document_flag(invocation->local, "check") ? worst : EXIT_DONE;
}

static enum exit_status run_stats(struct invocation *invocation)
{
	json_object *const stats = remote_call_own(invocation);

	if (stats && !invocation->style.json) {
		table_print_properties(&invocation->style, stats_columns, stats);
		table_print_detail(&invocation->style, counter_columns,
				   document_get(stats, "devices"));
	}
	return remote_finish(invocation, stats);
}

static enum exit_status run_scrub(struct invocation *invocation)
{
	json_object *const arguments = invocation->arguments;

	if (document_flag(arguments, "wait") + document_flag(arguments, "pause") +
		    document_flag(arguments, "stop") >
	    1) {
		terminal_refuse("give only one of --wait, --pause and --stop");
		return EXIT_USAGE;
	}

	json_object *const scrub = remote_call_own(invocation);
	const bool lost = document_number(scrub, "unrecoverable");

	if (document_flag(scrub, "finished") && !invocation->style.json) {
		printf("Blocks repaired: %s. Unrecoverable: %s.\n",
		       document_text(scrub, "repaired"), document_text(scrub, "unrecoverable"));
		logbook_print_lost(&invocation->style, scrub);
	}
	if (!lost)
		return remote_finish(invocation, scrub);
	terminal_fail(&(struct error){
		-EIO,
		"some data is lost, and reads as errors; write those ranges again from a backup" });
	return remote_finish_failed(invocation, scrub);
}

static enum exit_status confirm_destruction(const struct invocation *invocation, json_object *pool)
{
	const uint64_t count = document_number(pool, "volume_count");

	if (!document_get(pool, "volume_count"))
		return terminal_confirm(invocation,
					"erases pool %s and all of its volumes for good",
					document_text(pool, "name"));
	return terminal_confirm(invocation,
				"erases pool %s for good, with its %" PRIu64
				" volume%s, all snapshots and %s of data",
				document_text(pool, "name"), count, count == 1 ? "" : "s",
				units_format_size(document_number(pool, "used")).text);
}

static enum exit_status run_destroy(struct invocation *invocation)
{
	if (document_flag(invocation->arguments, "if_exists") &&
	    remote_lacks("pool.status", "pool", document_text(invocation->arguments, "pool")))
		return remote_finish_unchanged(invocation);

	json_object *const pool = remote_look_up(invocation, "pool.status", "pool");

	if (!pool)
		return EXIT_FAILED;

	const enum exit_status status = confirm_destruction(invocation, pool);

	/* So that the answer applies to this pool, even if another has taken its name meanwhile. */
	document_add_text(invocation->arguments, "pool", document_text(pool, "uuid"));
	json_object_put(pool);
	return status == EXIT_DONE ? remote_run(invocation) : status;
}

static const struct flag create_flags[] = {
	{ "cache", VALUE_DEVICE, "DEV", "a fast device for the journal and the metadata", 0, 0 },
	{ "parity", VALUE_PARITY, "K+M",
	  "data and parity devices in a stripe; narrower groups keep M", 0, 0 },
	{ "spare", VALUE_PERCENT, "PERCENT", "headroom for cleaning, from 3 to 50; 10 by default",
	  0, 0 },
	{ "cache-copies", VALUE_COUNT, "N",
	  "copies of recent writes; fewer than M+1 trades safety for speed", 0, 0 },
	{ "write-unit", VALUE_SIZE, "SIZE", "of qlc devices, in place of what they report", 0, 0 },
	{ "dry-run", VALUE_NONE, NULL, "check and show the layout, and write nothing", 0, 0 },
	FLAG_ERASE,
	FLAG_IF_NOT_EXISTS,
	{ 0 },
};

static const struct flag status_flags[] = {
	{ "check", VALUE_NONE, NULL, "exit with 3 if degraded, rebuilding or full, and 4 if worse",
	  FLAG_LOCAL, 0 },
	{ 0 },
};

static const struct flag set_flags[] = {
	{ "spare", VALUE_PERCENT, "PERCENT", "headroom for cleaning, from 3 to 50", 0, 0 },
	{ "cache-copies", VALUE_LIMIT, "N", "copies of recent writes; 0 for each volume's M+1", 0,
	  0 },
	{ "default-group", VALUE_TEXT, "GROUP", "of new volumes that are given none; or auto", 0,
	  0 },
	{ "default-affinity", VALUE_TEXT, "auto|exclusive|shared|LABEL",
	  "of new volumes that are given none", 0, 0 },
	{ 0 },
};

static const struct flag top_flags[] = {
	{ "interval", VALUE_TIME, "TIME", "between pages; 1s by default", FLAG_LOCAL, 0 },
	{ "count", VALUE_COUNT, "N", "print this many pages, one under another; 1 in a pipe",
	  FLAG_LOCAL, 0 },
	{ 0 },
};

static const struct flag map_flags[] = {
	{ "svg", VALUE_NONE, NULL, "print a picture", FLAG_LOCAL, 0 },
	{ "cells", VALUE_COUNT, "N",
	  "the most cells to a device; a cell may stand for several zones", 0, 0 },
	{ 0 },
};

static const struct flag events_flags[] = {
	{ "follow", VALUE_NONE, NULL, "go on printing events as they happen", 0, 0 },
	{ 0 },
};

static const struct flag rename_flags[] = { FLAG_DISCONNECT, { 0 } };

static const struct flag start_flags[] = {
	{ "name", VALUE_TEXT, "NAME", "rename it first, as when another pool has its name", 0, 0 },
	{ "read-only", VALUE_NONE, NULL, "write nothing to the devices", 0, 0 },
	{ "force", VALUE_NONE, NULL, "give up recent writes that only the missing devices may hold",
	  0, 0 },
	{ 0 },
};

static const struct flag stop_flags[] = {
	{ "forget", VALUE_NONE, NULL, "no longer start it with the daemon; its data stays", 0, 0 },
	FLAG_DISCONNECT,
	FLAG_IF_EXISTS,
	{ 0 },
};

static const struct flag destroy_flags[] = { FLAG_YES, FLAG_DISCONNECT, FLAG_IF_EXISTS, { 0 } };

static const struct flag job_flags[] = {
	{ "wait", VALUE_NONE, NULL, "return only when it is done, and show progress", 0, 0 },
	{ 0 },
};

static const struct flag scrub_flags[] = {
	{ "wait", VALUE_NONE, NULL, "return only when it is done, and show progress", 0, 0 },
	{ "pause", VALUE_NONE, NULL, "keep its place; the next scrub goes on from there", 0, 0 },
	{ "stop", VALUE_NONE, NULL, "end it unfinished", 0, 0 },
	{ 0 },
};

static const struct flag dump_flags[] = {
	{ "verbose", VALUE_NONE, NULL, "add every entry and extent", FLAG_LOCAL, 'v' },
	{ 0 },
};

static const struct flag salvage_flags[] = {
	FLAG_YES,
	{ "dry-run", VALUE_NONE, NULL, "only say what would be done", FLAG_LOCAL, 0 },
	{ 0 },
};

static const struct command commands[] = {
	{ "create", "POOL DEV...", "Make a pool of drives or images", run_create, create_flags,
	  NULL },
	{ "list", "", "List pools", remote_run_table, NULL, pool_columns },
	{ "status", "[POOL]", "Show health, space and devices", run_status, status_flags,
	  pool_columns },
	{ "stats", "POOL", "Show bytes read and written", run_stats, NULL, stats_columns },
	{ "top", "POOL", "Watch rates, latencies and jobs", top_run, top_flags, NULL },
	{ "map", "POOL", "Draw the zones of its devices", map_run, map_flags, NULL },
	{ "events", "[POOL]", "Show what has happened lately", remote_run_table, events_flags,
	  event_columns },
	{ "history", "POOL", "Show its commands and events", remote_run_table, NULL,
	  history_columns },
	{ "clear", "POOL [DEV]", "Zero its devices' error counts", remote_run, NULL, NULL },
	{ "set", "POOL", "Change its settings", remote_run, set_flags, NULL },
	{ "rename", "POOL NAME", "Give it another name", remote_run, rename_flags, NULL },
	{ "start", "POOL [DEV...]", "Find its devices and serve its volumes", remote_run,
	  start_flags, NULL },
	{ "stop", "POOL", "Stop it and let go of its devices", remote_run, stop_flags, NULL },
	{ "destroy", "POOL", "Erase a pool and its volumes", run_destroy, destroy_flags, NULL },
	{ "drain", "POOL", "Empty the journal", remote_run, job_flags, NULL },
	{ "clean", "POOL", "Reclaim dead space now", remote_run, job_flags, NULL },
	{ "rebuild", "POOL", "Restore redundancy with no spare", remote_run, job_flags, NULL },
	{ "scrub", "POOL", "Verify and repair all data", run_scrub, scrub_flags, NULL },
	{ "check", "DEV...", "Verify a stopped pool, and write nothing", offline_check, NULL,
	  NULL },
	{ "dump", "DEV...", "Print a stopped pool's structures", offline_dump, dump_flags, NULL },
	{ "salvage", "DEV...", "Rescue a pool that cannot start", offline_salvage, salvage_flags,
	  NULL },
	{ 0 },
};

const struct noun pool_noun = { "pool", "Create, inspect and repair pools", commands };
