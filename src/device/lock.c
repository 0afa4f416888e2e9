#include "device/lock.h"

#include <fcntl.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "runtime/platform.h"

/* A holder that looks well may be about to close; a dead one waits only for its last I/O. */
#define LIVE_PATIENCE_NS (500 * MILLISECOND_NS)
#define DYING_PATIENCE_NS (60 * SECOND_NS)
#define RETRY_MICROSECONDS 10000

/* A signature is a shared lock on one byte, this far plus the process's id into the file. */
#define SIGNATURE_OFFSET ((off_t)1 << 62)

void lock_sign(int fd)
{
	const struct flock signature = { .l_type = F_RDLCK,
					 .l_start = SIGNATURE_OFFSET + getpid(),
					 .l_len = 1 };

	fcntl(fd, F_OFD_SETLK, &signature);
}

/* Returns 0 if no Shale process has signed. */
static long find_holder(const char *path)
{
	struct flock query = { .l_type = F_WRLCK, .l_start = SIGNATURE_OFFSET };
	const int fd = open(path, O_RDONLY | O_NONBLOCK | O_CLOEXEC);

	if (fd < 0)
		return 0;
	if (fcntl(fd, F_OFD_GETLK, &query))
		query.l_type = F_UNLCK;
	close(fd);
	if (query.l_type == F_UNLCK || query.l_start < SIGNATURE_OFFSET)
		return 0;
	return (long)(query.l_start - SIGNATURE_OFFSET);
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

int lock_pause(struct lock_wait *wait, const char *path, struct error *error)
{
	const uint64_t now_ns = platform_now_ns();
	const long holder = find_holder(path);

	if (!wait->start_ns)
		*wait = (struct lock_wait){ now_ns, now_ns + LIVE_PATIENCE_NS };
	if (holder && !is_alive(holder))
		wait->deadline_ns =
			min_u64(now_ns + LIVE_PATIENCE_NS, wait->start_ns + DYING_PATIENCE_NS);
	if (now_ns > wait->deadline_ns)
		return refuse(path, holder, error);
	usleep(RETRY_MICROSECONDS);
	return 0;
}
