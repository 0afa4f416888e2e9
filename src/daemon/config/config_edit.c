#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "daemon/config/config.h"
#include "daemon/config/encoding.h"
#include "util/files.h"

struct edit {
	const char *name;
	const char *route; /* with its option; NULL to clear */
	struct config config;
	struct encoding encoding;
	FILE *out;
};

static const struct config_volume *volume_on_line(const struct edit *edit, uint32_t number)
{
	for (uint32_t i = 0; i < edit->config.volume_count; i++) {
		const struct config_volume *const volume = &edit->config.volumes[i];

		if ((volume->section_line == number || volume->attach_line == number) &&
		    config_volume_matches(volume, edit->name))
			return volume;
	}
	return NULL;
}

/* Such a heading stays, or its key would fall under the one before. */
static bool heads_a_key(const struct edit *edit, uint32_t number)
{
	for (uint32_t i = 0; i < edit->config.key_count; i++)
		if (edit->config.keys[i].section_line == number)
			return true;
	return false;
}

static void write_span(FILE *out, const char *start, const char *end)
{
	fwrite(start, 1, end - start, out);
}

/* Changes only the value: the indent, the spelling of the key and a comment are the user's. */
static void write_with_route(const struct edit *edit, const char *line, const char *next)
{
	const char *value = line + strcspn(line, "=:") + 1;

	value += strspn(value, " \t");

	const char *end = value + strcspn(value, "#;\r\n");

	while (end > value && strchr(" \t", end[-1]))
		end--;
	write_span(edit->out, line, value);
	fputs(edit->route, edit->out);
	write_span(edit->out, end, next);
}

static void write_comment(FILE *out, const char *line, const char *next)
{
	const char *const comment = line + strcspn(line, "#;\r\n");

	if (*comment == '#' || *comment == ';')
		write_span(out, comment, next);
}

static void write_edited(const struct edit *edit, const char *text)
{
	const char *const newline = edit->encoding.newline;
	const char *line = text;

	for (uint32_t number = 1; *line; number++) {
		const struct config_volume *const volume = volume_on_line(edit, number);
		const char *const next = encoding_next_line(line);

		if (volume && !edit->route && !heads_a_key(edit, number))
			write_comment(edit->out, line, next);
		else if (volume && volume->attach_line == number)
			write_with_route(edit, line, next);
		else
			write_span(edit->out, line, next);
		line = next;
	}
	if (!edit->route || config_find_volume(&edit->config, edit->name))
		return;
	if (line > text && !strchr("\r\n", line[-1]))
		fputs(newline, edit->out);
	fprintf(edit->out, "[volume %s]%sattach = %s%s", edit->name, newline, edit->route, newline);
}

/* A file that would stop the next daemon from starting is never written. */
static int save(const char *path, const struct encoding *encoding, const char *text)
{
	struct config checked;
	char *bytes = NULL;
	size_t length = 0;
	int result = encoding_encode(encoding, text, &bytes, &length);

	if (!result)
		result = length > CONFIG_MAX_BYTES ? -EFBIG
						   : config_parse(bytes, length, &checked, NULL);
	if (!result) {
		config_free(&checked);
		result = files_replace(path, bytes, length);
	}
	free(bytes);
	return result;
}

static int rewrite(const char *path, struct edit *edit, const char *text)
{
	char *edited = NULL;
	size_t length;
	int result;

	edit->out = open_memstream(&edited, &length);
	if (!edit->out)
		return -ENOMEM;
	write_edited(edit, text);
	result = fclose(edit->out) ? -ENOMEM : 0;
	if (!result && strcmp(edited, text) != 0)
		result = save(path, &edit->encoding, edited);
	free(edited);
	return result;
}

static int edit_file(const char *path, struct edit *edit, struct error *error)
{
	char *bytes, *text = NULL;
	size_t length;
	int result = config_read(path, false, &bytes, &length, &edit->config, error);

	if (!result)
		result = encoding_decode(bytes, length, &edit->encoding, &text, error);
	if (!result) {
		result = rewrite(path, edit, text);
		if (result)
			error_set(error, result, "cannot update %s: %s", path, strerror(-result));
	}
	config_free(&edit->config);
	free(text);
	free(bytes);
	return result;
}

int config_set_attach(const char *path, const char *name, struct export_choice choice,
		      struct error *error)
{
	char route[32];

	snprintf(route, sizeof(route), "%s%s", export_route_name(choice.route),
		 choice.no_scan ? " " CONFIG_NO_SCAN : "");
	return edit_file(path, &(struct edit){ .name = name, .route = route }, error);
}

int config_clear_attach(const char *path, const char *name, struct error *error)
{
	return edit_file(path, &(struct edit){ .name = name }, error);
}
