#include "device/lock.h"

#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/file.h>
#include <sys/stat.h>
#include <unistd.h>

#include "runtime/platform.h"

/* A holder that looks well may be about to close; a dead one waits only for its last I/O. */
#define LIVE_PATIENCE_NS (500 * MILLISECOND_NS)
#define DYING_PATIENCE_NS (30 * SECOND_NS)
#define RETRY_MICROSECONDS 5000

/* A line reads "1: FLOCK  ADVISORY  WRITE 4321 fe:00:1234 0 EOF". Returns 0 for none. */
static long find_holder(ino_t inode)
{
	FILE *const locks = fopen("/proc/locks", "re");
	char line[256], pid_text[16], inode_text[32];
	long pid = 0;

	if (!locks)
		return 0;
	while (!pid && fgets(line, sizeof(line), locks))
		if (sscanf(line, "%*s FLOCK %*s %*s %15s %*[^:]:%*[^:]:%31s", pid_text,
			   inode_text) == 2 &&
		    strtoull(inode_text, NULL, 10) == inode)
			pid = strtol(pid_text, NULL, 10);
	fclose(locks);
	return pid;
}

static bool shows_death(const char *line)
{
	if (strncmp(line, "State:\t", 7) == 0)
		return line[7] == 'Z' || line[7] == 'X';
	if (strncmp(line, "ShdPnd:", 7) == 0)
		return strtoull(line + 7, NULL, 16) & (1U << (SIGKILL - 1));
	return strcmp(line, "CoreDumping:\t1\n") == 0;
}

static bool is_alive(long pid)
{
	char line[256];
	bool dying = false;
	FILE *status;

	snprintf(line, sizeof(line), "/proc/%ld/status", pid);
	status = fopen(line, "re");
	if (!status)
		return false;
	while (!dying && fgets(line, sizeof(line), status))
		dying = shows_death(line);
	fclose(status);
	return !dying;
}

static int refuse(const char *path, long holder, struct error *error)
{
	char who[48] = "another process";

	if (holder == getpid())
		return error_set(
			error, -EBUSY,
			"%s is in use: it is in a running pool, or was given twice; stop that pool, or choose another device",
			path);
	if (holder > 0)
		snprintf(who, sizeof(who), "process %ld", holder);
	return error_set(
		error, -EBUSY,
		"%s is in use by %s; stop the pool or the program that holds it, or choose another device",
		path, who);
}

int lock_image(int fd, bool exclusive, const char *path, struct error *error)
{
	const uint64_t start_ns = platform_now_ns();
	struct stat status;

	while (flock(fd, (exclusive ? LOCK_EX : LOCK_SH) | LOCK_NB)) {
		const uint64_t waited_ns = platform_now_ns() - start_ns;

		if (errno != EWOULDBLOCK || fstat(fd, &status))
			return error_set(
				error, -errno,
				"cannot lock %s: %s; keep images on a filesystem that has locks",
				path, strerror(errno));
		if (waited_ns > LIVE_PATIENCE_NS) {
			const long holder = find_holder(status.st_ino);

			if (is_alive(holder) || waited_ns > DYING_PATIENCE_NS)
				return refuse(path, holder, error);
		}
		usleep(RETRY_MICROSECONDS);
	}
	return 0;
}
