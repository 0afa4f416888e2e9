/* Drawing on standard output: its size, its colours, and taking it over for a live view. */
#pragma once

#include <limits.h>

#include "util/base.h"

struct screen {
	bool terminal;
	bool colour;		/* a terminal that has it, and no NO_COLOR */
	bool unicode;		/* the locale is UTF-8 */
	uint32_t columns, rows; /* UINT32_MAX where there is no limit */
};

/* COLUMNS limits a pipe too. */
struct screen screen_measure(void);

/* Prints a "select graphic rendition" code, such as "1", if there is colour. "" ends all. */
void screen_style(const struct screen *screen, const char *code);

struct screen_text {
	char text[4 * PATH_MAX];
};

/* As text_print_plain() would write it. The result lasts to the end of the caller's statement. */
struct screen_text screen_plain(const char *text);

/* How many columns screen_print_name() needs. */
uint32_t screen_name_width(const char *name);

/* Prints a name or path as plain text in exactly `width` columns. What is cut is its start. */
void screen_print_name(const char *name, uint32_t width);

/* Between these the terminal shows a page of its own, and keys come unechoed, one at a time. */
void screen_enter(void);
void screen_leave(void);

/* Returns false if the user has asked to quit, and early if the terminal changes its size. */
bool screen_pause(uint64_t nanoseconds);
