/*
 * Shows a folder of Shale's images through FUSE, each answering only as fast as the drive that it
 * stands for. On tmpfs a request costs only processor time; here it costs what it would on a drive.
 *
 *   slow-drives FOLDER MOUNTPOINT SLOWDOWN
 *
 * It stays in the foreground, until SIGTERM or `fusermount3 -u`. A file's name starts with its
 * kind. Every time is multiplied by SLOWDOWN, so that the machine's processors are not the limit.
 * Reading MOUNTPOINT/stats gives a line for each file: its name, seconds busy, seeks, requests,
 * bytes read and bytes written.
 *
 * It is a model: say so beside a figure. An image finishes and resets a zone without a transfer, so
 * those cost nothing here. tests/yardstick/model.c has the same rates and seeks, and charges them.
 */
#define FUSE_USE_VERSION 31
#include <err.h>
#include <errno.h>
#include <fuse.h>
#include <fuse_lowlevel.h>
#include <inttypes.h>
#include <limits.h>
#include <math.h>
#include <pthread.h>
#include <signal.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "util/base.h"

#define MOST_DRIVES 128
#define THREADS 512 /* each request sleeps in one */
#define STREAMS 8
#define STREAM_BYTES ((off_t)MIB) /* a disk seeks for a stream once in so many at most */
#define WRITE_CACHE_SECONDS 30e-3 /* of a disk */
#define STATS_LINE_BYTES (NAME_MAX + 128)

/* Rates are in bytes a second and times in seconds, rounded from data sheets. */
static const struct kind {
	const char *name;
	double read_rate, write_rate, read_latency, write_latency, seek;
} kinds[] = {
	{ "cache", 6000e6, 2500e6, 15e-6, 15e-6, 0 },
	{ "qlc", 3000e6, 1000e6, 110e-6, 20e-6, 0 },
	{ "zns", 2000e6, 1000e6, 80e-6, 15e-6, 0 },
	{ "smr", 250e6, 250e6, 0, 0, 8e-3 },
};

/* A disk reads ahead and gathers writes for a few streams. */
struct stream {
	off_t next, credit_bytes;
};

static struct drive {
	char name[NAME_MAX + 1];
	const struct kind *kind; /* NULL if the place is unused */
	double free_at, busy_seconds;
	struct stream streams[STREAMS]; /* the most recent first */
	uint64_t seeks, requests, read_bytes, written_bytes;
} drives[MOST_DRIVES];

/*
 * A thread has the turn, which also guards the drives, from before it takes a request until that is
 * booked. FUSE cuts a transfer into pieces of 1 MiB, and one that overtook another would cost a
 * seek.
 */
static pthread_mutex_t turn = PTHREAD_MUTEX_INITIALIZER;
static _Thread_local bool has_turn;
static double slowdown;
static int folder;

static void end_turn(void)
{
	if (has_turn)
		pthread_mutex_unlock(&turn);
	has_turn = false;
}

static double now(void)
{
	struct timespec time;

	clock_gettime(CLOCK_MONOTONIC, &time);
	return (double)time.tv_sec + (double)time.tv_nsec / 1e9;
}

static void sleep_until(double when)
{
	const struct timespec time = { (time_t)when, (long)((when - floor(when)) * 1e9) };

	while (clock_nanosleep(CLOCK_MONOTONIC, TIMER_ABSTIME, &time, NULL) == EINTR)
		continue;
}

static const struct kind *kind_of(const char *name)
{
	for (const struct kind *kind = kinds; kind < kinds + ARRAY_COUNT(kinds); kind++)
		if (strncmp(name, kind->name, strlen(kind->name)) == 0)
			return kind;
	return NULL;
}

/* NULL for a file that is not slowed. */
static struct drive *drive_named(const char *name)
{
	const struct kind *const kind = kind_of(name);

	for (struct drive *drive = drives; kind && drive < drives + MOST_DRIVES; drive++) {
		if (!drive->kind) {
			snprintf(drive->name, sizeof(drive->name), "%s", name);
			drive->kind = kind;
		}
		if (strcmp(drive->name, name) == 0)
			return drive;
	}
	return NULL;
}

/* The seconds that a disk's head needs to get there. A short gap passes under it like data. */
static double move_head(struct drive *drive, off_t offset, off_t bytes)
{
	uint32_t index = 0;

	while (index < STREAMS && llabs(offset - drive->streams[index].next) > STREAM_BYTES)
		index++;

	struct stream stream =
		index < STREAMS ? drive->streams[index] : (struct stream){ offset, 0 };
	const off_t gap_bytes = offset > stream.next ? offset - stream.next : 0;
	double seconds = (double)gap_bytes / drive->kind->read_rate;

	if (index && stream.credit_bytes < gap_bytes + bytes) {
		seconds = drive->kind->seek;
		stream.credit_bytes = STREAM_BYTES;
		drive->seeks++;
	}
	stream.credit_bytes -= gap_bytes + bytes;
	stream.next = offset + bytes > stream.next ? offset + bytes : stream.next;
	memmove(drive->streams + 1, drive->streams, min_u32(index, STREAMS - 1) * sizeof(stream));
	drive->streams[0] = stream;
	return seconds;
}

/* Returns when the transfer is to be answered. A write of no bytes is a flush. */
static double book_on(struct drive *drive, off_t offset, size_t bytes, bool writing)
{
	const struct kind *const kind = drive->kind;
	const bool moves_head = kind->seek > 0 && bytes;
	const double seconds = (double)bytes / (writing ? kind->write_rate : kind->read_rate) +
			       (moves_head ? move_head(drive, offset, (off_t)bytes) : 0);
	const double latency = (writing ? kind->write_latency : kind->read_latency) -
			       (moves_head && writing ? WRITE_CACHE_SECONDS : 0);

	drive->free_at = fmax(now(), drive->free_at) + seconds * slowdown;
	drive->busy_seconds += seconds * slowdown;
	drive->requests += bytes != 0;
	*(writing ? &drive->written_bytes : &drive->read_bytes) += bytes;
	return drive->free_at + latency * slowdown;
}

