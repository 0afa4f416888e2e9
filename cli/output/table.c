#include "cli/output/table.h"

#include <ctype.h>
#include <inttypes.h>
#include <libsmartcols/libsmartcols.h>
#include <limits.h>
#include <string.h>
#include <strings.h>
#include <time.h>

#include "util/text.h"
#include "util/units.h"

struct cell {
	char text[PATH_MAX];
};

struct selection {
	size_t count;
	const struct column *columns[2 * TABLE_MAX_COLUMNS];
};

static int choose_column(struct table_style *style, const struct column *columns, char *name,
			 struct error *error)
{
	struct text_guess guess = { .typed = name };

	for (char *dash; (dash = strchr(name, '-'));)
		*dash = '_';
	if (style->chosen_count == TABLE_MAX_COLUMNS)
		return error_set(error, -E2BIG, "-o takes %d columns at most", TABLE_MAX_COLUMNS);
	for (const struct column *column = columns; column->key; column++) {
		if (strcasecmp(column->key, name) == 0) {
			style->chosen[style->chosen_count++] = column;
			return 0;
		}
		text_guess_consider(&guess, column->key);
	}
	return error_set(error, -EINVAL, "unknown column '%s'%s", name, text_guess_phrase(&guess));
}

int table_choose(struct table_style *style, const struct column *columns, const char *names,
		 struct error *error)
{
	char copy[1024], *rest = NULL;
	int result = 0;

	style->with_usual = *names == '+';
	if (!text_copy(copy, sizeof(copy), names + style->with_usual))
		return error_set(error, -E2BIG, "the list of columns is too long");
	for (char *name = strtok_r(copy, ", ", &rest); name && !result;
	     name = strtok_r(NULL, ", ", &rest))
		result = choose_column(style, columns, name, error);
	if (!result && style->chosen_count == 0)
		return error_set(error, -EINVAL, "-o names no column");
	return result;
}

bool table_is_exact(const struct table_style *style)
{
	return style->json || style->chosen_count;
}

static size_t row_count(json_object *rows)
{
	return json_object_is_type(rows, json_type_array) ? document_length(rows) : 1;
}

static json_object *row_at(json_object *rows, size_t index)
{
	return json_object_is_type(rows, json_type_array) ? document_at(rows, index) : rows;
}

static bool is_shown(const struct column *column, json_object *rows)
{
	for (size_t i = 0; column->use == COLUMN_IF_ANY && i < row_count(rows); i++)
		if (document_flag(row_at(rows, i), column->key) ||
		    document_length(document_get(row_at(rows, i), column->key)))
			return true;
	return column->use == COLUMN_USUAL;
}

static struct selection select_columns(const struct table_style *style,
				       const struct column *columns, json_object *rows)
{
	struct selection selection = { 0 };

	for (; columns->key && (style->with_usual || !style->chosen_count); columns++)
		if (is_shown(columns, rows))
			selection.columns[selection.count++] = columns;
	for (size_t i = 0; i < style->chosen_count; i++)
		selection.columns[selection.count++] = style->chosen[i];
	return selection;
}

static struct units_text format_size(const struct table_style *style, json_object *value)
{
	struct units_text out = units_format_size(json_object_get_uint64(value));

	if (style->bytes)
		snprintf(out.text, sizeof(out.text), "%" PRIu64, json_object_get_uint64(value));
	return out;
}

static void format_pairs(const struct table_style *style, enum column_kind kind, json_object *pairs,
			 struct cell *cell)
{
	size_t used = 0;

	json_object_object_foreach(pairs, name, value) {
		if (used < sizeof(cell->text))
			used += snprintf(cell->text + used, sizeof(cell->text) - used, "%s%s=%s",
					 used ? "," : "", name,
					 kind == COLUMN_SIZES ? format_size(style, value).text
							      : document_text(pairs, name));
	}
}

static void format_list(json_object *list, struct cell *cell)
{
	size_t used = 0;

	document_for_each(item, list)
		if (used < sizeof(cell->text))
			used += snprintf(cell->text + used, sizeof(cell->text) - used, "%s%s",
					 used ? "," : "", json_object_get_string(item));
}

