#include "cli/command/terminal.h"

#include <inttypes.h>
#include <stdarg.h>
#include <string.h>
#include <strings.h>
#include <unistd.h>

#include "cli/output/screen.h"
#include "runtime/platform.h"
#include "util/log.h"
#include "util/text.h"
#include "util/units.h"

static struct {
	bool shown;
	uint64_t first_ns, first_bytes;
} progress;

static struct error failure;

void terminal_say(const char *format, ...)
{
	char text[2048];
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(text, sizeof(text), format, arguments);
	va_end(arguments);
	terminal_clear_progress();
	screen_leave();
	fputs("shale: ", stderr);
	text_print_plain(stderr, text);
	fputc('\n', stderr);
}

enum exit_status terminal_fail(const struct error *error)
{
	terminal_say("%s", error->text);
	failure = *error;
	failure.code = error->code < 0 ? error->code : -EIO;
	return EXIT_FAILED;
}

enum exit_status terminal_refuse(const char *format, ...)
{
	char text[2048];
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(text, sizeof(text), format, arguments);
	va_end(arguments);
	terminal_say("%s", text);
	failure.code = -EINVAL;
	text_copy(failure.text, sizeof(failure.text), text);
	return EXIT_USAGE;
}

struct error terminal_take_failure(void)
{
	const struct error taken = failure;

	failure.code = 0;
	return taken;
}

static void say_log_line(enum log_level level, const char *line)
{
	terminal_say("%s%s", level == LOG_LEVEL_WARNING ? "warning: " : "", line);
}

void terminal_take_log(void)
{
	log_set_level(LOG_LEVEL_WARNING);
	log_set_sink(say_log_line);
}

enum exit_status terminal_confirm(const struct invocation *invocation, const char *format, ...)
{
	char deed[1024], answer[16] = "";
	va_list arguments;

	if (document_flag(invocation->local, "yes"))
		return EXIT_DONE;
	va_start(arguments, format);
	vsnprintf(deed, sizeof(deed), format, arguments);
	va_end(arguments);
	if (!isatty(STDIN_FILENO))
		return terminal_refuse(
			"this %s, and there is no terminal to ask on; add --yes to go on", deed);
	fflush(stdout);
	fputs("This ", stderr);
	text_print_plain(stderr, deed);
	fputs(". Go on? [y/N] ", stderr);
	fflush(stderr);
	if (fgets(answer, sizeof(answer), stdin))
		answer[strcspn(answer, "\r\n")] = '\0';
	if (strcasecmp(answer, "y") == 0 || strcasecmp(answer, "yes") == 0)
		return EXIT_DONE;
	return terminal_fail(&(struct error){ -ECANCELED, "nothing was changed" });
}

void terminal_show_progress(uint64_t done_bytes, uint64_t total_bytes)
{
	if (!isatty(STDERR_FILENO))
		return;
	if (!progress.shown || done_bytes < progress.first_bytes) {
		progress.first_ns = platform_now_ns();
		progress.first_bytes = done_bytes;
	}
	progress.shown = true;
	total_bytes = max_u64(total_bytes, max_u64(done_bytes, 1));

	const uint64_t elapsed_ms = (platform_now_ns() - progress.first_ns) / MILLISECOND_NS;
	const uint64_t rate = (done_bytes - progress.first_bytes) * 1000 / max_u64(elapsed_ms, 1);

	fprintf(stderr, "\r%3" PRIu64 "%%  %s of %s", done_bytes * 100 / total_bytes,
		units_format_size(done_bytes).text, units_format_size(total_bytes).text);
	if (rate) {
		const uint64_t left = divide_up(total_bytes - done_bytes, rate);

		fprintf(stderr, "  %s/s  %" PRIu64 ":%02" PRIu64 ":%02" PRIu64 " left",
			units_format_size(rate).text, left / 3600, left / 60 % 60, left % 60);
	}
	fputs("\033[K", stderr);
	fflush(stderr);
}

void terminal_clear_progress(void)
{
	if (progress.shown) {
		fputs("\r\033[K", stderr);
		fflush(stderr);
	}
	progress.shown = false;
}
