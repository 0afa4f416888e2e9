/* Looking things up in the command table. */
#include "cli/command/command.h"

#include <string.h>

const struct command *command_find(const struct noun *noun, const char *verb)
{
	for (const struct command *command = noun->commands; command->verb; command++)
		if (strcmp(command->verb, verb) == 0)
			return command;
	return NULL;
}

struct command_name command_name(const struct noun *noun, const struct command *command)
{
	struct command_name name;

	snprintf(name.text, sizeof(name.text), "%s%s%s", noun->name, *command->verb ? " " : "",
		 command->verb);
	return name;
}

struct operand command_next_operand(const char **operands)
{
	const size_t length = strcspn(*operands, " ");
	const bool optional = **operands == '[' && (*operands)[length - 1] == ']';
	struct operand operand;

	snprintf(operand.name, sizeof(operand.name), "%.*s", (int)length - 2 * optional,
		 *operands + optional);
	if (!strstr(operand.name, "..."))
		*operands += length + strspn(*operands + length, " ");
	return operand;
}

static const struct flag table_flags[] = {
	{ "output", VALUE_TEXT, "COLUMNS", "show these columns; +COLUMNS adds to the usual ones",
	  FLAG_LOCAL, 'o' },
	{ "bytes", VALUE_NONE, NULL, "show sizes in bytes", FLAG_LOCAL, 0 },
	{ "no-headings", VALUE_NONE, NULL, "leave out the line of headings", FLAG_LOCAL, 0 },
	{ 0 },
};

static const struct flag common_flags[] = {
	{ "json", VALUE_NONE, NULL, "print the result as JSON", FLAG_LOCAL, 0 },
	{ "help", VALUE_NONE, NULL, "show this help", FLAG_LOCAL, 'h' },
	{ 0 },
};

const struct flag *command_flag_at(const struct command *command, size_t index)
{
	const struct flag *const lists[] = { command->flags, command->columns ? table_flags : NULL,
					     common_flags };

	for (size_t i = 0; i < ARRAY_COUNT(lists); i++)
		for (const struct flag *flag = lists[i]; flag && flag->name; flag++)
			if (index-- == 0)
				return flag;
	return NULL;
}
