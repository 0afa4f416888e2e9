#include "cli/command/parse.h"

#include <getopt.h>
#include <libgen.h>
#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <strings.h>
#include <sys/stat.h>
#include <unistd.h>

#include "cli/command/foreign.h"
#include "cli/command/terminal.h"
#include "daemon/protocol/names.h"
#include "daemon/protocol/protocol.h"
#include "format/qos.h"
#include "util/keep.h"
#include "util/text.h"
#include "util/units.h"

#define MAX_FLAGS 24
#define FIRST_FLAG_CODE 256

/* The daemon has another working folder. A link stays a link: it may be the stable name. */
static json_object *full_path(const char *path)
{
	char folder[PATH_MAX], copy[PATH_MAX], full[2 * PATH_MAX];
	const char *const slash = strrchr(path, '/');
	struct uuid uuid;

	if (*path == '/' || !text_copy(copy, sizeof(copy), path) ||
	    (document_parse_uuid(path, &uuid) && access(path, F_OK) != 0))
		return json_object_new_string(path);
	if (realpath(dirname(copy), folder))
		path = slash ? slash + 1 : path;
	else if (!getcwd(folder, sizeof(folder)))
		return json_object_new_string(path);
	snprintf(full, sizeof(full), "%s/%s", strcmp(folder, "/") == 0 ? "" : folder, path);
	return json_object_new_string(full);
}

static json_object *list_at(json_object *arguments, const char *key)
{
	return document_get(arguments, key) ?: document_add_array(arguments, key);
}

static void add_device(json_object *arguments, const char *key, const char *path)
{
	document_add(list_at(arguments, key), NULL, full_path(path));
}

/* The key is `tags`. A placeholder with brackets makes the value optional. */
static int add_tag(json_object *arguments, const struct flag *flag, const char *tag,
		   struct error *error)
{
	if (*tag == '=' || (!strchr(tag, '=') && !strchr(flag->placeholder, '[')))
		return error_set(error, -EINVAL, "--%s: '%s' is not of the form %s", flag->name,
				 tag, flag->placeholder);
	document_add_text(list_at(arguments, "tags"), NULL, tag);
	return 0;
}

static int read_choice(const struct flag *flag, const char *text, json_object **value,
		       struct error *error)
{
	struct text_guess guess = { .typed = text };
	char choices[128], *rest = choices;

	text_copy(choices, sizeof(choices), flag->placeholder);
	for (const char *choice; (choice = strsep(&rest, "|"));) {
		if (strcasecmp(choice, text) == 0) {
			*value = json_object_new_string(choice);
			return 0;
		}
		text_guess_consider(&guess, choice);
	}
	return error_set(error, -EINVAL, "'%s' is not one of %s%s", text, flag->placeholder,
			 text_guess_phrase(&guess));
}

static int read_seconds(const char *text, uint64_t *seconds, struct error *error)
{
	uint64_t nanoseconds;

	if (units_parse_time(text, &nanoseconds, error))
		return -EINVAL;
	*seconds = nanoseconds / SECOND_NS;
	if (!*seconds || *seconds > UINT32_MAX)
		return error_set(error, -EINVAL, "give a time from 1s to 49710d");
	return 0;
}

static int read_number(enum value_kind kind, const char *text, uint64_t *number,
		       struct error *error)
{
	char digits[32];

	if (kind == VALUE_TIME)
		return units_parse_time(text, number, error);
	if (kind == VALUE_SECONDS)
		return read_seconds(text, number, error);
	if (kind == VALUE_COUNT || kind == VALUE_LIMIT)
		return units_parse_count(text, kind == VALUE_COUNT, UINT32_MAX, number, error);
	if (kind == VALUE_WEIGHT)
		return units_parse_count(text, 1, QOS_MOST_WEIGHT, number, error);
	if (kind == VALUE_RATE)
		return units_parse_size(text, number, error);
	if (kind == VALUE_PERCENT) {
		const size_t length = strlen(text);

		snprintf(digits, sizeof(digits), "%.*s", (int)length - (text[length - 1] == '%'),
			 text);
		return units_parse_count(digits, 1, 99, number, error);
	}
	if (units_parse_size(text, number, error))
		return -EINVAL;
	return *number ? 0 : error_set(error, -EINVAL, "the size must be more than 0");
}

