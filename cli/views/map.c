/* pool map, and its drawing as text. */
#include <string.h>

#include "cli/command/remote.h"
#include "cli/command/terminal.h"
#include "cli/views/map_look.h"
#include "cli/views/map_svg.h"
#include "cli/views/views.h"

#define PIPE_COLUMNS 80
#define ROWS_PER_DEVICE 4

static bool has_bars(const struct screen *screen)
{
	return screen->colour && screen->unicode;
}

static void use_colour(const struct screen *screen, struct map_look look)
{
	char code[16];

	snprintf(code, sizeof(code), "38;5;%d", 16 + 36 * look.red + 6 * look.green + look.blue);
	screen_style(screen, code);
}

enum row_kind {
	ROW_BARS, /* the owner by colour, and the share by height */
	ROW_OWNERS,
	ROW_SHARES,
};

static void print_cell(const struct screen *screen, enum row_kind kind, struct map_look look,
		       uint64_t percent)
{
	static const char *const bars[] = { "_",      "\u2581", "\u2582", "\u2583",
					    "\u2584", "\u2585", "\u2586", "\u2587" };

	use_colour(screen, look);
	if (kind == ROW_BARS)
		fputs(bars[divide_up(min_u64(percent, 100) * (ARRAY_COUNT(bars) - 1), 100)],
		      stdout);
	else
		putchar(kind == ROW_OWNERS ? look.symbol : '0' + (int)min_u64(percent / 10, 9));
}

static void print_row(json_object *map, json_object *device, const struct screen *screen,
		      size_t first, enum row_kind kind)
{
	json_object *const owners = document_get(device, "cell_owner");
	json_object *const shares = document_get(device, "cell_live");
	size_t end = min_u64(first + screen->columns, document_length(owners));

	while (kind == ROW_SHARES && end > first && !document_at(owners, end - 1))
		end--;
	if (end == first)
		return;
	for (size_t i = first; i < end; i++) {
		if (document_at(owners, i)) {
			print_cell(screen, kind,
				   map_look_of(map, json_object_get_uint64(document_at(owners, i))),
				   json_object_get_uint64(document_at(shares, i)));
		} else {
			screen_style(screen, "");
			putchar(kind == ROW_SHARES ? ' ' : '.');
		}
	}
	screen_style(screen, "");
	putchar('\n');
}

static void print_device(json_object *map, json_object *device, const struct screen *screen)
{
	const struct screen_text caption = map_device_caption(device);
	const char *const name = map_device_name(device);
	const uint32_t width = min_u32(screen_name_width(name), screen->columns);

	screen_style(screen, strcmp(document_text(device, "state"), "online") == 0 ? "1" : "1;31");
	screen_print_name(name, width);
	screen_style(screen, "");
	printf("%s%.*s\n", width + 2 + strlen(caption.text) <= screen->columns ? "  " : "\n",
	       (int)screen->columns, caption.text);
	for (size_t i = 0; i < document_length(document_get(device, "cell_owner"));
	     i += screen->columns) {
		print_row(map, device, screen, i, has_bars(screen) ? ROW_BARS : ROW_OWNERS);
		if (!has_bars(screen))
			print_row(map, device, screen, i, ROW_SHARES);
	}
	putchar('\n');
}

/* Starts an item of the legend, on a new line if it would not fit. Returns its width. */
static uint32_t begin_item(const struct screen *screen, size_t wanted, uint32_t *position)
{
	const uint32_t width = min_u64(wanted, screen->columns);

	if (*position && *position + 2 + width > screen->columns) {
		putchar('\n');
		*position = 0;
	} else if (*position) {
		*position += (uint32_t)printf("  ");
	}
	*position += width;
	return width;
}

static void print_legend(json_object *map, const struct screen *screen)
{
	const char *const notes[] = { ". free", has_bars(screen) ? "height: live share"
								 : "0-9: tenths live" };
	json_object *const owners = document_get(map, "owners");
	uint32_t position = 0;

	for (size_t i = 0; i < document_length(owners); i++) {
		const struct screen_text caption = map_owner_caption(document_at(owners, i));
		const uint32_t width = begin_item(screen, 2 + strlen(caption.text), &position);

		print_cell(screen, has_bars(screen) ? ROW_BARS : ROW_OWNERS, map_look_of(map, i),
			   100);
		screen_style(screen, "");
		putchar(' ');
		screen_print_name(caption.text, width - 2);
	}
	for (size_t i = 0; i < ARRAY_COUNT(notes); i++)
		screen_print_name(notes[i], begin_item(screen, strlen(notes[i]), &position));
	putchar('\n');
}

enum exit_status map_run(struct invocation *invocation)
{
	const bool svg = document_flag(invocation->local, "svg");
	struct screen screen = screen_measure();

	if (svg && invocation->style.json)
		return terminal_refuse("give --svg or --json, not both");
	if (screen.columns == UINT32_MAX)
		screen.columns = PIPE_COLUMNS;
	if (!svg && !invocation->style.json && !document_get(invocation->arguments, "cells"))
		document_add_number(invocation->arguments, "cells",
				    (uint64_t)screen.columns * ROWS_PER_DEVICE);

	json_object *const map = remote_call_own(invocation);

	if (map && svg) {
		map_print_svg(map);
	} else if (map && !invocation->style.json) {
		document_for_each(device, document_get(map, "devices"))
			print_device(map, device, &screen);
		print_legend(map, &screen);
	}
	return remote_finish(invocation, map);
}
