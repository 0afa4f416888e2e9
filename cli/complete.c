/*
 * shale --complete WORD... PARTIAL, which the shells' completion scripts call. It prints a line for
 * each candidate, with a tab and a description, or the one line ":files".
 */
#include "cli/complete.h"

#include <ctype.h>
#include <limits.h>
#include <string.h>

#include "cli/command/remote.h"
#include "cli/noun_table.h"
#include "format/limits.h"
#include "util/text.h"

struct completion {
	const struct noun *noun;
	const struct command *command;
	const struct flag *awaited; /* the option whose value is next */
	const char *operands;	    /* those that remain */
	char pool[NAME_BYTES];
	const char *named; /* the last operand that starts with a pool */
	const char *partial;
	size_t kept; /* how much of it comes before the candidate, as --via= does */
};

static void offer(const struct completion *completion, const char *word, const char *help)
{
	const char *const typed = completion->partial + completion->kept;

	if (strncmp(word, typed, strlen(typed)) != 0 || strpbrk(word, "\t\n\033"))
		return;
	printf("%.*s%s\t%s\n", (int)completion->kept, completion->partial, word, help);
}

/* Offers one key of each row of the daemon's answer, followed by `ending`. */
static void offer_rows(const struct completion *completion, json_object *rows, const char *key,
		       const char *ending)
{
	char word[PATH_MAX];

	document_for_each(row, rows) {
		snprintf(word, sizeof(word), "%s%s", document_text(row, key), ending);
		if (document_get(row, key))
			offer(completion, word, "");
	}
	json_object_put(rows);
}

static void offer_volumes(const struct completion *completion, bool volumes, bool snapshots,
			  const char *ending)
{
	json_object *const rows = remote_ask("volume.names", NULL, NULL);

	for (size_t i = document_length(rows); i-- > 0;)
		if (strchr(document_text(document_at(rows, i), "name"), '@') ? !snapshots
									     : !volumes)
			json_object_array_del_idx(rows, i, 1);
	offer_rows(completion, rows, "name", ending);
}

static void offer_groups(const struct completion *completion)
{
	json_object *const groups = remote_ask("group.list", NULL, NULL);
	char word[FULL_NAME_BYTES];

	document_for_each(group, groups) {
		snprintf(word, sizeof(word), "%s/%s", document_text(group, "pool"),
			 document_text(group, "name"));
		offer(completion, word, "");
	}
	json_object_put(groups);
}

static void offer_holds(const struct completion *completion)
{
	json_object *const volume = remote_ask("volume.show", "volume", completion->named);

	document_for_each(tag, document_get(volume, "holds"))
		offer(completion, json_object_get_string(tag), "");
	json_object_put(volume);
}

static void offer_operand(const struct completion *completion)
{
	const char *const verb = completion->command->verb, *rest = completion->operands;
	const struct operand operand = command_next_operand(&rest);
	const char *const name = operand.name;

	if (text_has_word("DEV... NEW PATH FILE", name))
		puts(":files");
	else if (text_has_word("DEV OLD", name))
		offer_rows(completion,
			   document_take(remote_ask("pool.status", "pool", completion->pool),
					 "devices"),
			   "path", "");
	else if (text_starts_with(name, "POOL[")
			 ? !strchr(completion->partial, '/')
			 : strcmp(name, "POOL") == 0 && strcmp(verb, "create") != 0)
		offer_rows(completion, remote_ask("pool.list", NULL, NULL), "name", "");
	else if (strcmp(name, "POOL/NEW") == 0 ||
		 (strchr(name, '/') && strcmp(verb, "create") == 0))
		offer_rows(completion, remote_ask("pool.list", NULL, NULL), "name", "/");
	else if (strcmp(name, "POOL/GROUP") == 0)
		offer_groups(completion);
	else if (strcmp(name, "TAG") == 0 && strcmp(verb, "release") == 0)
		offer_holds(completion);
	else if (strcmp(verb, "snapshot") == 0 && *name)
		offer_volumes(completion, true, false, "@");
	else if (strchr(name, '/'))
		offer_volumes(completion, !strstr(name, "VOL@"),
			      !text_has_word("list resize hint receive replicate", verb), "");
}

