/* A cell is a square in its owner's colour, filled from below as far as it is live. */
#include "cli/views/map_svg.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "cli/views/map_look.h"

/* In pixels. */
#define MARGIN 16
#define CELL 12
#define PITCH (CELL + 2)
#define LINE 20
#define LETTER 8 /* wide enough for one, in any monospaced font */
#define ROW_CELLS 64
#define WIDTH (ROW_CELLS * PITCH)

#define FREE_COLOUR 0xeeeeee

/* XML has no way to write U+FFFE and U+FFFF, nor the control characters that plain text lacks. */
static void print_escaped(const char *plain)
{
	for (; *plain; plain++) {
		if (strncmp(plain, "\xef\xbf\xbe", 3) == 0 ||
		    strncmp(plain, "\xef\xbf\xbf", 3) == 0) {
			putchar('?');
			plain += 2;
		} else if (strchr("<>&", *plain)) {
			printf("&#%d;", *plain);
		} else {
			putchar(*plain);
		}
	}
}

static void print_text(uint32_t x, uint32_t top, const char *attributes, const char *plain)
{
	printf("<text x=\"%u\" y=\"%u\"%s>", MARGIN + x, top + CELL - 1, attributes);
	print_escaped(plain);
	puts("</text>");
}

static uint32_t colour_of(struct map_look look)
{
	static const uint32_t levels[] = { 0x00, 0x5f, 0x87, 0xaf, 0xd7, 0xff };

	return levels[look.red] << 16 | levels[look.green] << 8 | levels[look.blue];
}

static void print_square(uint32_t x, uint32_t bottom, uint32_t height, uint32_t colour, bool faint)
{
	if (height)
		printf("<rect x=\"%u\" y=\"%u\" width=\"%u\" height=\"%u\" fill=\"#%06x\"%s/>",
		       MARGIN + x, bottom - height, CELL, height, colour,
		       faint ? " opacity=\".3\"" : "");
}

static void print_cell(json_object *map, json_object *device, uint32_t index, uint32_t top)
{
	json_object *const owner = document_at(document_get(device, "cell_owner"), index);
	const uint64_t percent =
		json_object_get_uint64(document_at(document_get(device, "cell_live"), index));
	const uint32_t x = index % ROW_CELLS * PITCH,
		       bottom = top + index / ROW_CELLS * PITCH + CELL;

	if (!owner) {
		print_square(x, bottom, CELL, FREE_COLOUR, false);
		return;
	}

	const size_t number = json_object_get_uint64(owner);
	const uint32_t colour = colour_of(map_look_of(map, number));

	printf("<g><title>zone %" PRIu64 ": ", index * document_number(device, "zones_per_cell"));
	print_escaped(screen_plain(document_text(document_at(document_get(map, "owners"), number),
						 "name"))
			      .text);
	printf(", %" PRIu64 "%% live</title>", percent);
	print_square(x, bottom, CELL, colour, true);
	print_square(x, bottom, divide_up(min_u64(percent, 100) * CELL, 100), colour, false);
	puts("</g>");
}

static uint32_t cell_count(json_object *device)
{
	return document_length(document_get(device, "cell_owner"));
}

static uint32_t device_height(json_object *device)
{
	return LINE + divide_up(cell_count(device), ROW_CELLS) * PITCH + CELL;
}

static void print_device(json_object *map, json_object *device, uint32_t top)
{
	const bool online = strcmp(document_text(device, "state"), "online") == 0;
	const struct screen_text caption = map_device_caption(device);
	const struct screen_text name = screen_plain(map_device_name(device));
	const size_t room = WIDTH / LETTER - 2 - min_u64(strlen(caption.text), WIDTH / LETTER / 2);
	const char *shown = name.text;

	while (strlen(shown) > room || (*shown & 0xc0) == 0x80)
		shown++;
	print_text(0, top, online ? " font-weight=\"bold\"" : " font-weight=\"bold\" fill=\"#c00\"",
		   shown);
	print_text(WIDTH - 2, top, " text-anchor=\"end\"", caption.text);
	for (uint32_t i = 0; i < cell_count(device); i++)
		print_cell(map, device, i, top + LINE);
}

/* Returns its height. With a `top` of 0 it only measures. */
static uint32_t lay_out_legend(json_object *map, uint32_t top)
{
	json_object *const owners = document_get(map, "owners");
	uint32_t x = 0, y = 0;

	for (size_t i = 0; i <= document_length(owners); i++) {
		json_object *const owner = document_at(owners, i);
		const struct screen_text caption =
			owner ? map_owner_caption(owner) : screen_plain("free");
		const uint32_t width = 2 * LINE + strlen(caption.text) * LETTER;

		if (x + width > WIDTH) {
			x = 0;
			y += LINE;
		}
		if (top) {
			print_square(x, top + y + CELL, CELL,
				     owner ? colour_of(map_look_of(map, i)) : FREE_COLOUR, false);
			print_text(x + LINE, top + y, "", caption.text);
		}
		x += width;
	}
	return y + LINE;
}

void map_print_svg(json_object *map)
{
	json_object *const devices = document_get(map, "devices");
	uint32_t top = MARGIN + 2 * LINE, height = top + lay_out_legend(map, 0) + MARGIN;
	char title[256];

	document_for_each(device, devices)
		height += device_height(device);
	printf("<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"%u\" height=\"%u\" viewBox=\"0 0 %u %u\""
	       " font-family=\"monospace\" font-size=\"13\" fill=\"#222\">\n"
	       "<rect width=\"100%%\" height=\"100%%\" fill=\"#fff\"/>\n",
	       WIDTH + 2 * MARGIN, height, WIDTH + 2 * MARGIN, height);
	snprintf(title, sizeof(title), "Pool %s", document_text(map, "name"));
	print_text(0, MARGIN, " font-size=\"17\" font-weight=\"bold\"", screen_plain(title).text);
	print_text(WIDTH - 2, MARGIN, " text-anchor=\"end\"", "the solid part of a cell is live");
	document_for_each(device, devices) {
		print_device(map, device, top);
		top += device_height(device);
	}
	lay_out_legend(map, top);
	puts("</svg>");
}