static int read_value(const struct flag *flag, const char *text, json_object **value,
		      struct error *error)
{
	struct parity parity;
	uint64_t number;

	if (flag->kind == VALUE_CHOICE)
		return read_choice(flag, text, value, error);
	if (flag->kind == VALUE_PARITY && protocol_parse_parity(text, &parity, error))
		return -EINVAL;
	if (flag->kind == VALUE_KEEP && keep_parse(text, &(struct keep_policy){ 0 }, error))
		return -EINVAL;
	if (flag->kind == VALUE_TEXT || flag->kind == VALUE_PARITY || flag->kind == VALUE_KEEP) {
		*value = json_object_new_string(text);
		return 0;
	}
	if (read_number(flag->kind, text, &number, error))
		return -EINVAL;
	*value = json_object_new_uint64(number);
	return 0;
}

/* Returns the object that the flag's value goes in. */
static json_object *locate(const struct invocation *invocation, const struct flag *flag,
			   char key[32])
{
	text_copy(key, 32, flag->name);
	for (char *dash; (dash = strchr(key, '-'));)
		*dash = '_';
	return flag->traits & FLAG_LOCAL ? invocation->local : invocation->arguments;
}

static int take_flag(struct invocation *invocation, const struct flag *flag, const char *text,
		     struct error *error)
{
	char key[32];
	json_object *const target = locate(invocation, flag, key);
	json_object *value = NULL;
	struct error fault;

	if (flag->kind == VALUE_NONE)
		document_add_flag(target, key, true);
	else if (!*text || strncmp(text, "--", 2) == 0)
		return error_set(error, -EINVAL, "--%s needs a value, %s", flag->name,
				 flag->placeholder);
	else if (flag->kind == VALUE_DEVICE)
		add_device(target, key, text);
	else if (flag->kind == VALUE_TAG)
		return add_tag(target, flag, text, error);
	else if (document_get(target, key))
		return error_set(error, -EINVAL, "--%s is given twice", flag->name);
	else if (read_value(flag, text, &value, &fault))
		return error_set(error, -EINVAL, "--%s: %s", flag->name, fault.text);
	else
		document_add(target, key, value);
	return 0;
}

/* getopt_long() gives a letter for a short option, and our own code for a long one. */
static const struct flag *find_flag(const struct command *command, int code)
{
	const struct flag *flag;

	for (size_t i = 0; (flag = command_flag_at(command, i)); i++)
		if (code && (code == flag->letter || code == FIRST_FLAG_CODE + (int)i))
			break;
	return flag;
}

static int refuse_flag(const struct invocation *invocation, int code, const char *word,
		       struct error *error)
{
	const struct command *const command = invocation->command;
	const struct flag *flag = find_flag(command, optopt);
	char name[64], spellings[MAX_FLAGS][32];
	struct text_guess guess = { .typed = name };

	if (flag)
		return error_set(error, -EINVAL,
				 code == ':' ? "--%s needs a value" : "--%s takes no value",
				 flag->name);
	if (optopt)
		snprintf(name, sizeof(name), "-%c", optopt);
	else
		snprintf(name, sizeof(name), "%.*s", (int)strcspn(word, "="), word);
	if (foreign_option(invocation, name))
		return error_set(error, -EINVAL, "unknown option '%s'; %s", name,
				 foreign_option(invocation, name));
	for (size_t i = 0; !optopt && (flag = command_flag_at(command, i)); i++) {
		snprintf(spellings[i], sizeof(spellings[i]), "--%s", flag->name);
		text_guess_consider(&guess, spellings[i]);
	}
	return error_set(error, -EINVAL, "unknown option '%s'%s", name, text_guess_phrase(&guess));
}

