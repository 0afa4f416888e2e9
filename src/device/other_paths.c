#include "device/other_paths.h"

#include <fcntl.h>
#include <pthread.h>
#include <stdio.h>
#include <unistd.h>

#include "device/lock.h"
#include "device/sysfs.h"

struct search {
	struct other_paths *held;
	struct drive_identity identity;
	const char *path;
	struct error *error;
};

static pthread_mutex_t holders_lock = PTHREAD_MUTEX_INITIALIZER;
static struct list holders = { &holders, &holders };

static void close_all(struct other_paths *held)
{
	while (held->count)
		close(held->fds[--held->count]);
}

/* Returns a descriptor or a negative errno. Only -EBUSY says that someone else has the path. */
static int claim(const char *path, dev_t number)
{
	struct lock_wait wait = { 0 };
	struct stat status;
	int fd;

	if (stat(path, &status) || status.st_rdev != number)
		return -ENOENT;
	while ((fd = open(path, O_RDONLY | O_EXCL | O_NONBLOCK | O_CLOEXEC)) < 0) {
		if (errno != EBUSY)
			return -errno;
		if (lock_pause(&wait, path, NULL))
			return -EBUSY;
	}
	lock_sign(fd);
	return fd;
}

static bool is_other_path(const struct search *search, dev_t number)
{
	struct drive_identity identity;

	if (!number || number == search->held->owner)
		return false;
	identity_read(number, &identity);
	return identity_equal(&search->identity, &identity) && !sysfs_is_offline(number);
}

/* Ends the search at a path that is in use. */
static bool hold_if_other_path(const char *name, dev_t number, void *context)
{
	const struct search *const search = context;
	struct other_paths *const held = search->held;
	struct drive_summary other;

	(void)name;
	if (!is_other_path(search, number) || !sysfs_summarize(number, &other))
		return false;

	const int fd = other.claimed ? -EBUSY : claim(other.path, number);

	if (fd >= 0 && held->count < OTHER_PATHS_MOST)
		held->fds[held->count++] = fd;
	else if (fd >= 0)
		close(fd);
	if (fd == -EBUSY)
		error_set(
			search->error, -EBUSY,
			"%s is the same disk as %s, which is in use (%s); release it first, or choose another device",
			search->path, other.path,
			other.claimed ? other.use : "held by a running pool or program");
	return fd == -EBUSY;
}

int other_paths_hold(struct other_paths *held, dev_t number, const char *path, struct error *error)
{
	struct search search = { .held = held, .path = path, .error = error };

	*held = (struct other_paths){
		.owner = number,
		.owner_sequence = sysfs_number(sysfs_whole_drive(number), "diskseq"),
	};
	identity_read(number, &search.identity);
	/* A map holds its own paths, and multipathd must be free to add more. */
	if (search.identity.through_map || !search.identity.wwid_is_unique)
		return 0;
	if (sysfs_any_device(hold_if_other_path, &search)) {
		close_all(held);
		return -EBUSY;
	}
	pthread_mutex_lock(&holders_lock);
	if (held->count)
		list_append(&holders, &held->link);
	pthread_mutex_unlock(&holders_lock);
	return 0;
}

void other_paths_release(struct other_paths *held)
{
	pthread_mutex_lock(&holders_lock);
	list_remove(&held->link);
	close_all(held);
	pthread_mutex_unlock(&holders_lock);
}

void other_paths_release_orphans(void)
{
	pthread_mutex_lock(&holders_lock);
	list_for_each(link, &holders) {
		struct other_paths *const held = CONTAINER_OF(link, struct other_paths, link);

		if (sysfs_is_gone(held->owner, held->owner_sequence))
			close_all(held);
	}
	pthread_mutex_unlock(&holders_lock);
}
