/* shale volume send and receive. */
#include <unistd.h>

#include "cli/backup/backup.h"
#include "cli/command/remote.h"
#include "cli/command/terminal.h"
#include "util/secret.h"

static json_object *call_with_stream(struct invocation *invocation, const char *command, int fd)
{
	struct error error;

	/* The stream passes through this process, and may be an encrypted volume's plaintext. */
	secret_protect_process();

	json_object *const result = remote_try(command, invocation->arguments, fd, &error);

	if (!result)
		terminal_fail(&error);
	return result;
}

/* Standard output is the stream's, so even --json prints no result. */
enum exit_status backup_send(struct invocation *invocation)
{
	if (isatty(STDOUT_FILENO))
		return terminal_refuse(
			"a stream is not for a terminal; redirect it to a file, or pipe it to 'shale volume receive'");

	json_object *const result = call_with_stream(invocation, "volume.send", STDOUT_FILENO);
	const bool sent = result;

	json_object_put(result);
	return sent ? EXIT_DONE : EXIT_FAILED;
}

enum exit_status backup_receive(struct invocation *invocation)
{
	if (document_flag(invocation->arguments, "abort"))
		return remote_run(invocation);
	if (isatty(STDIN_FILENO))
		return terminal_refuse(
			"the stream comes on standard input; pipe it from 'shale volume send', or redirect it from a file");
	return remote_finish(invocation,
			     call_with_stream(invocation, "volume.receive", STDIN_FILENO));
}
