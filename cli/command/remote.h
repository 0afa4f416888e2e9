/* Calls the daemon through libshale, and shows its notes, progress and errors. */
#pragma once

#include "cli/command/command.h"

/* Sends the invocation's arguments to `command`. Returns NULL after saying why it failed. */
json_object *remote_call(struct invocation *invocation, const char *command);

/* As remote_call(), with only one of the arguments. */
json_object *remote_look_up(const struct invocation *invocation, const char *command,
			    const char *key);

/* The same with an argument of the caller's, or with a NULL key none. */
json_object *remote_ask(const char *command, const char *key, const char *value);

/* Leaves a failure to the caller. `fd` is for the stream of a send or a receive, and else -1. */
json_object *remote_try(const char *command, json_object *arguments, int fd, struct error *error);

/* Whether that call fails because there is no such thing. It says nothing. */
bool remote_lacks(const char *command, const char *key, const char *name);

/* remote_call() for the command that NOUN VERB names. */
json_object *remote_call_own(struct invocation *invocation);

/* Frees a result, after printing it if --json was given. A NULL one is a failure. */
enum exit_status remote_finish(const struct invocation *invocation, json_object *result);

/* The same for a result that terminal_fail() has judged, which then gains the key `error`. */
enum exit_status remote_finish_failed(const struct invocation *invocation, json_object *result);

/* With the result that the daemon gives when it finds nothing to do. */
enum exit_status remote_finish_unchanged(const struct invocation *invocation);

/* Whether --if-exists or --if-not-exists has left things as they were. */
static inline bool remote_is_unchanged(json_object *result)
{
	return document_get(result, "changed") && !document_flag(result, "changed");
}

/* Whole commands: one that prints nothing but for --json, and one that prints its columns. */
enum exit_status remote_run(struct invocation *invocation);
enum exit_status remote_run_table(struct invocation *invocation);

/* As remote_run(); with --wait, it then waits by the pool's command `job`. */
enum exit_status remote_run_and_await(struct invocation *invocation, const char *job);

enum exit_status remote_wait(struct invocation *invocation, uint64_t timeout_ns);

/* An empty `lifetime` is the default. */
enum exit_status remote_hint_file(struct invocation *invocation, const char *path,
				  const char *lifetime);
