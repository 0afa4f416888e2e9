#include "cli/backup/site.h"

#include <fcntl.h>
#include <signal.h>
#include <spawn.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>
#include <sys/wait.h>
#include <unistd.h>

#include "pool/pool.h"
#include "util/text.h"

#define MOST_WORDS 8
#define WORD_BYTES 256
#define HOST_LETTERS "abcdefghijklmnopqrstuvwxyzABCDEFGHIJKLMNOPQRSTUVWXYZ0123456789_-.@:%"

static int parse_host(struct site *site, const char *text, size_t length, struct error *error)
{
	size_t used = 0;

	for (size_t i = 0; i < length && used + 1 < sizeof(site->host); i++)
		if (!strchr("[]", text[i]))
			site->host[used++] = text[i];
	/* ssh would take a leading dash for an option, and may hand the name to a shell. */
	if (!used || length >= sizeof(site->host) || *site->host == '-' ||
	    strspn(site->host, HOST_LETTERS) != used || strstr(site->host, "@-"))
		return error_set(error, -EINVAL, "'%.*s' is not a host's name",
				 (int)min_u64(length, 100), text);
	return 0;
}

int site_parse(struct site *site, const char *text, struct error *error)
{
	const char *const slash = strchr(text, '/');
	const char *const colon = slash ? memrchr(text, ':', (size_t)(slash - text)) : NULL;
	const char *const name = colon ? colon + 1 : text;

	if (!slash || slash - name >= NAME_BYTES)
		return error_set(error, -EINVAL, "'%.200s' is not of the form [HOST:]POOL/VOL",
				 text);
	if (colon && parse_host(site, text, (size_t)(colon - text), error))
		return -EINVAL;
	snprintf(site->pool, sizeof(site->pool), "%.*s", (int)(slash - name), name);
	text_copy(site->volume, sizeof(site->volume), name);
	return pool_check_name("pool", site->pool, error)
		       ?: pool_check_name("volume", slash + 1, error);
}

/* For the remote shell, to which ssh gives its words joined by spaces. */
static void quote(const char *word, char quoted[4 * WORD_BYTES + 3])
{
	*quoted++ = '\'';
	for (size_t i = 0; word[i] && i < WORD_BYTES; i++)
		quoted = word[i] == '\'' ? stpcpy(quoted, "'\\''") : mempcpy(quoted, &word[i], 1);
	stpcpy(quoted, "'");
}

static int spawn(struct site_command *command, const char *program, const char *const *arguments,
		 int input)
{
	posix_spawn_file_actions_t files;
	posix_spawnattr_t attributes;
	sigset_t restored;

	posix_spawn_file_actions_init(&files);
	if (input < 0)
		posix_spawn_file_actions_addopen(&files, STDIN_FILENO, "/dev/null", O_RDONLY, 0);
	else
		posix_spawn_file_actions_adddup2(&files, input, STDIN_FILENO);
	posix_spawn_file_actions_adddup2(&files, command->output, STDOUT_FILENO);
	posix_spawn_file_actions_adddup2(&files, command->complaints, STDERR_FILENO);
	sigemptyset(&restored);
	sigaddset(&restored, SIGPIPE);
	posix_spawnattr_init(&attributes);
	posix_spawnattr_setsigdefault(&attributes, &restored);
	posix_spawnattr_setflags(&attributes, POSIX_SPAWN_SETSIGDEF);

	const int result = posix_spawn(&command->child, program, &files, &attributes,
				       (char *const *)arguments, environ);

	posix_spawnattr_destroy(&attributes);
	posix_spawn_file_actions_destroy(&files);
	return -result;
}

/* Only --rsh itself is read by the shell here. The host and the words are its arguments. */
static int spawn_at(struct site_command *command, const char *const *words, int input)
{
	const struct site *const site = command->site;
	char quoted[MOST_WORDS][4 * WORD_BYTES + 3], *script;
	const char *arguments[MOST_WORDS + 8] = { "sh", "-c", NULL, "sh", site->host, "shale" };
	const char **const own = &arguments[5];
	size_t count = 0;

	for (; words[count]; count++) {
		ASSERT(count < MOST_WORDS);
		quote(words[count], quoted[count]);
		/* The noun and the verb are the tool's own words. */
		own[1 + count] = *site->host && count >= 2 ? quoted[count] : words[count];
	}
	own[1 + count] = "--json";
	if (!*site->host)
		return spawn(command, "/proc/self/exe", own, input);
	if (asprintf(&script, "%s \"$@\"", site->rsh) < 0)
		return -ENOMEM;
	arguments[2] = script;

	const int result = spawn(command, "/bin/sh", arguments, input);

	free(script);
	return result;
}

static void close_files(const struct site_command *command)
{
	if (command->output >= 0)
		close(command->output);
	if (command->complaints >= 0)
		close(command->complaints);
}

int site_start(struct site_command *command, const struct site *site, const char *const *words,
	       int input, struct error *error)
{
	*command = (struct site_command){ .site = site,
					  .output = memfd_create("output", MFD_CLOEXEC),
					  .complaints = memfd_create("complaints", MFD_CLOEXEC) };

	const int result = command->output < 0 || command->complaints < 0
				   ? -errno
				   : spawn_at(command, words, input);

	if (!result)
		return 0;
	close_files(command);
	return error_set(error, result, "cannot run a command: %s", strerror(-result));
}

/* With no answer from `shale`, the last line that anything has said tells the most. */
static int explain_silence(const struct site_command *command, struct error *error)
{
	const off_t size = lseek(command->complaints, 0, SEEK_END);
	char text[512];
	const off_t start = size > (off_t)sizeof(text) - 1 ? size - (off_t)sizeof(text) + 1 : 0;
	ssize_t length = pread(command->complaints, text, sizeof(text) - 1, start);

	while (length > 0 && strchr("\r\n", text[length - 1]))
		length--;
	text[length > 0 ? length : 0] = '\0';

	const char *const last = strrchr(text, '\n');

	return error_set(error, -ECONNRESET, "no answer from shale on %s%s%s",
			 *command->site->host ? command->site->host : "this host",
			 *text ? ": " : "", last ? last + 1 : text);
}

int site_finish(struct site_command *command, json_object **result, struct error *error)
{
	const char *const host = command->site->host;
	int status = -1, code = 0;

	while (waitpid(command->child, &status, 0) < 0 && errno == EINTR)
		;
	lseek(command->output, 0, SEEK_SET);

	json_object *const answer = json_object_from_fd(command->output);
	json_object *const failure = document_get(answer, "error");
	const int number = (int)clamp_u64(document_number(failure, "errno"), 1, INT16_MAX);

	if (failure)
		code = error_set(error, -number, "%s%s%s%s", *host ? "on " : "", host,
				 *host ? ": " : "", document_text(failure, "message"));
	else if (status || !answer)
		code = explain_silence(command, error);
	if (result)
		*result = code ? NULL : json_object_get(answer);
	json_object_put(answer);
	close_files(command);
	return code;
}

int site_run(const struct site *site, const char *const *words, json_object **result,
	     struct error *error)
{
	struct site_command command;

	return site_start(&command, site, words, -1, error) ?: site_finish(&command, result, error);
}
