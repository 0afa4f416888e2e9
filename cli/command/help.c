#include "cli/command/help.h"

#include <string.h>

#define WIDTH 80
#define HELP_INDENT 28
#define SUMMARY_INDENT 39

/* Prints a word after a space, or on a new line at `indent` if it would not fit. */
static void print_word(const char *word, int length, int indent, int *position)
{
	if (*position + 1 + length > WIDTH && *position > indent)
		*position = printf("\n%*s", indent - 1, "") - 1;
	*position += printf(" %.*s", length, word);
}

static void print_wrapped(const char *text, int indent, int position)
{
	while (*text) {
		const size_t length = strcspn(text, " ");

		print_word(text, (int)length, indent, &position);
		text += length + strspn(text + length, " ");
	}
	putchar('\n');
}

void help_print_noun(FILE *stream, const struct noun *noun)
{
	for (const struct command *command = noun->commands; command->verb; command++) {
		const int used = fprintf(stream, "  %s %s", command_name(noun, command).text,
					 command->operands);

		if (used < SUMMARY_INDENT)
			fprintf(stream, "%*s%s\n", SUMMARY_INDENT - used, "", command->summary);
		else
			fprintf(stream, "\n%*s%s\n", SUMMARY_INDENT, "", command->summary);
	}
}

static void print_usage(const struct noun *noun, const struct command *command)
{
	int position = printf("Usage: shale %s", command_name(noun, command).text);
	char word[96];

	if (*command->operands)
		position += printf(" %s", command->operands);
	for (const struct flag *flag = command->flags; flag && flag->name; flag++) {
		const bool optional = !(flag->traits & FLAG_REQUIRED);
		const int length = snprintf(
			word, sizeof(word), "%s--%s%s%s%s%s", optional ? "[" : "", flag->name,
			flag->placeholder ? " " : "", flag->placeholder ? flag->placeholder : "",
			optional ? "]" : "",
			flag->kind == VALUE_DEVICE || flag->kind == VALUE_TAG ? "..." : "");

		print_word(word, length, 9, &position);
	}
	putchar('\n');
}

static void print_flag(const struct flag *flag)
{
	int position = flag->letter ? printf("  -%c, ", flag->letter) : printf("      ");

	position += printf("--%s", flag->name);
	if (flag->placeholder)
		position += printf(" %s", flag->placeholder);
	if (position > HELP_INDENT - 2)
		position = printf("\n") - 1;
	printf("%*s", HELP_INDENT - 1 - position, "");
	print_wrapped(flag->help, HELP_INDENT, HELP_INDENT - 1);
}

void help_print_command(const struct noun *noun, const struct command *command)
{
	const struct flag *flag;

	print_usage(noun, command);
	printf("\n%s.\n\n", command->summary);
	for (size_t i = 0; (flag = command_flag_at(command, i)); i++)
		print_flag(flag);
	if (command->columns) {
		int position = printf("\nColumns:") - 1;

		for (const struct column *column = command->columns; column->key; column++)
			print_word(column->key, (int)strlen(column->key), 9, &position);
		putchar('\n');
	}
	printf("\nSee shale-%s(8) for more.\n", noun->name);
}
