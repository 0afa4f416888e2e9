#include "export/host.h"

#include <fcntl.h>
#include <signal.h>
#include <spawn.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/wait.h>
#include <unistd.h>

#define PASSED_FD 3

int host_path(char path[PATH_MAX], const char *format, ...)
{
	va_list arguments;
	int length;

	va_start(arguments, format);
	length = vsnprintf(path, PATH_MAX, format, arguments);
	va_end(arguments);
	return length < PATH_MAX ? 0 : -ENAMETOOLONG;
}

int host_make_parents(const char *path, mode_t mode)
{
	char folder[PATH_MAX];
	const int result = host_path(folder, "%s", path);

	for (char *slash = strchr(folder + 1, '/'); slash && !result;) {
		char *const next = strchr(slash + 1, '/');
		const mode_t wanted = next ? 0755 : mode;

		*slash = '\0';
		if (mkdir(folder, wanted) == 0)
			chmod(folder, wanted); /* whatever the umask */
		else if (errno != EEXIST)
			return -errno;
		*slash = '/';
		slash = next;
	}
	return result;
}

int host_read_text(const char *path, char *text, size_t bytes)
{
	const int fd = open(path, O_RDONLY | O_CLOEXEC);
	const ssize_t length = fd < 0 ? -1 : read(fd, text, bytes - 1);
	const int result = length < 0 ? -errno : 0;

	text[length > 0 ? length - (text[length - 1] == '\n') : 0] = '\0';
	if (fd >= 0)
		close(fd);
	return result;
}

bool host_attribute_is(const char *device, const char *attribute, const char *expected)
{
	char path[PATH_MAX], text[PATH_MAX];

	return !host_path(path, "/sys/block/%s/%s", basename(device), attribute) &&
	       !host_read_text(path, text, sizeof(text)) && strcmp(text, expected) == 0;
}

void host_set_attribute(const char *device, const char *attribute, const char *value)
{
	char path[PATH_MAX];
	int fd;

	if (host_path(path, "/sys/block/%s/%s", basename(device), attribute))
		return;
	fd = open(path, O_WRONLY | O_CLOEXEC);
	if (fd < 0)
		return;
	dprintf(fd, "%s", value);
	close(fd);
}

void host_spawn_attributes(posix_spawnattr_t *attributes, short flags)
{
	sigset_t none, all;

	sigemptyset(&none);
	sigfillset(&all);
	posix_spawnattr_init(attributes);
	posix_spawnattr_setsigmask(attributes, &none);
	posix_spawnattr_setsigdefault(attributes, &all);
	posix_spawnattr_setflags(attributes,
				 flags | POSIX_SPAWN_SETSIGMASK | POSIX_SPAWN_SETSIGDEF);
}

pid_t host_spawn(const char *const *arguments, int fd, const char *log)
{
	posix_spawn_file_actions_t actions;
	posix_spawnattr_t attributes;
	pid_t child;
	int result;

	host_spawn_attributes(&attributes, POSIX_SPAWN_SETSID);
	posix_spawn_file_actions_init(&actions);
	if (fd >= 0)
		posix_spawn_file_actions_adddup2(&actions, fd, PASSED_FD);
	posix_spawn_file_actions_addclosefrom_np(&actions, PASSED_FD + (fd >= 0));
	posix_spawn_file_actions_addopen(&actions, STDIN_FILENO, "/dev/null", O_RDONLY, 0);
	posix_spawn_file_actions_addopen(&actions, STDOUT_FILENO, log, O_WRONLY | O_CREAT | O_TRUNC,
					 0600);
	posix_spawn_file_actions_adddup2(&actions, STDOUT_FILENO, STDERR_FILENO);
	result = posix_spawnp(&child, arguments[0], &actions, &attributes, (char *const *)arguments,
			      environ);
	posix_spawn_file_actions_destroy(&actions);
	posix_spawnattr_destroy(&attributes);
	return result ? -result : child;
}

void host_load_module(const char *name)
{
	const char *const arguments[] = { "/sbin/modprobe", "--quiet", name, NULL };
	const pid_t child = host_spawn(arguments, -1, "/dev/null");

	if (child > 0)
		waitpid(child, NULL, 0);
}
