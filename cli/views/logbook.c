#include "cli/views/logbook.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>
#include <time.h>

#include "util/units.h"

#define MOST_ROWS 256

static void print_first(const struct table_style *style, const struct column *columns,
			json_object *rows)
{
	const size_t count = document_length(rows);

	if (count > MOST_ROWS)
		json_object_array_del_idx(rows, MOST_ROWS, count - MOST_ROWS);
	table_print_detail(style, columns, rows);
	if (count > MOST_ROWS)
		printf("and %zu more, which --json lists\n", count - MOST_ROWS);
}

void logbook_print_lost(const struct table_style *style, json_object *result)
{
	static const struct column columns[] = {
		{ "volume", COLUMN_TEXT, COLUMN_USUAL },
		{ "offset", COLUMN_NUMBER, COLUMN_USUAL },
		{ "length", COLUMN_NUMBER, COLUMN_USUAL },
		{ "partly", COLUMN_TEXT, COLUMN_IF_ANY },
		{ 0 },
	};

	print_first(style, columns, document_get(result, "lost"));
}

void logbook_print_tables(const struct table_style *style, json_object *pool)
{
	static const struct column columns[] = {
		{ "volume", COLUMN_TEXT, COLUMN_USUAL },
		{ "current_until", COLUMN_TIME, COLUMN_USUAL },
		{ 0 },
	};

	logbook_print_lost(style, pool);
	print_first(style, columns, document_get(pool, "in_doubt"));
}

void logbook_phrase_scrub(json_object *pool)
{
	json_object *const scrub = document_get(pool, "scrub");
	const char *const state = document_text(scrub, "state");
	const time_t finished_at = (time_t)document_number(scrub, "finished_at");
	char phrase[160], date[32] = "";
	struct tm local;

	if (!scrub)
		return;
	if (localtime_r(&finished_at, &local))
		strftime(date, sizeof(date), "%F %T", &local);
	if (strcmp(state, "none") == 0)
		snprintf(phrase, sizeof(phrase), "%s", state);
	else if (strcmp(state, "finished") == 0)
		snprintf(phrase, sizeof(phrase),
			 "finished %s; %" PRIu64 " blocks repaired, %" PRIu64 " unrecoverable",
			 date, document_number(scrub, "repaired"),
			 document_number(scrub, "unrecoverable"));
	else
		snprintf(phrase, sizeof(phrase), "%s; %s of %s", state,
			 units_format_size(document_number(scrub, "done")).text,
			 units_format_size(document_number(scrub, "total")).text);
	document_add_text(pool, "scrub", phrase);
}