/* `name` is the operand's, and starts with POOL. */
static int take_name(struct invocation *invocation, const char *name, const char *typed,
		     struct error *error)
{
	json_object *const arguments = invocation->arguments;
	const struct name_span span = names_find(typed);
	char word[PATH_MAX];

	snprintf(word, sizeof(word), "%.*s", span.length, span.start);
	/* In POOL/, the second name is empty, which is the daemon's to refuse. */
	if (!strchr(word, '/') && text_starts_with(name, "POOL/"))
		text_copy(word, sizeof(word), typed);

	char *const slash = strchr(word, '/');

	if (strcmp(name, "POOL") == 0 || (!slash && text_starts_with(name, "POOL["))) {
		document_add_text(arguments, "pool", word);
	} else if (!slash || slash == word || (strstr(name, "VOL@SNAP") && !strchr(slash, '@'))) {
		return error_set(error, -EINVAL, "'%s' is not of the form %.*s", typed,
				 (int)strcspn(name, "."), name);
	} else if (strcmp(name, "POOL/GROUP") == 0) {
		*slash = '\0';
		document_add_text(arguments, "pool", word);
		document_add_text(arguments, "group", slash + 1);
	} else if (strstr(name, "...")) {
		document_add_text(list_at(invocation->local, "volumes"), NULL, word);
	} else {
		/* A first operand that may be left out is known for what it is only now. */
		if (strcmp(name, "POOL/VOL@NEW") == 0)
			document_add_text(arguments, "from", document_text(arguments, "volume"));
		document_add_text(arguments, strcmp(name, "POOL/NEW") == 0 ? "name" : "volume",
				  word);
	}
	return 0;
}

/* NULL unless the word is ZFS's, and can be nothing else here. */
static const char *advise_on_operand(const char *name, const char *word)
{
	if (strcmp(name, "DEV...") == 0)
		return access(word, F_OK) ? foreign_vdev(word) : NULL;
	return !*name || text_starts_with(name, "POOL")
		       ? foreign_property(strchr(word, '/') ? "" : word)
		       : NULL;
}

/* A member may be given as the kernel names it, such as sdb. */
static json_object *member_path(const char *word)
{
	char path[PATH_MAX];
	struct stat status;

	snprintf(path, sizeof(path), "/dev/%s", word);
	if (*word != '/' && access(word, F_OK) && stat(path, &status) == 0 &&
	    S_ISBLK(status.st_mode))
		return json_object_new_string(path);
	return full_path(word);
}

static int take_range(json_object *arguments, const char *word, struct error *error)
{
	uint64_t offset_bytes, length_bytes;
	char copy[128], *length = copy;

	if (!text_copy(copy, sizeof(copy), word) || !strchr(word, ':'))
		return error_set(error, -EINVAL,
				 "'%s' is not a range; write it as OFFSET:LENGTH, such as 1G:64M",
				 word);
	if (units_parse_size(strsep(&length, ":"), &offset_bytes, error) ||
	    read_number(VALUE_SIZE, length, &length_bytes, error))
		return -EINVAL;

	json_object *const range = document_add_object(list_at(arguments, "ranges"), NULL);

	document_add_number(range, "offset", offset_bytes);
	document_add_number(range, "length", length_bytes);
	return 0;
}

/* `*pattern` is what remains of the command's operands. */
static int take_operand(struct invocation *invocation, const char **pattern, const char *word,
			struct error *error)
{
	const struct operand operand = command_next_operand(pattern);
	const char *const name = operand.name;

