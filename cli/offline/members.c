#include "cli/offline/members.h"

#include "cli/command/terminal.h"
#include "device/open.h"
#include "runtime/loop.h"

struct session {
	json_object *paths;
	enum device_access access;
	members_fn *function;
	void *context;
	enum exit_status status;
};

static int open_member(const struct session *session, struct members *members, struct error *error)
{
	const char *const path =
		json_object_get_string(document_at(session->paths, members->count));
	struct error cause;

	if (members->count == MAX_MEMBERS)
		return error_set(error, -E2BIG, "a pool has %d devices at most", MAX_MEMBERS);
	for (uint32_t i = 0; i < members->count; i++)
		if (device_paths_overlap(members->devices[i]->path, path))
			return error_set(error, -EINVAL,
					 "%s and %s are the same device; give each device once",
					 members->devices[i]->path, path);

	const int result =
		device_open(path, session->access, &members->devices[members->count], &cause);

	if (result == -EBUSY)
		return error_set(
			error, result,
			"%s is in use; if its pool is running, stop it with 'shale pool stop POOL'",
			path);
	if (result)
		return error_set(error, result, "%s", cause.text);
	members->count++;
	return 0;
}

static void run_session(void *argument)
{
	struct session *const session = argument;
	struct members members = { 0 };
	struct error error;
	int result = 0;

	while (!result && members.count < document_length(session->paths))
		result = open_member(session, &members, &error);
	session->status =
		result ? terminal_fail(&error) : session->function(&members, session->context);
	while (members.count)
		device_close(members.devices[--members.count]);
}

enum exit_status members_run(const struct invocation *invocation, bool writable,
			     members_fn *function, void *context)
{
	struct session session = { .paths = document_get(invocation->arguments, "devices"),
				   .access = writable ? DEVICE_READ_WRITE : DEVICE_READ_ONLY,
				   .function = function,
				   .context = context,
				   .status = EXIT_FAILED };
	struct error error;

	if (loop_init(&error))
		return terminal_fail(&error);
	if (loop_run(run_session, &session))
		terminal_fail(&(struct error){ -ENOMEM, "out of memory" });
	loop_exit();
	return session.status;
}
