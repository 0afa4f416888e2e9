#include "util/files.h"

#include <fcntl.h>
#include <libgen.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <sys/stat.h>
#include <unistd.h>

#include "util/text.h"

static int read_all(int fd, char *bytes, size_t most_bytes, size_t *length)
{
	for (*length = 0; *length <= most_bytes;) {
		const ssize_t count = read(fd, bytes + *length, most_bytes + 1 - *length);

		if (count == 0) {
			bytes[*length] = '\0';
			return 0;
		}
		if (count < 0 && errno != EINTR)
			return -errno;
		*length += count > 0 ? (size_t)count : 0;
	}
	return -EFBIG;
}

int files_read(const char *path, size_t most_bytes, char **bytes, size_t *length)
{
	const int fd = open(path, O_RDONLY | O_CLOEXEC);
	int result;

	*bytes = NULL;
	if (fd < 0)
		return -errno;
	*bytes = malloc(most_bytes + 1);
	result = *bytes ? read_all(fd, *bytes, most_bytes, length) : -ENOMEM;
	close(fd);
	if (result) {
		free(*bytes);
		*bytes = NULL;
	}
	return result;
}

static const char *parent_of(const char *path, char copy[PATH_MAX])
{
	text_copy(copy, PATH_MAX, path);
	return dirname(copy);
}

static int sync_parent(const char *path)
{
	char copy[PATH_MAX];
	const int fd = open(parent_of(path, copy), O_RDONLY | O_DIRECTORY | O_CLOEXEC);
	int result;

	if (fd < 0)
		return -errno;
	result = fsync(fd) ? -errno : 0;
	close(fd);
	return result;
}

int files_make_folders(const char *path)
{
	char copy[PATH_MAX];
	int result;

	if (access(path, F_OK) == 0)
		return 0;
	if (errno != ENOENT)
		return -errno;
	result = files_make_folders(parent_of(path, copy));
	if (result)
		return result;
	if (mkdir(path, 0755) && errno != EEXIST)
		return -errno;
	return sync_parent(path);
}

static int fill(int fd, const char *replaced, const char *bytes, size_t length)
{
	struct stat old = { .st_mode = 0644, .st_uid = (uid_t)-1, .st_gid = (gid_t)-1 };

	if (stat(replaced, &old) && errno != ENOENT)
		return -errno;
	if ((fchown(fd, old.st_uid, old.st_gid) && errno != EPERM) ||
	    fchmod(fd, old.st_mode & ALLPERMS))
		return -errno;
	for (size_t done = 0; done < length;) {
		const ssize_t count = write(fd, bytes + done, length - done);

		if (count < 0)
			return -errno;
		done += (size_t)count;
	}
	return fsync(fd) ? -errno : 0;
}

int files_replace(const char *path, const void *bytes, size_t length)
{
	char target[PATH_MAX], draft[PATH_MAX + 8];
	int result = files_make_folders(parent_of(path, target));

	if (result)
		return result;
	if (!realpath(path, target))
		text_copy(target, sizeof(target), path);
	snprintf(draft, sizeof(draft), "%s.XXXXXX", target);

	const int fd = mkostemp(draft, O_CLOEXEC);

	if (fd < 0)
		return -errno;
	result = fill(fd, target, bytes, length);
	close(fd);
	if (!result && rename(draft, target))
		result = -errno;
	if (result) {
		unlink(draft);
		return result;
	}
	return sync_parent(target);
}

int files_remove(const char *path)
{
	if (unlink(path))
		return errno == ENOENT ? 0 : -errno;
	return sync_parent(path);
}

int files_rename(const char *path, const char *new_path)
{
	return rename(path, new_path) ? -errno : sync_parent(new_path);
}
