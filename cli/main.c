/* shale: finds the command that the first two words name, and runs it. */
#include <locale.h>
#include <string.h>

#include "command.h"
#include "terminal.h"
#include "util/text.h"

static const struct noun *const nouns[] = {
	&pool_noun,  &volume_noun, &device_noun, &group_noun,
	&image_noun, &daemon_noun, &config_noun,
};

struct line {
	int count;
	char **words;
};

static void print_overview(FILE *stream, const struct noun *only)
{
	fprintf(stream, "Usage: shale %s VERB [ARGUMENT]... [OPTION]...\n",
		only ? only->name : "NOUN");
	for (size_t i = 0; i < ARRAY_COUNT(nouns); i++) {
		if (only && nouns[i] != only)
			continue;
		fputc('\n', stream);
		help_print_noun(stream, nouns[i]);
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

static const struct command *find_command(const struct noun *noun, struct text_guess *guess)
{
	for (const struct command *command = noun->commands; command->verb; command++) {
		if (strcmp(command->verb, guess->typed) == 0)
			return command;
		text_guess_consider(guess, command->verb);
	}
	return NULL;
}

static const struct noun *find_noun(const char *name)
{
	struct text_guess guess = { .typed = name };
	char whole[64];

	for (size_t i = 0; i < ARRAY_COUNT(nouns); i++) {
		if (strcmp(nouns[i]->name, name) == 0)
			return nouns[i];
		text_guess_consider(&guess, nouns[i]->name);
	}
	for (size_t i = 0; i < ARRAY_COUNT(nouns) && !guess.best; i++) {
		if (find_command(nouns[i], &(struct text_guess){ .typed = name })) {
			snprintf(whole, sizeof(whole), "%s %s", nouns[i]->name, name);
			guess.best = whole;
		}
	}
	terminal_say("unknown command '%s'%s; see 'shale --help'", name, text_guess_phrase(&guess));
	return NULL;
}

/* The words that other volume managers use. */
static void guess_synonym(const struct noun *noun, struct text_guess *guess)
{
	static const char *const synonyms[] = {
		"remove destroy delete rm", "show status info", "list ls",
		"create new add",	    "start import",	"stop export"
	};

	for (size_t i = 0; i < ARRAY_COUNT(synonyms); i++)
		for (const struct command *command = noun->commands; command->verb; command++)
			if (text_has_word(synonyms[i], guess->typed) &&
			    text_has_word(synonyms[i], command->verb))
				guess->best = command->verb;
}

static enum exit_status run_command(const struct noun *noun, const char *verb,
				    const struct line *line, bool help)
{
	struct text_guess guess = { .typed = verb };
	struct invocation invocation = { .noun = noun, .command = find_command(noun, &guess) };
	enum exit_status status;

	if (!invocation.command) {
		guess_synonym(noun, &guess);
		terminal_say("unknown command '%s %s'%s; see 'shale %s --help'", noun->name, verb,
			     text_guess_phrase(&guess), noun->name);
		return EXIT_USAGE;
	}
	invocation.arguments = json_object_new_object();
	invocation.local = json_object_new_object();
	status = help ? EXIT_DONE : command_parse(&invocation, line->count, line->words);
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
	if (name && !(noun = find_noun(name)))
		return EXIT_USAGE;

	const char *const verb = take_word(line);

	if (noun && verb)
		return run_command(noun, verb, line, help_first);

	const bool asked = help_first || has_option(line, "--help -h");

	print_overview(asked ? stdout : stderr, noun);
	return asked ? EXIT_DONE : EXIT_USAGE;
}

int main(int argc, char **argv)
{
	setlocale(LC_CTYPE, "");
	setvbuf(stderr, NULL, _IOLBF, 0);
	terminal_take_log();

	const enum exit_status status = run(&(struct line){ argc, argv });

	if (fflush(stdout) || ferror(stdout)) {
		terminal_say("cannot write the output: %m");
		return EXIT_FAILED;
	}
	return status;
}
