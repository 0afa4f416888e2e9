#include "cli/output/screen.h"

#include <langinfo.h>
#include <poll.h>
#include <signal.h>
#include <stdlib.h>
#include <string.h>
#include <sys/ioctl.h>
#include <termios.h>
#include <unistd.h>
#include <wchar.h>

#include "runtime/platform.h"
#include "util/text.h"
#include "util/units.h"

#define LEAST_COLUMNS 20
#define USUAL_COLUMNS 80

static volatile sig_atomic_t entered, has_keys;
static struct termios saved;

struct screen screen_measure(void)
{
	const char *const kind = getenv("TERM"), *const no_colour = getenv("NO_COLOR");
	const char *const asked = getenv("COLUMNS");
	struct screen screen = { .terminal =
					 isatty(STDOUT_FILENO) && kind && strcmp(kind, "dumb") != 0,
				 .unicode = strcmp(nl_langinfo(CODESET), "UTF-8") == 0,
				 .columns = isatty(STDOUT_FILENO) ? USUAL_COLUMNS : UINT32_MAX,
				 .rows = UINT32_MAX };
	struct winsize size;
	uint64_t columns;

	screen.colour = screen.terminal && !(no_colour && *no_colour);
	if (ioctl(STDOUT_FILENO, TIOCGWINSZ, &size) == 0 && size.ws_col && size.ws_row) {
		screen.columns = size.ws_col;
		screen.rows = size.ws_row;
	} else if (asked && units_parse_count(asked, 1, UINT16_MAX, &columns, NULL) == 0) {
		screen.columns = columns;
	}
	screen.columns = max_u32(screen.columns, LEAST_COLUMNS);
	return screen;
}

void screen_style(const struct screen *screen, const char *code)
{
	if (screen->colour)
		printf("\033[%sm", code);
}

struct screen_text screen_plain(const char *text)
{
	struct screen_text plain = { "" };
	FILE *const stream = fmemopen(plain.text, sizeof(plain.text) - 1, "w");

	if (stream) {
		text_print_plain(stream, text);
		fclose(stream);
	}
	return plain;
}

/* Steps over one UTF-8 character, and returns its width. */
static uint32_t pass_character(const char **text)
{
	wchar_t wide;
	const int width = mbtowc(&wide, *text, MB_CUR_MAX) > 0 ? wcwidth(wide) : 1;

	do
		++*text;
	while ((**text & 0xc0) == 0x80);
	return width < 0 ? 1 : (uint32_t)width;
}

uint32_t screen_name_width(const char *name)
{
	const struct screen_text plain = screen_plain(name);
	uint32_t width = 0;

	for (const char *rest = plain.text; *rest;)
		width += pass_character(&rest);
	return width;
}

void screen_print_name(const char *name, uint32_t width)
{
	const struct screen_text plain = screen_plain(name);
	const char *rest = plain.text;
	uint32_t used = screen_name_width(name);

	if (used > width)
		used += (uint32_t)printf("..");
	while (used > width && *rest)
		used -= pass_character(&rest);
	printf("%s%*s", rest, (int)(width - min_u32(width, used)), "");
}

/* Safe in a signal handler. */
static void restore(void)
{
	static const char codes[] = "\033[m\033[?25h\033[?1049l";

	if (has_keys)
		tcsetattr(STDIN_FILENO, TCSANOW, &saved);
	if (entered && write(STDOUT_FILENO, codes, sizeof(codes) - 1) < 0)
		return;
	entered = has_keys = false;
}

static void take_signal(int number)
{
	if (number == SIGWINCH)
		return;
	restore();
	signal(number, SIG_DFL);
	raise(number);
}

void screen_enter(void)
{
	static const int signals[] = { SIGHUP, SIGINT, SIGQUIT, SIGTERM, SIGWINCH };

	for (size_t i = 0; i < ARRAY_COUNT(signals); i++)
		signal(signals[i], take_signal);
	has_keys = tcgetattr(STDIN_FILENO, &saved) == 0;
	if (has_keys) {
		struct termios keys = saved;

		keys.c_lflag &= ~(tcflag_t)(ICANON | ECHO);
		keys.c_cc[VMIN] = 1;
		/* Suspended, it would leave the shell on its page. */
		keys.c_cc[VSUSP] = _POSIX_VDISABLE;
		tcsetattr(STDIN_FILENO, TCSANOW, &keys);
	}
	entered = true;
	/* A page goes out in one piece, so that it does not flicker. */
	setvbuf(stdout, NULL, _IOFBF, 0);
	fputs("\033[?1049h\033[?25l", stdout);
}

void screen_leave(void)
{
	fflush(stdout);
	restore();
}

bool screen_pause(uint64_t nanoseconds)
{
	const uint64_t start_ns = platform_now_ns();
	struct pollfd keys = { .fd = has_keys ? STDIN_FILENO : -1, .events = POLLIN };
	char key;

	for (uint64_t spent_ns = 0; spent_ns < nanoseconds;
	     spent_ns = platform_now_ns() - start_ns) {
		const uint64_t left_ms = divide_up(nanoseconds - spent_ns, MILLISECOND_NS);
		const int ready = poll(&keys, 1, (int)min_u64(left_ms, INT_MAX));

		if (ready < 0)
			break;
		if (ready && read(STDIN_FILENO, &key, 1) != 1)
			keys.fd = -1;
		else if (ready && (key == 'q' || key == 'Q'))
			return false;
	}
	return true;
}
