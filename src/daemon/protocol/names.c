#include "daemon/protocol/names.h"

#include <string.h>
#include <strings.h>

static struct name_span span_of(const char *start, const char *end)
{
	return (struct name_span){ start, (int)(end - start) };
}

/* What follows the folder, which may itself lie under SHALE_ROOT; NULL if nothing does. */
static const char *find_under(const char *folder, const char *path, const char *end)
{
	const char *found = NULL;

	for (const char *at = path; (at = strstr(at, folder)) && at + strlen(folder) < end; at++)
		if (at == path || at[-1] == '/')
			found = at + strlen(folder);
	return found;
}

struct name_span names_find(const char *typed)
{
	const char *end = typed + strlen(typed);

	while (end > typed + 1 && end[-1] == '/')
		end--;

	const char *const socket = find_under("run/shale/vhost/", typed, end);
	const char *const last = strrchr(typed, '/');

	if (socket && last > socket && strcmp(last, "/socket") == 0)
		return span_of(socket, last);
	return span_of(find_under("dev/shale/", typed, end) ?: typed, end);
}

struct name_span names_match(const char *words, const char *typed)
{
	const size_t length = strlen(typed);

	for (size_t word_length; *words; words += word_length + (words[word_length] == ' ')) {
		word_length = strcspn(words, " ");
		if (word_length == length && strncasecmp(words, typed, length) == 0)
			return span_of(words, words + length);
	}
	return span_of(typed, typed + length);
}