/* In a placeholder, the words in capitals stand for what the user makes up. */
static void offer_choices(const struct completion *completion, const char *placeholder)
{
	char choices[128], *rest = choices;

	text_copy(choices, sizeof(choices), placeholder);
	for (const char *choice; (choice = strsep(&rest, "|"));)
		if (islower((unsigned char)*choice) || isdigit((unsigned char)*choice))
			offer(completion, choice, "");
}

static void offer_value(struct completion *completion, const char *placeholder)
{
	if (text_has_word("DEV PATH", placeholder)) {
		puts(":files");
	} else if (strcmp(placeholder, "GROUP") == 0) {
		offer_rows(completion, remote_ask("group.list", "pool", completion->pool), "name",
			   "");
	} else if (strcmp(placeholder, "POLICY") == 0) {
		offer_choices(completion, "cost-benefit|greedy|fifo|min-assoc|min-valid");
	} else if (strcmp(placeholder, "PERIOD=N,...") == 0) {
		if (strchr(completion->partial, ','))
			completion->kept =
				strrchr(completion->partial, ',') + 1 - completion->partial;
		offer_choices(completion, "minutely=|hourly=|daily=|weekly=|monthly=|yearly=|none");
	} else if (text_has_word("COLUMNS COLUMN", placeholder)) {
		for (size_t i = completion->kept; completion->partial[i]; i++)
			if (strchr("+-,", completion->partial[i]))
				completion->kept = i + 1;
		for (const struct column *column = completion->command->columns; column->key;
		     column++)
			offer(completion, column->key, "");
	} else {
		offer_choices(completion, placeholder);
	}
}

static void offer_flags(const struct completion *completion)
{
	const struct flag *flag;
	char word[40];

	for (size_t i = 0; (flag = command_flag_at(completion->command, i)); i++) {
		snprintf(word, sizeof(word), "--%s", flag->name);
		offer(completion, word, flag->help);
	}
}

/* The option that takes a value and is spelled as the first `length` bytes of `word`, or NULL. */
static const struct flag *find_valued_flag(const struct command *command, const char *word,
					   size_t length)
{
	const struct flag *flag;

	for (size_t i = 0; (flag = command_flag_at(command, i)); i++)
		if (length == 2 ? word[1] == flag->letter
				: length == 2 + strlen(flag->name) &&
					  strncmp(word + 2, flag->name, length - 2) == 0)
			return flag->placeholder ? flag : NULL;
	return NULL;
}

/* Returns false for a word that leads nowhere. */
static bool take_word(struct completion *completion, const char *word)
{
	if (completion->awaited) {
		completion->awaited = NULL;
	} else if (*word == '-') {
		if (completion->command)
			completion->awaited =
				find_valued_flag(completion->command, word, strlen(word));
	} else if (completion->command) {
		if (strncmp(command_next_operand(&completion->operands).name, "POOL", 4) != 0)
			return true;
		snprintf(completion->pool, sizeof(completion->pool), "%.*s",
			 (int)strcspn(word, "/"), word);
		completion->named = word;
	} else if (completion->noun || strcmp(word, "help") != 0) {
		const bool is_verb = completion->noun;

		if (!is_verb && !(completion->noun = noun_table_find(word)))
			return false;
		completion->command = command_find(completion->noun, is_verb ? word : "");
		completion->operands = completion->command ? completion->command->operands : "";
		return completion->command || !is_verb;
	}
	return true;
}

static void offer_arguments(struct completion *completion)
{
	const char *const partial = completion->partial, *const equals = strchr(partial, '=');

	if (!completion->awaited && *partial == '-' && equals) {
		completion->awaited =
			find_valued_flag(completion->command, partial, equals - partial);
		completion->kept = completion->awaited ? equals + 1 - partial : 0;
	}
	if (completion->awaited)
		offer_value(completion, completion->awaited->placeholder);
	else if (*partial == '-' || !*completion->operands)
		offer_flags(completion);
	else
		offer_operand(completion);
}

void complete_print(int count, char **words)
{
	struct completion completion = { .partial = count ? words[count - 1] : "" };

	for (int i = 0; i < count - 1; i++)
		if (!take_word(&completion, words[i]))
			return;
	if (completion.command) {
		offer_arguments(&completion);
	} else if (completion.noun) {
		for (const struct command *command = completion.noun->commands; command->verb;
		     command++)
			offer(&completion, command->verb, command->summary);
	} else {
		for (const struct noun *const *noun = noun_table; *noun; noun++)
			offer(&completion, (*noun)->name, (*noun)->summary);
	}
}
