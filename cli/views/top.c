/* pool top: reads the counters again and again, and works out their rates. */
#include <stdlib.h>
#include <string.h>

#include "cli/command/remote.h"
#include "cli/command/terminal.h"
#include "cli/views/top_view.h"
#include "cli/views/views.h"

#define LEAST_INTERVAL_NS (10 * MILLISECOND_NS)
#define FIRST_LIVE_INTERVAL_NS (200 * MILLISECOND_NS)

/* Two readings of the same counters. */
struct interval {
	json_object *before, *after;
	uint64_t nanoseconds;
};

/* A counter starts again from 0 with its pool, and when its device returns. */
static uint64_t growth(const struct interval *interval, const char *key)
{
	const uint64_t before = document_number(interval->before, key);
	const uint64_t after = document_number(interval->after, key);

	return after < before ? after : after - before;
}

static uint64_t rate(const struct interval *interval, const char *key)
{
	return (uint64_t)((double)growth(interval, key) * SECOND_NS /
				  (double)interval->nanoseconds +
			  0.5);
}

static void copy(json_object *to, json_object *from, const char *key)
{
	if (document_get(from, key))
		document_add(to, key, json_object_get(document_get(from, key)));
}

static json_object *mean_latency(const struct interval *interval, const char *time_key,
				 const char *count_key)
{
	const uint64_t count = growth(interval, count_key);

	return count ? json_object_new_uint64(growth(interval, time_key) / count) : NULL;
}

static json_object *ratio(uint64_t written_bytes, uint64_t user_bytes)
{
	char text[32];

	if (!user_bytes)
		return NULL;
	snprintf(text, sizeof(text), "%.2f", (double)written_bytes / (double)user_bytes);
	return json_object_new_double_s(strtod(text, NULL), text);
}

static void add_traffic(json_object *row, const struct interval *interval)
{
	json_object *const after = interval->after;
	const uint64_t zones = document_number(after, "zones");

	copy(row, after, "name");
	copy(row, after, "path");
	copy(row, after, "uuid");
	copy(row, after, "kind");
	copy(row, after, "state");
	document_add_number(row, "read_rate", rate(interval, "bytes_read"));
	document_add_number(row, "write_rate", rate(interval, "bytes_written"));
	document_add_number(row, "read_iops", rate(interval, "reads"));
	document_add_number(row, "write_iops", rate(interval, "writes"));
	document_add(row, "read_latency_ns", mean_latency(interval, "read_ns", "reads"));
	document_add(row, "write_latency_ns", mean_latency(interval, "write_ns", "writes"));
	if (zones)
		document_add_number(row, "percent_full",
				    100 - document_number(after, "free_zones") * 100 / zones);
}

static void add_rows(json_object *rates, const struct interval *whole, const char *key)
{
	json_object *const rows = document_add_array(rates, key);
	json_object *const earlier = json_object_new_object();

	document_for_each(row, document_get(whole->before, key))
		document_add(earlier, document_text(row, "uuid"), json_object_get(row));
	document_for_each(row, document_get(whole->after, key))
		add_traffic(document_add_object(rows, NULL),
			    &(struct interval){ document_get(earlier, document_text(row, "uuid")),
						row, whole->nanoseconds });
	json_object_put(earlier);
}

static void add_cache_fill(json_object *rates, json_object *devices)
{
	uint64_t zones = 0, free_zones = 0;

	document_for_each(device, devices) {
		if (strcmp(document_text(device, "kind"), "cache") != 0 ||
		    strcmp(document_text(device, "state"), "online") != 0)
			continue;
		zones += document_number(device, "zones");
		free_zones += document_number(device, "free_zones");
	}
	document_add(rates, "cache_percent_full",
		     zones ? json_object_new_uint64(100 - free_zones * 100 / zones) : NULL);
}

static void add_background(json_object *rates, const struct interval *whole)
{
	static const char *const works[][2] = {
		{ "destage", "destaged_bytes" },  { "clean", "cleaned_bytes" },
		{ "merge", "merged_bytes" },	  { "demote", "demoted_bytes" },
		{ "promote", "promoted_bytes" },  { "rebuild", "rebuilt_bytes" },
		{ "convert", "converted_bytes" },
	};
	json_object *const background = document_add_object(rates, "background_rates");

	for (size_t i = 0; i < ARRAY_COUNT(works); i++)
		document_add_number(background, works[i][0], rate(whole, works[i][1]));
}

static json_object *work_out_rates(json_object *before, json_object *after)
{
	static const char *const keys[] = { "name", "state",   "size",	     "used",
					    "free", "journal", "to_rebuild", "jobs" };
	struct interval whole = { before, after, 0 };
	json_object *const rates = json_object_new_object();

	whole.nanoseconds = max_u64(growth(&whole, "time_ns"), 1);
	for (size_t i = 0; i < ARRAY_COUNT(keys); i++)
		copy(rates, after, keys[i]);
	document_add_number(rates, "interval_ns", whole.nanoseconds);
	add_cache_fill(rates, document_get(after, "devices"));
	document_add(rates, "amplification",
		     ratio(growth(&whole, "device_bytes_written") +
				   growth(&whole, "device_finish_bytes"),
			   growth(&whole, "user_bytes_written")));
	document_add(rates, "amplification_since_start",
		     ratio(document_number(after, "device_bytes_written") +
				   document_number(after, "device_finish_bytes"),
			   document_number(after, "user_bytes_written")));
	add_background(rates, &whole);
	add_rows(rates, &whole, "volumes");
	add_rows(rates, &whole, "devices");
	return rates;
}

static void show(const struct invocation *invocation, json_object *rates, bool live, bool first)
{
	const struct screen screen = screen_measure();

	if (invocation->style.json) {
		puts(document_print(rates, false));
	} else {
		if (!live && !first)
			putchar('\n');
		top_draw(rates, &screen, live);
	}
	json_object_put(rates);
}

enum exit_status top_run(struct invocation *invocation)
{
	const uint64_t interval_ns = document_get(invocation->local, "interval")
					     ? document_number(invocation->local, "interval")
					     : SECOND_NS;
	const uint64_t asked = document_number(invocation->local, "count");
	const bool live = screen_measure().terminal && !asked && !invocation->style.json;

	if (interval_ns < LEAST_INTERVAL_NS)
		return terminal_refuse("--interval: give 10ms or more");

	json_object *reading = remote_call(invocation, "pool.stats");

	if (reading && live)
		screen_enter();
	for (uint64_t page = 0; reading && (live || page < max_u64(asked, 1)); page++) {
		json_object *const before = reading;

		if (fflush(stdout) ||
		    !screen_pause(live && !page ? min_u64(interval_ns, FIRST_LIVE_INTERVAL_NS)
						: interval_ns))
			break;
		reading = remote_call(invocation, "pool.stats");
		if (reading)
			show(invocation, work_out_rates(before, reading), live, page == 0);
		json_object_put(before);
	}
	screen_leave();

	const enum exit_status status = reading ? EXIT_DONE : EXIT_FAILED;

	json_object_put(reading);
	return status;
}
