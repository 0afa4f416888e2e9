/*
 * libshale at work: makes a volume, takes a snapshot of it, and prepares a file as one object.
 *
 *   cc example.c $(pkg-config --cflags --libs shale) -o example
 *   ./example tank/new /mnt/table.sst
 *
 * The file must lie on a volume that is mounted already.
 */
#include <fcntl.h>
#include <shale.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

#define VOLUME_BYTES (UINT64_C(1) << 30)
#define FILE_BYTES (16 << 20)

static int complain(const char *subject, const char *cause)
{
	fprintf(stderr, "example: %s: %s\n", subject, cause);
	return 1;
}

static int make_volume(struct shale *shale, const char *volume)
{
	char snapshot[256];

	snprintf(snapshot, sizeof(snapshot), "%s@empty", volume);
	if (shale_volume_create(shale, volume, VOLUME_BYTES) ||
	    shale_volume_snapshot(shale, snapshot))
		return complain(volume, shale_error(shale));
	return 0;
}

/* The hint comes after the file has its blocks, and before they are written. */
static int prepare_file(struct shale *shale, const char *path)
{
	const int fd = open(path, O_WRONLY | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
	int failed;

	if (fd < 0) {
		perror(path);
		return 1;
	}
	failed = posix_fallocate(fd, 0, FILE_BYTES);
	if (failed)
		failed = complain(path, strerror(failed));
	else if (shale_file_hint(shale, fd, SHALE_LIFETIME_SHORT))
		failed = complain(path, shale_error(shale));
	close(fd);
	return failed;
}

int main(int argc, char **argv)
{
	struct shale *shale;
	int failed;

	if (argc != 3) {
		fputs("usage: example POOL/VOL FILE\n", stderr);
		return 2;
	}
	shale = shale_open(NULL);
	if (!shale)
		return complain("libshale", "out of memory");
	failed = make_volume(shale, argv[1]) || prepare_file(shale, argv[2]);
	shale_close(shale);
	return failed;
}
