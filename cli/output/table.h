/* Prints JSON results for people. A column names a key, so text and --json never disagree. */
#pragma once

#include "daemon/protocol/document.h"
#include "util/error.h"

#define TABLE_MAX_COLUMNS 48

enum column_kind {
	COLUMN_TEXT,
	COLUMN_NUMBER,
	COLUMN_SIZE,
	COLUMN_SIZES, /* an object of them */
	COLUMN_TAGS,  /* an object of texts */
	COLUMN_LIST,  /* an array of texts */
	COLUMN_SECONDS,
	COLUMN_TIME, /* seconds since 1970 */
};

enum column_use {
	COLUMN_USUAL,
	COLUMN_IF_ANY, /* shown if some row has a value other than 0 */
	COLUMN_ON_REQUEST,
};

/* Lists of these end with a zeroed one. */
struct column {
	const char *key;
	enum column_kind kind;
	enum column_use use;
};

struct table_style {
	bool json, bytes, no_headings;
	bool with_usual; /* the chosen columns follow the usual ones */
	size_t chosen_count;
	const struct column *chosen[TABLE_MAX_COLUMNS];
};

/* Reads the value of -o. */
int table_choose(struct table_style *style, const struct column *columns, const char *names,
		 struct error *error);

/* `rows` is an array of objects, or one object. */
void table_print(const struct table_style *style, const struct column *columns, json_object *rows);

/* One object, with every column on a line of its own; with -o or --json, as table_print(). */
void table_print_properties(const struct table_style *style, const struct column *columns,
			    json_object *object);

/* One row with no headings or alignment, for output that never ends. */
void table_print_line(const struct table_style *style, const struct column *columns,
		      json_object *row);

/* Prints a further table of one object, after a blank line, unless -o or --json was given. */
void table_print_detail(const struct table_style *style, const struct column *columns,
			json_object *rows);

/* Whether the user asked for exact output, to which nothing may be added. */
bool table_is_exact(const struct table_style *style);
