#include "script.h"

#include <errno.h>
#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "world.h"

struct script *script;

static bool read_line(struct script *read, char *line)
{
	const size_t indent = strspn(line, " \t");
	size_t end = strcspn(line, "#\r\n");

	while (end > indent && strchr(" \t", line[end - 1]))
		end--;
	if (end <= indent)
		return true;
	if (read->count == SCRIPT_MOST_STEPS || end - indent >= STEP_BYTES)
		return false;

	struct step *const step = &read->steps[read->count++];

	*step = (struct step){ .by_user = indent != 0, .given = true };
	memcpy(step->text, line + indent, end - indent);
	return true;
}

bool script_read(struct script *read, const char *path)
{
	FILE *const file = fopen(path, "r");
	char *line = NULL;
	size_t room = 0;
	bool fits = true;

	if (!file) {
		fprintf(stderr, "shale-sim: cannot read %s: %s\n", path, strerror(errno));
		return false;
	}
	read->count = 0;
	while (fits && getline(&line, &room, file) >= 0)
		fits = read_line(read, line);
	free(line);
	fclose(file);
	if (!fits || !read->count)
		fprintf(stderr, "shale-sim: %s has %s\n", path,
			fits ? "no steps" : "too many steps, or one that is too long");
	return fits && read->count;
}

void script_write(const struct script *written, FILE *file)
{
	for (const struct step *step = written->steps; step < written->steps + written->count;
	     step++) {
		fputs(step->by_user ? "\t" : "", file);
		for (const char *word = step->text; *word;) {
			const size_t length = 1 + strcspn(word + 1, " ");

			if (length < 2 || strncmp(word + length - 2, "=0", 2) != 0)
				fwrite(word, 1, length, file);
			word += length;
		}
		fputc('\n', file);
	}
}

struct step *script_add(const char *text, bool by_user)
{
	EXPECT(script->count < SCRIPT_MOST_STEPS, "script: too many steps");

	struct step *const step = &script->steps[script->count++];

	snprintf(step->text, STEP_BYTES, "%s", text);
	step->by_user = by_user;
	step->given = false;
	return step;
}

static bool starts_with_word(const char *text, const char *word)
{
	const size_t length = strlen(word);

	return !strncmp(text, word, length) && (!text[length] || text[length] == ' ');
}

bool step_is(const struct step *step, const char *name)
{
	return step->text[0] == name[0] && starts_with_word(step->text, name);
}

/* Where the value starts, or NULL. */
static const char *find(const struct step *step, const char *name)
{
	const size_t length = strlen(name);

	for (const char *at = step->text; (at = strchr(at, ' '));)
		if (!strncmp(++at, name, length) && at[length] == '=')
			return at + length + 1;
	return NULL;
}

static void note(struct step *step, const char *name, const char *value)
{
	const size_t used = strlen(step->text);

	ASSERT(used + strlen(name) + strlen(value) + 2 < STEP_BYTES);
	stpcpy(stpcpy(stpcpy(stpcpy(step->text + used, " "), name), "="), value);
}

uint64_t choose(struct step *step, const char *name, uint64_t picked)
{
	const char *const found = find(step, name);
	char digits[24], *end;

	if (found) {
		const uint64_t value = strtoull(found, &end, 10);

		EXPECT(end != found && (!*end || *end == ' '), "script: %s is no number in '%s'",
		       name, step->text);
		return value;
	}
	if (step->given)
		return 0;
	snprintf(digits, sizeof(digits), "%" PRIu64, picked);
	note(step, name, digits);
	return picked;
}

uint32_t choose_word(struct step *step, const char *name, const char *const *words, uint32_t count,
		     uint32_t picked)
{
	const char *const found = find(step, name);

	for (uint32_t index = 0; found && index < count; index++)
		if (starts_with_word(found, words[index]))
			return index;
	EXPECT(!found, "script: there is no such %s as in '%s'", name, step->text);
	if (step->given)
		return 0;
	note(step, name, words[picked]);
	return picked;
}
