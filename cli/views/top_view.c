#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#include "cli/views/top_view.h"
#include "util/text.h"
#include "util/units.h"

#define FIGURE_WIDTH 8
#define LEAST_NAME_WIDTH 12
#define LABEL_WIDTH 9

struct page {
	const struct screen *screen;
	bool live;
	uint32_t rows_left;
	uint32_t name_width;
	size_t figure_count;
	uint32_t position; /* in the line of phrases */
};

static struct units_text format_count(uint64_t count)
{
	struct units_text out;

	if (count < 100000)
		snprintf(out.text, sizeof(out.text), "%" PRIu64, count);
	else
		snprintf(out.text, sizeof(out.text), "%" PRIu64 "k", count / 1000);
	return out;
}

static struct units_text format_latency(uint64_t nanoseconds)
{
	struct units_text out;

	if (nanoseconds < MILLISECOND_NS)
		snprintf(out.text, sizeof(out.text), "%" PRIu64 "us",
			 divide_up(nanoseconds, MICROSECOND_NS));
	else if (nanoseconds < SECOND_NS)
		snprintf(out.text, sizeof(out.text), "%.1fms",
			 (double)nanoseconds / MILLISECOND_NS);
	else
		snprintf(out.text, sizeof(out.text), "%.1fs", (double)nanoseconds / SECOND_NS);
	return out;
}

static struct units_text format_percent(uint64_t percent)
{
	struct units_text out;

	snprintf(out.text, sizeof(out.text), "%" PRIu64 "%%", percent);
	return out;
}

/* A narrow screen loses them from the end. The last is for devices alone. */
static const struct figure {
	const char *heading, *key;
	struct units_text (*format)(uint64_t value);
} figures[] = {
	{ "WRITE/s", "write_rate", units_format_size },
	{ "READ/s", "read_rate", units_format_size },
	{ "W_LAT", "write_latency_ns", format_latency },
	{ "R_LAT", "read_latency_ns", format_latency },
	{ "W_IOPS", "write_iops", format_count },
	{ "R_IOPS", "read_iops", format_count },
	{ "FULL", "percent_full", format_percent },
};

/* Lines are erased before they are written: erasing after a full one would take its last letter. */
static bool begin_line(struct page *page)
{
	if (!page->rows_left)
		return false;
	if (page->live)
		fputs("\033[K", stdout);
	return true;
}

static void end_line(struct page *page)
{
	if (--page->rows_left)
		putchar('\n');
}

static void skip_line(struct page *page)
{
	if (begin_line(page))
		end_line(page);
}

/* Phrases follow their label, and go on under each other when the line is full. */
static void begin_phrases(struct page *page, const char *label)
{
	page->position = 0;
	if (begin_line(page))
		page->position = (uint32_t)printf("%-*s", LABEL_WIDTH, label);
}

static void end_phrases(struct page *page)
{
	if (page->position)
		end_line(page);
}

PRINTF_LIKE(3, 4)
static void add_phrase(struct page *page, const char *style, const char *format, ...)
{
	const uint32_t columns = page->screen->columns;
	char text[128];
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(text, sizeof(text), format, arguments);
	va_end(arguments);
	if (page->position > LABEL_WIDTH && page->position + 2 + strlen(text) > columns) {
		end_phrases(page);
		begin_phrases(page, "");
	}
	if (!page->position)
		return;
	if (page->position > LABEL_WIDTH)
		page->position += (uint32_t)printf(", ");
	screen_style(page->screen, style);
	page->position += (uint32_t)printf(
		"%.*s", (int)min_u32(columns - page->position, sizeof(text)), text);
	screen_style(page->screen, "");
}

static struct units_text size_of(json_object *object, const char *key)
{
	return units_format_size(document_number(object, key));
}

static const char *style_of(const char *state)
{
	if (strcmp(state, "healthy") == 0)
		return "32";
	return text_has_word("degraded rebuilding leaving joining", state) ? "33" : "1;31";
}

static void draw_summary(struct page *page, json_object *rates)
{
	const char *const state = document_text(rates, "state");

	begin_phrases(page, "pool");
	add_phrase(page, "1", "%s", document_text(rates, "name"));
	add_phrase(page, style_of(state), "%s", state);
	add_phrase(page, "", "%s used", size_of(rates, "used").text);
	add_phrase(page, "", "%s free", size_of(rates, "free").text);
	end_phrases(page);

	begin_phrases(page, "journal");
	add_phrase(page, "", "%s to destage", size_of(rates, "journal").text);
	if (document_get(rates, "cache_percent_full"))
		add_phrase(page, "", "cache %s%% full", document_text(rates, "cache_percent_full"));
	end_phrases(page);

	begin_phrases(page, "writes");
	if (document_get(rates, "amplification"))
		add_phrase(page, "", "amplified %sx now", document_text(rates, "amplification"));
	else
		add_phrase(page, "", "none now");
	if (document_get(rates, "amplification_since_start"))
		add_phrase(page, "", "%sx since start",
			   document_text(rates, "amplification_since_start"));
	end_phrases(page);
}

