/*
 * This writes its own request, and only glances at the answer: the names of json-c, which libshale
 * uses, clash with those of other JSON libraries that the program may have.
 */
#include "client/preload_hint.h"

#include <fcntl.h>
#include <inttypes.h>
#include <stdatomic.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <time.h>
#include <unistd.h>

#include "client/file_ranges.h"
#include "daemon/protocol/protocol.h"
#include "util/paths.h"

#define PATIENCE_SECONDS 1
/* A filesystem whose hint failed is left alone for so long. Most are on no volume at all. */
#define PAUSE_SECONDS 30
#define MOST_PAUSES 16

struct quiet_hint {
	struct file_ranges file;
	const char *lifetime;
};

/* Each is a device number above the second at which its pause ends. No lock: a program may fork. */
static _Atomic uint64_t pauses[MOST_PAUSES];
static _Atomic uint32_t next_pause;

static uint32_t now_seconds(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	return (uint32_t)now.tv_sec;
}

static bool is_paused(uint32_t device)
{
	for (size_t i = 0; i < MOST_PAUSES; i++) {
		const uint64_t entry = pauses[i];

		if (entry >> 32 == device && (uint32_t)entry > now_seconds())
			return true;
	}
	return false;
}

static void begin_pause(uint32_t device)
{
	pauses[next_pause++ % MOST_PAUSES] =
		(uint64_t)device << 32 | (now_seconds() + PAUSE_SECONDS);
}

static const char *lifetime_of(uint64_t write_life)
{
	if (write_life == RWH_WRITE_LIFE_SHORT)
		return "short";
	return write_life >= RWH_WRITE_LIFE_LONG ? "long" : "medium";
}

/* Returns NULL for lack of memory. */
static char *make_request(const struct quiet_hint *hint, const struct shale_range *ranges,
			  size_t count, size_t *length)
{
	char *line = NULL;
	FILE *const stream = open_memstream(&line, length);

	if (!stream)
		return NULL;
	fprintf(stream,
		"{\"version\":%d,\"command\":\"volume.hint\",\"arguments\":{\"device\":\"%s\",\"lifetime\":\"%s\",\"ranges\":[",
		PROTOCOL_VERSION, hint->file.disk, hint->lifetime);
	for (size_t i = 0; i < count; i++)
		fprintf(stream, "%s{\"offset\":%" PRIu64 ",\"length\":%" PRIu64 "}", i ? "," : "",
			ranges[i].offset_bytes, ranges[i].length_bytes);
	fputs("]}}\n", stream);

	const bool failed = ferror(stream);

	if (!fclose(stream) && !failed)
		return line;
	free(line);
	return NULL;
}

/* The answer is awaited, so that the hint is there before the file's first write. */
static int exchange(int fd, const char *request, size_t length)
{
	const struct timeval patience = { .tv_sec = PATIENCE_SECONDS };
	struct paths paths;
	char answer[32] = "";

	if (paths_init(&paths, secure_getenv("SHALE_ROOT") ?: "", NULL))
		return -EINVAL;
	if (setsockopt(fd, SOL_SOCKET, SO_SNDTIMEO, &patience, sizeof(patience)) ||
	    setsockopt(fd, SOL_SOCKET, SO_RCVTIMEO, &patience, sizeof(patience)) ||
	    connect(fd, (const struct sockaddr *)&paths.control, sizeof(paths.control)))
		return -errno;
	errno = EIO;
	if (send(fd, request, length, MSG_NOSIGNAL) != (ssize_t)length ||
	    recv(fd, answer, sizeof(answer) - 1, 0) <= 0)
		return -errno;
	return strstr(answer, "\"error\"") ? -ENODEV : 0;
}

static int send_ranges(struct file_ranges *file, const struct shale_range *ranges, size_t count)
{
	size_t length;
	char *const request =
		make_request(CONTAINER_OF(file, struct quiet_hint, file), ranges, count, &length);
	const int fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0);
	const int result = request && fd >= 0 ? exchange(fd, request, length) : -ENOMEM;

	if (fd >= 0)
		close(fd);
	free(request);
	return result;
}

/* These cost no wait, and may be over by the next file. */
static bool soon_passes(int result)
{
	return result == -ENODATA || result == -EINTR || result == -ENOENT ||
	       result == -ECONNREFUSED;
}

void preload_hint_file(int fd, uint64_t write_life)
{
	struct quiet_hint hint = { { .fd = fd, .take = send_ranges }, lifetime_of(write_life) };
	struct stat status;

	if (fstat(fd, &status) || !S_ISREG(status.st_mode) || !status.st_blocks ||
	    !major(status.st_dev) || is_paused((uint32_t)status.st_dev))
		return;

	const int result =
		file_ranges_find_disk(&hint.file, NULL) ?: file_ranges_walk(&hint.file, NULL);

	if (result && !soon_passes(result))
		begin_pause((uint32_t)status.st_dev);
}
