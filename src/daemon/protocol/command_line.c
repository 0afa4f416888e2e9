#include "daemon/protocol/command_line.h"

#include <string.h>

#include "daemon/protocol/document.h"
#include "util/text.h"

#define ELLIPSIS "..."

struct line {
	char *text;
	size_t used, room;
};

/* With `from` replaced by `to`. */
static void add_text(struct line *line, const char *text, char from, char to)
{
	for (; *text && line->used < line->room; text++)
		line->text[line->used++] = (char)(*text == from ? to : *text);
}

static void add_word(struct line *line, const char *word)
{
	const char *const quote = !*word || strchr(word, ' ') ? "'" : "";

	add_text(line, " ", 0, 0);
	add_text(line, quote, 0, 0);
	add_text(line, word, 0, 0);
	add_text(line, quote, 0, 0);
}

static bool is_secret(const char *name)
{
	return strstr(name, "key") || strstr(name, "passphrase") || strstr(name, "secret");
}

/* `option` is NULL for an operand. */
static void add_value(struct line *line, const char *option, json_object *value)
{
	const bool is_flag = json_object_is_type(value, json_type_boolean);

	if (!value || (is_flag && !json_object_get_boolean(value)))
		return;
	if (option) {
		add_text(line, " --", 0, 0);
		add_text(line, strcmp(option, "tags") ? option : "tag", '_', '-');
	}
	if (!is_flag)
		add_word(line,
			 option && is_secret(option) ? "(hidden)" : json_object_get_string(value));
}

static void add_argument(struct line *line, const char *option, json_object *value)
{
	if (!json_object_is_type(value, json_type_array))
		add_value(line, option, value);
	for (size_t i = 0; i < document_length(value); i++)
		add_value(line, option, document_at(value, i));
}

static bool is_operand(const char *command, const char *name)
{
	if (strcmp(name, "group") == 0)
		return text_starts_with(command, "group.");
	if (strcmp(name, "tag") == 0)
		return text_has_word("volume.hold volume.release", command);
	if (strcmp(name, "name") == 0)
		return strcmp(command, "pool.start") != 0;
	return text_has_word("pool volume volumes device devices", name);
}

/* A group's name follows its pool's, with a slash. */
static void add_operands(struct line *line, const char *command, json_object *arguments)
{
	static const char *const order[] = { "pool", "group",  "volume",  "volumes",
					     "name", "device", "devices", "tag" };

	for (size_t i = 0; i < ARRAY_COUNT(order); i++) {
		const size_t start = line->used;

		if (is_operand(command, order[i]))
			add_argument(line, NULL, document_get(arguments, order[i]));
		if (strcmp(order[i], "group") == 0 && line->used > start)
			line->text[start] = '/';
	}
}

void command_line_format(const struct protocol_request *request, char *text, size_t bytes)
{
	const char *const command = document_text(request->document, "command");
	json_object *const arguments = protocol_arguments(request);
	struct line line = { text, 0, bytes - sizeof(ELLIPSIS) };

	add_text(&line, command, '.', ' ');
	add_operands(&line, command, arguments);
	if (arguments) {
		json_object_object_foreach(arguments, name, value)
			if (!is_operand(command, name))
				add_argument(&line, name, value);
	}
	text_copy(text + line.used, sizeof(ELLIPSIS), line.used == line.room ? ELLIPSIS : "");
}