static void draw_jobs(struct page *page, json_object *rates)
{
	json_object *const background = document_get(rates, "background_rates");

	begin_phrases(page, "jobs");
	json_object_object_foreach(background, name, rate)
		if (json_object_get_uint64(rate))
			add_phrase(page, "", "%s %s/s", name, size_of(background, name).text);
	document_for_each(job, document_get(rates, "jobs"))
		add_phrase(page, "", "%s at %s of %s", document_text(job, "name"),
			   size_of(job, "done").text, size_of(job, "total").text);
	if (document_number(rates, "to_rebuild"))
		add_phrase(page, "33", "%s to rebuild", size_of(rates, "to_rebuild").text);
	if (page->position == LABEL_WIDTH)
		add_phrase(page, "", "idle");
	end_phrases(page);
}

static const char *name_of(json_object *row)
{
	if (document_get(row, "name"))
		return document_text(row, "name");
	return document_text(row, document_get(row, "path") ? "path" : "uuid");
}

/* A device that is out of service has its state in place of figures. */
static void draw_row(struct page *page, json_object *row, size_t figure_count)
{
	const char *const state = document_text(row, "state");
	const bool troubled = *state && strcmp(state, "online") != 0;

	screen_style(page->screen, troubled ? style_of(state) : "");
	screen_print_name(name_of(row), page->name_width);
	if (text_has_word("missing failed", state)) {
		printf("%*s", FIGURE_WIDTH, state);
		figure_count = 0;
	}
	for (const struct figure *figure = figures; figure < figures + figure_count; figure++)
		printf("%*s", FIGURE_WIDTH,
		       document_get(row, figure->key)
			       ? figure->format(document_number(row, figure->key)).text
			       : "-");
	screen_style(page->screen, "");
}

static void draw_table(struct page *page, const char *heading, json_object *rows,
		       size_t figure_count, size_t most_rows)
{
	const size_t count = document_length(rows);
	const size_t shown = count <= most_rows ? count : most_rows - 1;

	figure_count = min_u64(figure_count, page->figure_count);
	skip_line(page);
	if (!begin_line(page))
		return;
	screen_style(page->screen, "7");
	screen_print_name(heading, page->name_width);
	for (size_t i = 0; i < figure_count; i++)
		printf("%*s", FIGURE_WIDTH, figures[i].heading);
	screen_style(page->screen, "");
	end_line(page);
	for (size_t i = 0; i < shown && begin_line(page); i++) {
		draw_row(page, document_at(rows, i), figure_count);
		end_line(page);
	}
	if (shown < count && begin_line(page)) {
		printf("and %zu more", count - shown);
		end_line(page);
	}
}

static int compare_busiest_first(const void *left, const void *right)
{
	json_object *const a = *(json_object *const *)left, *const b = *(json_object *const *)right;
	const uint64_t a_rate = document_number(a, "read_rate") + document_number(a, "write_rate");
	const uint64_t b_rate = document_number(b, "read_rate") + document_number(b, "write_rate");

	if (a_rate == b_rate)
		return strcmp(name_of(a), name_of(b));
	return a_rate > b_rate ? -1 : 1;
}

static uint32_t widest_name(json_object *rows)
{
	uint32_t width = LEAST_NAME_WIDTH;

	document_for_each(row, rows)
		width = max_u32(width, screen_name_width(name_of(row)));
	return width;
}

void top_draw(json_object *rates, const struct screen *screen, bool live)
{
	json_object *const volumes = document_get(rates, "volumes");
	json_object *const devices = document_get(rates, "devices");
	struct page page = {
		.screen = screen,
		.live = live,
		.rows_left = live ? screen->rows : UINT32_MAX,
		.figure_count = min_u64((screen->columns - LEAST_NAME_WIDTH) / FIGURE_WIDTH,
					ARRAY_COUNT(figures)),
	};

	page.name_width = min_u32(max_u32(widest_name(volumes), widest_name(devices)),
				  screen->columns - (uint32_t)page.figure_count * FIGURE_WIDTH);
	if (live)
		fputs("\033[H", stdout);
	draw_summary(&page, rates);
	draw_jobs(&page, rates);

	/* Each table has two lines above it. Volumes get what devices leave, and half at least. */
	const uint64_t room = max_u32(page.rows_left, 6) - 4;
	const uint64_t volume_rows = min_u64(document_length(volumes),
					     room - min_u64(document_length(devices), room / 2));

	json_object_array_sort(volumes, compare_busiest_first);
	draw_table(&page, "VOLUME", volumes, ARRAY_COUNT(figures) - 1, volume_rows);
	draw_table(&page, "DEVICE", devices, ARRAY_COUNT(figures), room - volume_rows);
	if (live && page.rows_left)
		fputs("\033[J", stdout);
}
