#include "util/log.h"

#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>

static void print_line(enum log_level level, const char *line)
{
	static const char *const prefixes[] = { "error: ", "warning: ", "", "debug: " };

	fprintf(stderr, "%s%s\n", prefixes[level], line);
}

static enum log_level most_verbose = LOG_LEVEL_INFO;
static log_sink_fn *current_sink = print_line;

void log_set_level(enum log_level level)
{
	most_verbose = level;
}

void log_set_sink(log_sink_fn *sink)
{
	current_sink = sink ? sink : print_line;
}

void log_message(enum log_level level, const char *format, ...)
{
	char line[1024];
	va_list arguments;

	if (level > most_verbose)
		return;
	va_start(arguments, format);
	vsnprintf(line, sizeof(line), format, arguments);
	va_end(arguments);
	current_sink(level, line);
}

_Noreturn void assert_failed(const char *condition, const char *file, int line)
{
	fprintf(stderr, "%s:%d: internal error: %s does not hold\n", file, line, condition);
	abort();
}