static double book(const char *path, off_t offset, size_t bytes, bool writing)
{
	struct drive *const drive = drive_named(path + 1);
	const double answer_at = drive ? book_on(drive, offset, bytes, writing) : 0;

	end_turn();
	return answer_at;
}

static bool is_stats(const char *path)
{
	return strcmp(path, "/stats") == 0;
}

/* The first read gets all the lines that fit. */
static int read_stats(char *buffer, size_t room_bytes)
{
	size_t used = 0;

	for (const struct drive *drive = drives;
	     drive < drives + MOST_DRIVES && drive->kind && used + STATS_LINE_BYTES < room_bytes;
	     drive++)
		used += snprintf(buffer + used, room_bytes - used,
				 "%s %f %" PRIu64 " %" PRIu64 " %" PRIu64 " %" PRIu64 "\n",
				 drive->name, drive->busy_seconds, drive->seeks, drive->requests,
				 drive->read_bytes, drive->written_bytes);
	return (int)used;
}

static int on_getattr(const char *path, struct stat *status, struct fuse_file_info *file)
{
	(void)file;
	if (!is_stats(path))
		return fstatat(folder, path[1] ? path + 1 : ".", status, 0) ? -errno : 0;
	*status = (struct stat){ .st_mode = S_IFREG | 0444, .st_nlink = 1 };
	return 0;
}

static int on_open(const char *path, struct fuse_file_info *file)
{
	const int fd =
		is_stats(path) ? dup(folder) : openat(folder, path + 1, file->flags & O_ACCMODE);

	file->direct_io = is_stats(path);
	file->fh = fd;
	return fd < 0 ? -errno : 0;
}

static int on_release(const char *path, struct fuse_file_info *file)
{
	(void)path;
	return close((int)file->fh);
}

static int answer(ssize_t done_bytes, double when)
{
	const int result = done_bytes < 0 ? -errno : (int)done_bytes;

	sleep_until(when);
	return result;
}

static int on_read(const char *path, char *buffer, size_t bytes, off_t offset,
		   struct fuse_file_info *file)
{
	if (is_stats(path))
		return offset ? 0 : read_stats(buffer, bytes);

	const double answer_at = book(path, offset, bytes, false);

	return answer(pread((int)file->fh, buffer, bytes, offset), answer_at);
}

/* An image's table of write pointers is a mapped page, and is no part of the drive. */
static int on_write(const char *path, const char *buffer, size_t bytes, off_t offset,
		    struct fuse_file_info *file)
{
	const double answer_at = file->writepage ? 0 : book(path, offset, bytes, true);

	return answer(pwrite((int)file->fh, buffer, bytes, offset), answer_at);
}

static int on_fsync(const char *path, int data_only, struct fuse_file_info *file)
{
	(void)data_only;
	(void)file;
	return answer(0, book(path, 0, 0, true));
}

static void *on_init(struct fuse_conn_info *connection, struct fuse_config *config)
{
	connection->max_background = connection->congestion_threshold = 1024;
	connection->want &= ~FUSE_CAP_AUTO_INVAL_DATA;
	config->attr_timeout = config->entry_timeout = 3600;
	config->use_ino = 1;
	return NULL;
}

static void *serve(void *session)
{
	struct fuse_buf request = { 0 };
	int result;

	do {
		pthread_mutex_lock(&turn);
		has_turn = true;
		result = fuse_session_receive_buf(session, &request);
		if (result > 0)
			fuse_session_process_buf(session, &request);
		end_turn();
	} while (result > 0 || result == -EINTR);
	free(request.mem);
	kill(getpid(), SIGTERM);
	return NULL;
}

static void serve_until_signalled(struct fuse *fuse)
{
	sigset_t signals;
	pthread_t thread;
	int caught;

	sigemptyset(&signals);
	sigaddset(&signals, SIGTERM);
	sigaddset(&signals, SIGINT);
	sigaddset(&signals, SIGHUP);
	pthread_sigmask(SIG_BLOCK, &signals, NULL);
	for (uint32_t i = 0; i < THREADS; i++) {
		if (pthread_create(&thread, NULL, serve, fuse_get_session(fuse))) {
			fuse_unmount(fuse);
			errx(1, "cannot start %d threads", THREADS);
		}
	}
	sigwait(&signals, &caught);
}

int main(int argc, char **argv)
{
	static const struct fuse_operations operations = {
		.init = on_init,
		.getattr = on_getattr,
		.open = on_open,
		.release = on_release,
		.read = on_read,
		.write = on_write,
		.fsync = on_fsync,
	};
	char *end;

	if (argc != 4)
		errx(2, "usage: slow-drives FOLDER MOUNTPOINT SLOWDOWN");
	slowdown = strtod(argv[3], &end);
	if (*end || !isfinite(slowdown) || slowdown <= 0)
		errx(2, "the slowdown must be a number above 0");
	folder = open(argv[1], O_DIRECTORY);
	if (folder < 0)
		err(1, "%s", argv[1]);

	struct fuse_args arguments = FUSE_ARGS_INIT(1, argv);
	struct fuse *const fuse = fuse_new(&arguments, &operations, sizeof(operations), NULL);

	if (!fuse || fuse_mount(fuse, argv[2]))
		errx(1, "cannot mount %s", argv[2]);
	serve_until_signalled(fuse);
	fuse_unmount(fuse);
	return 0;
}