	if (advise_on_operand(name, word))
		return error_set(error, -EINVAL, "Shale takes no '%s'; %s", word,
				 advise_on_operand(name, word));
	if (!*name)
		return error_set(error, -EINVAL, "'%s' is one argument too many", word);
	if (!*word)
		return error_set(error, -EINVAL, "%s is empty", name);
	if (text_starts_with(name, "OFFSET:"))
		return take_range(invocation->arguments, word, error);
	if (text_starts_with(name, "POOL"))
		return take_name(invocation, name, word, error);
	if (text_has_word("DEV... NEW", name))
		add_device(invocation->arguments, "devices", word);
	else if (text_has_word("DEV OLD", name))
		document_add(invocation->arguments, "device", member_path(word));
	else if (text_starts_with(name, "[HOST:]"))
		document_add_text(invocation->local, "destination", word);
	else if (strcmp(name, "NAME") == 0)
		document_add_text(invocation->arguments, "name", word);
	else if (strcmp(name, "TAG") == 0)
		document_add_text(invocation->arguments, "tag", word);
	else
		document_add_text(invocation->local, "path", word);
	return 0;
}

static int check_complete(const struct invocation *invocation, const char *pattern,
			  struct error *error)
{
	const struct flag *flag;
	char key[32];

	if (text_starts_with(pattern, "[POOL/VOL@OLD]") || text_starts_with(pattern, "[HOST:]"))
		return error_set(error, -EINVAL, "%s is missing",
				 strchr(pattern, ' ') ? strchr(pattern, ' ') + 1 : pattern);
	if (*pattern && *pattern != '[' && strcmp(pattern, "POOL/VOL@NEW") != 0 &&
	    !document_get(invocation->arguments, "devices") &&
	    !document_get(invocation->local, "volumes"))
		return error_set(error, -EINVAL, "%.*s is missing", (int)strcspn(pattern, " .["),
				 pattern);
	for (size_t i = 0; (flag = command_flag_at(invocation->command, i)); i++)
		if (flag->traits & FLAG_REQUIRED &&
		    !document_get(locate(invocation, flag, key), key))
			return error_set(error, -EINVAL, "--%s %s is missing", flag->name,
					 flag->placeholder);
	return 0;
}

static void describe_flags(const struct command *command, struct option *options, char *letters)
{
	const struct flag *flag;

	letters = stpcpy(letters, "-:");
	for (size_t i = 0; (flag = command_flag_at(command, i)); i++) {
		ASSERT(i < MAX_FLAGS);
		options[i] = (struct option){ flag->name, flag->kind != VALUE_NONE, NULL,
					      FIRST_FLAG_CODE + (int)i };
		if (flag->letter)
			letters += sprintf(letters,
					   flag->kind == VALUE_NONE ? "%c" : "%c:", flag->letter);
	}
}

static int take_words(struct invocation *invocation, int count, char **words, struct error *error)
{
	const struct command *const command = invocation->command;
	const char *pattern = command->operands;
	struct option options[MAX_FLAGS + 1] = { 0 };
	char letters[2 * MAX_FLAGS + 3];
	int code, result = 0;

	describe_flags(command, options, letters);
	while (!result && (code = getopt_long(count, words, letters, options, NULL)) != -1) {
		const struct flag *const flag = find_flag(command, code);

		if (code == 1)
			result = take_operand(invocation, &pattern, optarg, error);
		else if (flag)
			result = take_flag(invocation, flag, optarg, error);
		else
			result = refuse_flag(invocation, code, words[optind - 1], error);
	}
	while (!result && optind < count)
		result = take_operand(invocation, &pattern, words[optind++], error);
	if (result || document_flag(invocation->local, "help"))
		return result;
	return check_complete(invocation, pattern, error);
}

enum exit_status parse_invocation(struct invocation *invocation, int count, char **words)
{
	struct table_style *const style = &invocation->style;
	struct error error;
	int result = take_words(invocation, count, words, &error);

	style->json = document_flag(invocation->local, "json");
	style->bytes = document_flag(invocation->local, "bytes");
	style->no_headings = document_flag(invocation->local, "no_headings");
	if (!result && document_get(invocation->local, "output"))
		result = table_choose(style, invocation->command->columns,
				      document_text(invocation->local, "output"), &error);
	if (!result)
		return EXIT_DONE;
	terminal_refuse("%s", error.text);
	fprintf(stderr, "See 'shale %s --help'.\n",
		command_name(invocation->noun, invocation->command).text);
	return EXIT_USAGE;
}
