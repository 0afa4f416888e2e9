#include "cli/command/remote.h"

#include <fcntl.h>
#include <shale.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "cli/command/terminal.h"

static void listen_to_daemon(void *context, const char *kind, const char *json)
{
	const struct invocation *const invocation = context;
	json_object *const value = json_tokener_parse(json);

	if (value && strcmp(kind, "note") == 0)
		terminal_say("note: %s", json_object_get_string(value));
	else if (strcmp(kind, "progress") == 0)
		terminal_show_progress(document_number(value, "done"),
				       document_number(value, "total"));
	else if (strcmp(kind, "event") == 0 && invocation && invocation->command->columns)
		table_print_line(&invocation->style, invocation->command->columns, value);
	json_object_put(value);
}

static struct shale *open_handle(struct invocation *invocation)
{
	struct shale *const shale = shale_open(NULL);

	if (shale)
		shale_set_listener(shale, listen_to_daemon, invocation);
	else
		terminal_fail(&(struct error){ -ENOMEM, "out of memory" });
	return shale;
}

/* Takes the result of a call of libshale's, and returns whether it succeeded. */
static bool judge(const struct shale *shale, int code, const char *subject)
{
	struct error error;

	if (error_set(&error, code, "%s%s%s", subject, *subject ? ": " : "", shale_error(shale)))
		terminal_fail(&error);
	return !code;
}

static json_object *call(struct invocation *invocation, const char *command, json_object *arguments)
{
	struct shale *const shale = open_handle(invocation);
	json_object *result = NULL;
	char *text = NULL;

	if (!shale)
		return NULL;
	if (judge(shale,
		  shale_call(shale, command, document_print_exactly(arguments, false), &text),
		  "") &&
	    !(result = json_tokener_parse(text)))
		terminal_fail(&(struct error){ -EPROTO, "cannot read shaled's answer" });
	terminal_clear_progress();
	free(text);
	shale_close(shale);
	return result;
}

json_object *remote_try(const char *command, json_object *arguments, int fd, struct error *error)
{
	struct shale *const shale = open_handle(NULL);
	char *text = NULL;
	const int code =
		shale ? shale_call_with_stream(shale, command,
					       document_print_exactly(arguments, false), fd, &text)
		      : -ENOMEM;
	json_object *const result = code ? NULL : json_tokener_parse(text);

	if (!result)
		error_set(error, code ?: -EPROTO, "%s",
			  shale && code ? shale_error(shale) : "cannot read shaled's answer");
	terminal_clear_progress();
	free(text);
	shale_close(shale);
	return result;
}

json_object *remote_call(struct invocation *invocation, const char *command)
{
	return call(invocation, command, invocation->arguments);
}

json_object *remote_ask(const char *command, const char *key, const char *value)
{
	json_object *const arguments = json_object_new_object();

	if (key)
		document_add_text(arguments, key, value);

	json_object *const result = call(NULL, command, arguments);

	json_object_put(arguments);
	return result;
}

bool remote_lacks(const char *command, const char *key, const char *name)
{
	struct shale *const shale = shale_open(NULL);
	json_object *const arguments = json_object_new_object();

	document_add_text(arguments, key, name);

	const bool lacks =
		shale && shale_call(shale, command, document_print_exactly(arguments, false),
				    NULL) == -ENOENT;

	json_object_put(arguments);
	shale_close(shale);
	return lacks;
}

json_object *remote_look_up(const struct invocation *invocation, const char *command,
			    const char *key)
{
	return remote_ask(command, key, document_text(invocation->arguments, key));
}

json_object *remote_call_own(struct invocation *invocation)
{
	char command[64];

	snprintf(command, sizeof(command), "%s.%s", invocation->noun->name,
		 invocation->command->verb);
	return remote_call(invocation, command);
}

enum exit_status remote_finish(const struct invocation *invocation, json_object *result)
{
	if (!result)
		return EXIT_FAILED;
	if (invocation->style.json)
		table_print(&invocation->style, invocation->command->columns, result);
	json_object_put(result);
	return EXIT_DONE;
}

enum exit_status remote_finish_failed(const struct invocation *invocation, json_object *result)
{
	const struct error error = terminal_take_failure();

	document_add(result, "error", document_describe_error(&error));
	remote_finish(invocation, result);
	return EXIT_FAILED;
}

enum exit_status remote_finish_unchanged(const struct invocation *invocation)
{
	json_object *const result = json_object_new_object();

	document_add_flag(result, "changed", false);
	return remote_finish(invocation, result);
}

enum exit_status remote_run(struct invocation *invocation)
{
	return remote_finish(invocation, remote_call_own(invocation));
}

enum exit_status remote_run_table(struct invocation *invocation)
{
	json_object *const result = remote_call_own(invocation);

	if (result && !invocation->style.json)
		table_print(&invocation->style, invocation->command->columns, result);
	return remote_finish(invocation, result);
}

enum exit_status remote_run_and_await(struct invocation *invocation, const char *job)
{
	json_object *result = remote_call_own(invocation);

	if (result && document_flag(invocation->local, "wait") &&
	    !document_flag(invocation->arguments, "dry_run") && document_get(result, "pool")) {
		json_object *const arguments = json_object_new_object();

		document_add_text(arguments, "pool", document_text(result, "pool"));
		document_add_flag(arguments, "wait", true);
		json_object_put(result);
		result = call(invocation, job, arguments);
		json_object_put(arguments);
	}
	return remote_finish(invocation, result);
}

enum exit_status remote_wait(struct invocation *invocation, uint64_t timeout_ns)
{
	struct shale *const shale = open_handle(invocation);
	const bool ready =
		shale && judge(shale, shale_wait(shale, timeout_ns / MILLISECOND_NS), "");

	shale_close(shale);
	return remote_finish(invocation, ready ? json_object_new_object() : NULL);
}

enum exit_status remote_hint_file(struct invocation *invocation, const char *path,
				  const char *lifetime)
{
	const enum shale_lifetime expected = strcmp(lifetime, "short") == 0 ? SHALE_LIFETIME_SHORT
					     : strcmp(lifetime, "long") == 0
						     ? SHALE_LIFETIME_LONG
						     : SHALE_LIFETIME_MEDIUM;
	const int fd = open(path, O_RDONLY | O_NONBLOCK | O_NOCTTY | O_CLOEXEC);

	if (fd < 0) {
		struct error error;

		error_set(&error, -errno, "cannot open %s: %m", path);
		return terminal_fail(&error);
	}

	struct shale *const shale = open_handle(invocation);
	const bool hinted = shale && judge(shale, shale_file_hint(shale, fd, expected), path);

	shale_close(shale);
	close(fd);
	return remote_finish(invocation, hinted ? json_object_new_object() : NULL);
}
