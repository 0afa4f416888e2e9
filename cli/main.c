/* shale: finds the command that the first two words name, and runs it. */
#include <locale.h>
#include <string.h>

#include "cli/command/foreign.h"
#include "cli/command/help.h"
#include "cli/command/parse.h"
#include "cli/command/terminal.h"
#include "cli/complete.h"
#include "cli/noun_table.h"
#include "util/text.h"

struct line {
	int count;
	char **words;
};

static void print_overview(FILE *stream, const struct noun *only)
{
	fprintf(stream, "Usage: shale %s VERB [ARGUMENT]... [OPTION]...\n",
		only ? only->name : "NOUN");
	for (const struct noun *const *noun = noun_table; *noun; noun++) {
		if (only && *noun != only)
			continue;
		fputc('\n', stream);
		help_print_noun(stream, *noun);
	}
	fputs("\nEvery command takes --help and --json. With SHALE_ROOT=DIR, all of Shale's files\n"
	      "are under DIR. See shale(8).\n",
	      stream);
}

/* Takes out the first word that is no option, so that --json may also stand before the command. */
static const char *take_word(struct line *line)
{
	for (int i = 1; i < line->count; i++) {
		char *const word = line->words[i];

		if (*word == '-')
			continue;
		memmove(&line->words[i], &line->words[i + 1], (line->count - i) * sizeof(char *));
		line->count--;
		return word;
	}
	return NULL;
}

static bool has_option(const struct line *line, const char *spellings)
{
	for (int i = 1; i < line->count; i++)
		if (text_has_word(spellings, line->words[i]))
			return true;
	return false;
}

/* Other volume managers' words, and those of ours that they may mean. */
static const char *const synonyms[][2] = {
	{ "remove destroy delete rm", "remove destroy" },
	{ "show status info display get", "show status" },
	{ "ls", "list" },
	{ "new add", "create" },
	{ "import assemble activate", "start" },
	{ "export deactivate", "stop" },
	{ "extend grow reduce shrink", "resize" },
	{ "snap", "snapshot" },
	{ "iostat", "top" },
	{ "resilver", "rebuild" },
	{ "offline", "fail" },
	{ "lv zvol zfs", "volume" },
	{ "vg zpool", "pool" },
	{ "pv disk drive", "device" },
};

static void consider(struct text_guess *guess, const char *candidate)
{
	text_guess_consider(guess, candidate);
	for (size_t i = 0; i < ARRAY_COUNT(synonyms); i++)
		if (text_has_word(synonyms[i][0], guess->typed) &&
		    text_has_word(synonyms[i][1], candidate))
			*guess = (struct text_guess){ .typed = guess->typed, .best = candidate };
}

/* A verb that was typed without its noun, or with the wrong one. */
static void guess_owner(struct text_guess *guess, const char *next_word, struct command_name *whole)
{
	for (const struct noun *const *noun = noun_table; *noun; noun++) {
		const struct command *const command = command_find(*noun, guess->typed);

		if (command &&
		    (!guess->best || (next_word && strcmp(next_word, (*noun)->name) == 0))) {
			*whole = command_name(*noun, command);
			guess->best = whole->text;
		}
	}
}

static void guess_verb(struct text_guess *guess, const struct noun *noun,
		       struct command_name *whole)
{
	for (const struct command *command = noun->commands; command->verb; command++)
		consider(guess, command->verb);
	guess_owner(guess, NULL, whole);
}

/* Adds to a guess at the noun what the next word may mean. */
static void guess_both(struct text_guess *guess, const char *next_word, struct command_name *whole)
{
	const struct noun *const noun = guess->best ? noun_table_find(guess->best) : NULL;
	struct text_guess verb = { .typed = next_word };

	if (!noun || !next_word || !text_has_word("zfs zpool", guess->typed))
		return;
	guess_verb(&verb, noun, whole);
	if (verb.best && verb.best != whole->text)
		*whole = command_name(noun, command_find(noun, verb.best));
	if (verb.best)
		guess->best = whole->text;
}

static enum exit_status refuse_noun(const char *name, const char *next_word)
{
	struct text_guess guess = { .typed = name };
	struct command_name whole;

	for (const struct noun *const *noun = noun_table; *noun; noun++)
		consider(&guess, (*noun)->name);
	guess_owner(&guess, next_word, &whole);
	guess_both(&guess, next_word, &whole);
	guess.best = foreign_command(name, next_word) ?: guess.best;
	return terminal_refuse("unknown command '%s'%s; see 'shale --help'", name,
			       text_guess_phrase(&guess));
}

static enum exit_status refuse_verb(const struct noun *noun, const char *verb)
{
	struct text_guess guess = { .typed = verb };
	struct command_name whole;

	guess_verb(&guess, noun, &whole);
	guess.best = foreign_command(noun->name, verb) ?: guess.best;
	return terminal_refuse("unknown command '%s %s'%s; see 'shale %s --help'", noun->name, verb,
			       text_guess_phrase(&guess), noun->name);
}

static enum exit_status run_command(const struct noun *noun, const char *verb,
				    const struct line *line, bool help)
{
	struct invocation invocation = { .noun = noun, .command = command_find(noun, verb) };
	enum exit_status status;

	if (!invocation.command)
		return refuse_verb(noun, verb);
	invocation.arguments = json_object_new_object();
	invocation.local = json_object_new_object();
	status = help ? EXIT_DONE : parse_invocation(&invocation, line->count, line->words);
	if (status == EXIT_DONE && (help || document_flag(invocation.local, "help")))
		help_print_command(noun, invocation.command);
	else if (status == EXIT_DONE)
		status = invocation.command->run(&invocation);
	json_object_put(invocation.arguments);
	json_object_put(invocation.local);
	return status;
}

static enum exit_status run(struct line *line)
{
	const char *name = take_word(line);
	const bool help_first = name && strcmp(name, "help") == 0;
	const struct noun *noun = NULL;

	if (help_first)
		name = take_word(line);
	if (name ? strcmp(name, "version") == 0 : has_option(line, "--version -V")) {
		puts("shale " PACKAGE_VERSION);
		return EXIT_DONE;
	}
	if (name && !(noun = noun_table_find(name)))
		return refuse_noun(name, take_word(line));

	const char *const verb = noun && command_find(noun, "") ? "" : take_word(line);

	if (noun && verb)
		return run_command(noun, verb, line, help_first);

	const bool asked = help_first || has_option(line, "--help -h");

	print_overview(asked ? stdout : stderr, noun);
	return asked ? EXIT_DONE : terminal_refuse("give a command");
}

/* On one line, since it may follow others of `top` or `events --follow`. */
static void print_failure(void)
{
	const struct error error = terminal_take_failure();
	json_object *const report = json_object_new_object();

	document_add(report, "error", document_describe_error(&error));
	if (error.code)
		puts(document_print(report, false));
	json_object_put(report);
}

int main(int argc, char **argv)
{
	setlocale(LC_CTYPE, "");
	setvbuf(stderr, NULL, _IOLBF, 0);
	terminal_take_log();

	struct line line = { argc, argv };
	const bool json = has_option(&line, "--json --jso --js --j");
	enum exit_status status = EXIT_DONE;

	if (argc > 1 && strcmp(argv[1], "--complete") == 0)
		complete_print(argc - 2, argv + 2);
	else
		status = run(&line);
	if (json && status != EXIT_DONE)
		print_failure();
	if (fflush(stdout) || ferror(stdout)) {
		terminal_say("cannot write the output: %m");
		return EXIT_FAILED;
	}
	return status;
}
