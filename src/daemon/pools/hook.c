#include "daemon/pools/hook.h"

#include <poll.h>
#include <spawn.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/pidfd.h>
#include <sys/wait.h>
#include <unistd.h>

#include "daemon/core/call.h"
#include "daemon/core/daemon.h"
#include "export/host.h"
#include "runtime/loop.h"
#include "util/text.h"

#define MAX_RUNNING 4
#define MAX_QUEUED 1024

static const char *const variables[][2] = {
	{ "SHALE_EVENT", "event" },	{ "SHALE_POOL", "pool" },
	{ "SHALE_DEVICE", "device" },	{ "SHALE_DEVICE_UUID", "device_uuid" },
	{ "SHALE_MESSAGE", "message" }, { "SHALE_TIME", "time" },
};

struct launch {
	char program[CONFIG_MAX_LINE_BYTES];
	char *environment[ARRAY_COUNT(variables) + 3];
	size_t variable_count;
	pid_t pid;
};

static json_object *queue[MAX_QUEUED];
static uint64_t queued, taken;
static uint32_t runners;

static void add_variable(struct launch *launch, const char *name, const char *value)
{
	char *text;

	if (value && asprintf(&text, "%s=%s", name, value) >= 0)
		launch->environment[launch->variable_count++] = text;
}

static int spawn(void *argument)
{
	struct launch *const launch = argument;
	char *const arguments[] = { launch->program, NULL };
	posix_spawnattr_t attributes;
	int result;

	host_spawn_attributes(&attributes, 0);
	result = posix_spawn(&launch->pid, launch->program, NULL, &attributes, arguments,
			     launch->environment);
	posix_spawnattr_destroy(&attributes);
	return -result;
}

/* A program that outlasts the daemon is left to finish. */
static void reap(const struct launch *launch)
{
	const int fd = pidfd_open(launch->pid, 0);
	int status = 0;

	while (waitpid(launch->pid, &status, WNOHANG) == 0 && daemon_check_running(NULL) == 0) {
		if (fd >= 0)
			loop_wait_fd(fd, POLLIN, CALL_TICK_NS);
		else
			daemon_wait(CALL_TICK_NS);
	}
	if (fd >= 0)
		close(fd);
	if (WIFSIGNALED(status))
		log_warning("the hook %s died of signal %d", launch->program, WTERMSIG(status));
	else if (status)
		log_warning("the hook %s exited with %d", launch->program, WEXITSTATUS(status));
}

static void run_hook(json_object *event)
{
	struct launch launch = { 0 };

	text_copy(launch.program, sizeof(launch.program), daemon_config()->hook);
	add_variable(&launch, "PATH", getenv("PATH"));
	add_variable(&launch, "SHALE_ROOT", getenv("SHALE_ROOT"));
	for (size_t i = 0; i < ARRAY_COUNT(variables); i++)
		add_variable(&launch, variables[i][0], document_text(event, variables[i][1]));

	const int result = loop_offload(spawn, &launch);

	while (launch.variable_count)
		free(launch.environment[--launch.variable_count]);
	if (result)
		log_warning("cannot run the hook %s: %s", launch.program, strerror(-result));
	else
		reap(&launch);
}

static void run_queue(void *unused)
{
	(void)unused;
	while (taken < queued) {
		json_object *const event = queue[taken++ % MAX_QUEUED];

		if (*daemon_config()->hook)
			run_hook(event);
		json_object_put(event);
	}
	runners--;
}

void hook_queue(json_object *event)
{
	if (!*daemon_config()->hook)
		return;
	if (queued - taken == MAX_QUEUED) {
		log_warning("the hook is %d events behind, and misses this one", MAX_QUEUED);
		return;
	}
	queue[queued++ % MAX_QUEUED] = json_object_get(event);
	if (runners < MAX_RUNNING && daemon_spawn(run_queue, NULL) == 0)
		runners++;
}
