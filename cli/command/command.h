/*
 * The command table, which drives parsing, help and suggestions. Each noun's file holds its rows.
 * Operands and options become a JSON object, which most commands hand to the daemon as it is.
 */
#pragma once

#include <stdio.h>

#include "cli/output/table.h"
#include "daemon/protocol/document.h"

enum exit_status {
	EXIT_DONE,
	EXIT_FAILED,
	EXIT_USAGE,
	EXIT_DEGRADED,
	EXIT_WORSE,
};

enum value_kind {
	VALUE_NONE,
	VALUE_TEXT,
	VALUE_CHOICE, /* one of the words of the placeholder, a|b|c */
	VALUE_SIZE,
	VALUE_TIME,    /* as nanoseconds */
	VALUE_SECONDS, /* a time, as whole seconds */
	VALUE_COUNT,
	VALUE_LIMIT, /* a count that may be 0 */
	VALUE_RATE,  /* a size that may be 0 */
	VALUE_WEIGHT,
	VALUE_PERCENT,
	VALUE_PARITY,
	VALUE_KEEP,
	VALUE_DEVICE, /* may be repeated, and so may the next */
	VALUE_TAG,
};

enum flag_trait {
	FLAG_REQUIRED = 1 << 0,
	FLAG_LOCAL = 1 << 1, /* for the tool, not the daemon */
};

/* The option --cache-copies gives the key cache_copies. Lists of these end with a zeroed one. */
struct flag {
	const char *name;
	enum value_kind kind;
	const char *placeholder;
	const char *help;
	uint32_t traits;
	char letter;
};

#define FLAG_YES                                                                                   \
	{                                                                                          \
		"yes", VALUE_NONE, NULL, "do not ask first", FLAG_LOCAL, 'y'                       \
	}
#define FLAG_DISCONNECT                                                                            \
	{                                                                                          \
		"force", VALUE_NONE, NULL, "cut off clients of the NBD socket", 0, 0               \
	}

#define FLAG_ERASE                                                                                 \
	{                                                                                          \
		"force", VALUE_NONE, NULL, "erase whatever the devices hold", 0, 0                 \
	}
#define FLAG_TRIAL                                                                                 \
	{                                                                                          \
		"dry-run", VALUE_NONE, NULL, "make every check, and write nothing", 0, 0           \
	}
#define FLAG_AWAIT                                                                                 \
	{                                                                                          \
		"wait", VALUE_NONE, NULL,                                                          \
			"return only when the data has moved, and show progress", FLAG_LOCAL, 0    \
	}

#define FLAG_IF_EXISTS                                                                             \
	{                                                                                          \
		"if-exists", VALUE_NONE, NULL, "succeed if there is none", 0, 0                    \
	}
#define FLAG_IF_NOT_EXISTS                                                                         \
	{                                                                                          \
		"if-not-exists", VALUE_NONE, NULL,                                                 \
			"succeed, and change nothing, if it is there already", 0, 0                \
	}

struct invocation {
	const struct noun *noun;
	const struct command *command;
	json_object *arguments;
	json_object *local;
	struct table_style style;
};

struct command {
	const char *verb;     /* "" if the noun is the whole command */
	const char *operands; /* as take_operand() knows them, each perhaps in brackets */
	const char *summary;
	enum exit_status (*run)(struct invocation *invocation);
	const struct flag *flags;
	const struct column *columns; /* if there are any, -o, --bytes and --no-headings work */
};

struct noun {
	const char *name;
	const char *summary;
	const struct command *commands; /* ends with a zeroed one */
};

/* NULL if there is none. */
const struct command *command_find(const struct noun *noun, const char *verb);

struct command_name {
	char text[32];
};

/* As it is typed. The result lasts to the end of the caller's statement. */
struct command_name command_name(const struct noun *noun, const struct command *command);

struct operand {
	char name[32]; /* without its outer brackets; empty if there are no more */
};

/* Takes the first of a command's remaining operands. One that ends in ... remains. */
struct operand command_next_operand(const char **operands);

/* The command's own options, then the common ones; NULL after the last. */
const struct flag *command_flag_at(const struct command *command, size_t index);
