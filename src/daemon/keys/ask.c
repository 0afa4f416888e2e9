#include "daemon/keys/ask.h"

#include <fcntl.h>
#include <poll.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/wait.h>
#include <unistd.h>

#include "daemon/core/daemon.h"
#include "daemon/keys/unlock.h"
#include "export/host.h"
#include "pool/keys.h"
#include "runtime/loop.h"

#define PROGRAM "systemd-ask-password"
#define MOST_TRIES 3

struct question {
	char pool[NAME_BYTES], name[EXPORT_NAME_BYTES];
	bool again;
	pid_t child;
	int answer_fd;
	struct secret answer;
	struct error error;
};

/* NULL once there is nothing to ask for. */
static const struct volume *find_locked(const struct question *question,
					const struct known_pool **known)
{
	*known = daemon_check_running(NULL) ? NULL : registry_lookup(question->pool);

	const struct volume *const volume = *known ? registry_volume(*known, question->name) : NULL;

	return volume && volume_locked(volume) ? volume : NULL;
}

static int spawn(void *argument)
{
	struct question *const question = argument;
	char id[EXPORT_NAME_BYTES + 16], prompt[EXPORT_NAME_BYTES + 64];
	char *const arguments[] = { PROGRAM, "--no-tty", "--timeout=0", id, prompt, NULL };
	posix_spawn_file_actions_t actions;
	posix_spawnattr_t attributes;
	int ends[2];

	if (pipe2(ends, O_CLOEXEC))
		return error_set(&question->error, -errno, "cannot make a pipe: %m");
	snprintf(id, sizeof(id), "--id=shale:%s", question->name);
	snprintf(prompt, sizeof(prompt),
		 "%sPassphrase for Shale volume %s:", question->again ? "That was wrong. " : "",
		 question->name);
	posix_spawn_file_actions_init(&actions);
	posix_spawn_file_actions_adddup2(&actions, ends[1], STDOUT_FILENO);
	host_spawn_attributes(&attributes, 0);

	const int result =
		posix_spawnp(&question->child, PROGRAM, &actions, &attributes, arguments, environ);

	posix_spawnattr_destroy(&attributes);
	posix_spawn_file_actions_destroy(&actions);
	close(ends[1]);
	question->answer_fd = ends[0];
	if (result)
		close(ends[0]);
	return result ? error_set(&question->error, -result, "cannot run " PROGRAM ": %s",
				  strerror(result))
		      : 0;
}

static int collect(void *argument)
{
	struct question *const question = argument;
	const int result = secret_read(&question->answer, question->answer_fd, false,
				       "the passphrase", &question->error);

	close(question->answer_fd);
	waitpid(question->child, NULL, 0);
	return result;
}

static int await_answer(struct question *question)
{
	const struct known_pool *known;

	while (loop_wait_fd(question->answer_fd, POLLIN, CALL_TICK_NS) < 0)
		if (!find_locked(question, &known))
			kill(question->child, SIGTERM);
	return loop_offload(collect, question);
}

static int try_answer(struct question *question)
{
	const struct known_pool *known;
	struct named_turn turn;
	int result = daemon_take_turn(&turn, question->pool, NULL, &question->error);

	if (result)
		return result;

	const struct volume *const volume = find_locked(question, &known);

	if (volume)
		result = unlock_with_secret(known, volume, &question->answer, NULL,
					    &question->error);
	if (volume && !result)
		unlock_attach(known, volume, NULL);
	daemon_release_turn(&turn);
	return result;
}

static void ask(void *argument)
{
	struct question *const question = argument;
	const struct known_pool *known;

	unlock_protect_daemon(NULL);
	for (uint32_t i = 0; i < MOST_TRIES && find_locked(question, &known); i++) {
		const int result = loop_offload(spawn, question)
					   ?: await_answer(question) ?: try_answer(question);

		secret_free(&question->answer);
		if (result && find_locked(question, &known))
			log_warning("cannot unlock %s: %s", question->name, question->error.text);
		question->again = true;
	}
	free(question);
}

static const struct volume *find_persistent(const struct known_pool *known, uint32_t index)
{
	return registry_volume(known, daemon_config()->volumes[index].name);
}

/* One question does for all the volumes that share a key. */
static bool is_first_to_need_key(const struct known_pool *known, uint32_t index)
{
	const struct volume *const volume = find_persistent(known, index);

	if (!volume || !volume_locked(volume))
		return false;
	while (index--) {
		const struct volume *const other = find_persistent(known, index);

		if (other && volume_locked(other) &&
		    uuid_equal(pool_volume_key_id(other), pool_volume_key_id(volume)))
			return false;
	}
	return true;
}

void ask_for_passphrases(const struct known_pool *known)
{
	for (uint32_t i = 0; getenv("NOTIFY_SOCKET") && i < daemon_config()->volume_count; i++) {
		struct question *const question =
			is_first_to_need_key(known, i) ? calloc(1, sizeof(*question)) : NULL;

		if (!question)
			continue;
		memcpy(question->pool, known->name, NAME_BYTES);
		snprintf(question->name, sizeof(question->name), "%s",
			 daemon_config()->volumes[i].name);
		if (daemon_spawn(ask, question))
			free(question);
	}
}