/* An empty cell is a dash, so that a line always splits into as many fields. */
static const char *format_cell(const struct table_style *style, const struct column *column,
			       json_object *row, struct cell *cell)
{
	json_object *const value = document_get(row, column->key);

	text_copy(cell->text, sizeof(cell->text), "-");
	if (!value)
		return cell->text;
	if (json_object_is_type(value, json_type_boolean))
		return json_object_get_boolean(value) ? "yes" : "no";
	if (column->kind == COLUMN_SIZE) {
		text_copy(cell->text, sizeof(cell->text), format_size(style, value).text);
	} else if (json_object_is_type(value, json_type_object)) {
		format_pairs(style, column->kind, value, cell);
	} else if (column->kind == COLUMN_LIST) {
		format_list(value, cell);
	} else if (column->kind == COLUMN_SECONDS) {
		text_copy(cell->text, sizeof(cell->text),
			  units_format_time(json_object_get_uint64(value) * SECOND_NS).text);
	} else if (column->kind == COLUMN_TIME) {
		const time_t seconds = json_object_get_int64(value);
		struct tm local;

		if (localtime_r(&seconds, &local))
			strftime(cell->text, sizeof(cell->text), "%FT%T%z", &local);
	} else {
		return json_object_get_string(value);
	}
	return cell->text;
}

static void print_json(const struct table_style *style, json_object *rows, bool pretty)
{
	json_object *const picked = json_object_new_array();

	if (!style->chosen_count || style->with_usual) {
		puts(document_print(rows, pretty && row_count(rows)));
		json_object_put(picked);
		return;
	}
	for (size_t i = 0; i < row_count(rows); i++) {
		json_object *const row = document_add_object(picked, NULL);

		for (size_t j = 0; j < style->chosen_count; j++) {
			const char *const key = style->chosen[j]->key;

			document_add(row, key, json_object_get(document_get(row_at(rows, i), key)));
		}
	}
	puts(document_print(json_object_is_type(rows, json_type_array) ? picked : row_at(picked, 0),
			    pretty && row_count(rows)));
	json_object_put(picked);
}

/* A lone column is not padded, so that $(shale ... -o size --no-headings) is only the value. */
static void add_heading(struct libscols_table *table, const struct column *column, bool alone)
{
	const bool numeric = column->kind == COLUMN_NUMBER || column->kind == COLUMN_SIZE;
	char heading[32] = "";

	for (size_t i = 0; column->key[i] && i + 1 < sizeof(heading); i++)
		heading[i] = (char)toupper((unsigned char)column->key[i]);
	scols_table_new_column(table, heading, 0, numeric && !alone ? SCOLS_FL_RIGHT : 0);
}

void table_print(const struct table_style *style, const struct column *columns, json_object *rows)
{
	if (style->json) {
		print_json(style, rows, true);
		return;
	}

	const struct selection selection = select_columns(style, columns, rows);
	struct libscols_table *const table = scols_new_table();
	struct cell cell;

	scols_table_enable_noheadings(table, style->no_headings);
	/* Told the terminal's width, the library would cut paths and figures to fit. */
	scols_table_set_termforce(table, SCOLS_TERMFORCE_NEVER);
	scols_table_set_column_separator(table, "  ");
	for (size_t i = 0; i < selection.count; i++)
		add_heading(table, selection.columns[i], selection.count == 1);
	for (size_t i = 0; i < row_count(rows); i++) {
		struct libscols_line *const line = scols_table_new_line(table, NULL);

		for (size_t j = 0; j < selection.count; j++)
			scols_line_set_data(
				line, j,
				format_cell(style, selection.columns[j], row_at(rows, i), &cell));
	}
	scols_print_table(table);
	scols_unref_table(table);
}

void table_print_properties(const struct table_style *style, const struct column *columns,
			    json_object *object)
{
	size_t width = 0;
	struct cell cell;

	if (table_is_exact(style)) {
		table_print(style, columns, object);
		return;
	}
	for (const struct column *column = columns; column->key; column++)
		width = max_u64(width, strlen(column->key));
	for (const struct column *column = columns; column->key; column++) {
		if (!document_get(object, column->key) ||
		    (column->use == COLUMN_IF_ANY && !is_shown(column, object)))
			continue;
		if (!style->no_headings)
			printf("%-*s  ", (int)width, column->key);
		text_print_plain(stdout, format_cell(style, column, object, &cell));
		putchar('\n');
	}
}

void table_print_line(const struct table_style *style, const struct column *columns,
		      json_object *row)
{
	const struct selection selection = select_columns(style, columns, row);
	struct cell cell;

	if (style->json)
		print_json(style, row, false);
	for (size_t i = 0; i < selection.count && !style->json; i++) {
		text_print_plain(stdout, format_cell(style, selection.columns[i], row, &cell));
		fputs(i + 1 < selection.count ? "  " : "\n", stdout);
	}
	fflush(stdout);
}

void table_print_detail(const struct table_style *style, const struct column *columns,
			json_object *rows)
{
	if (table_is_exact(style) || document_length(rows) == 0)
		return;
	putchar('\n');
	table_print(style, columns, rows);
}
