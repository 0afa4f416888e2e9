#include "csi/host/mounts.h"

#include <fcntl.h>
#include <libmount/libmount.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mount.h>
#include <sys/stat.h>
#include <unistd.h>

#include "csi/host/blockdev.h"
#include "util/text.h"

static uint64_t hash_text(uint64_t hash, const char *text)
{
	for (; *text; text++)
		hash = *text == '/' ? hash : hash_u64(hash + (unsigned char)*text);
	return hash;
}

/* Where the mount point is within the filesystem that holds it. */
static uint64_t find_site(struct libmnt_table *table, struct libmnt_fs *mount)
{
	struct libmnt_iter *const iterator = mnt_new_iter(MNT_ITER_FORWARD);
	const char *const path = mnt_fs_get_target(mount);
	uint64_t site = hash_text(0, path);

	for (struct libmnt_fs *parent; iterator && !mnt_table_next_fs(table, iterator, &parent);)
		if (mnt_fs_get_id(parent) == mnt_fs_get_parent_id(mount) &&
		    text_starts_with(path, mnt_fs_get_target(parent)))
			site = hash_text(
				hash_text(mnt_fs_get_devno(parent), mnt_fs_get_root(parent)),
				path + strlen(mnt_fs_get_target(parent)));
	mnt_free_iter(iterator);
	return site;
}

static bool is_node_named(struct libmnt_fs *mount, const char *name)
{
	const char *const found = strstr(mnt_fs_get_root(mount), name);

	return found && found[-1] == '/';
}

static bool is_filesystem_of(struct libmnt_fs *mount, const struct mount_search *search)
{
	const char *const source = mnt_fs_get_source(mount) ?: "", *const last =
									   strrchr(source, '/');

	return text_starts_with(source, search->folder) && source[strlen(search->folder)] == '/' &&
	       strcmp(last + 1, search->name) == 0;
}

static bool has_option(struct libmnt_fs *mount, const char *name)
{
	return !mnt_optstr_get_option(mnt_fs_get_fs_options(mount) ?: "", name, NULL, NULL);
}

static bool add_entry(struct mount_list *list, struct libmnt_table *table, struct libmnt_fs *mount,
		      bool is_node)
{
	struct mount_entry *const all = reallocarray(list->all, list->count + 1, sizeof(*all));

	if (!all)
		return false;
	list->all = all;

	struct mount_entry *const entry = &all[list->count++];

	*entry = (struct mount_entry){
		.path = strdup(mnt_fs_get_target(mount)),
		.type = strdup(mnt_fs_get_fstype(mount)),
		.device = is_node ? blockdev_number(mnt_fs_get_target(mount))
				  : mnt_fs_get_devno(mount),
		.site = find_site(table, mount),
		.is_node = is_node,
		.is_part = !is_node && strcmp(mnt_fs_get_root(mount), "/") != 0,
	};
	mnt_optstr_get_flags(mnt_fs_get_vfs_options(mount), &entry->flags,
			     mnt_get_builtin_optmap(MNT_LINUX_MAP));
	entry->has_stopped_writing = !is_node && !(entry->flags & MS_RDONLY) &&
				     (has_option(mount, "ro") || has_option(mount, "emergency_ro"));
	return entry->path && entry->type;
}

int mounts_find(const struct mount_search *search, struct mount_list *list, struct error *error)
{
	struct libmnt_table *const table = mnt_new_table_from_file("/proc/self/mountinfo");
	struct libmnt_iter *const iterator = mnt_new_iter(MNT_ITER_FORWARD);
	bool is_whole = table && iterator;

	*list = (struct mount_list){ 0 };
	for (struct libmnt_fs *mount; is_whole && !mnt_table_next_fs(table, iterator, &mount);) {
		const bool is_node = is_node_named(mount, search->node_name);

		if (is_node || is_filesystem_of(mount, search))
			is_whole = add_entry(list, table, mount, is_node);
	}
	mnt_free_iter(iterator);
	mnt_unref_table(table);
	return is_whole ? 0 : error_set(error, -EIO, "cannot read /proc/self/mountinfo");
}

void mounts_free(struct mount_list *list)
{
	for (size_t i = 0; i < list->count; i++) {
		free(list->all[i].path);
		free(list->all[i].type);
	}
	free(list->all);
	*list = (struct mount_list){ 0 };
}

/* The last part is left alone: it may be a filesystem that no longer answers. */
int mounts_resolve(const char *path, char resolved[PATH_MAX], struct error *error)
{
	char folder[PATH_MAX];
	size_t length = strlen(path);

	if (*path != '/' || !text_copy(folder, sizeof(folder), path))
		return error_set(error, -EINVAL, "'%.200s' is not a full path", path);
	while (length > 1 && folder[length - 1] == '/')
		folder[--length] = '\0';

	char *const name = strrchr(folder, '/') + 1;

	name[-1] = '\0';
	if (!*name || text_has_word(". ..", name))
		return error_set(error, -EINVAL, "'%.200s' cannot be a mount point", path);
	if (!realpath(*folder ? folder : "/", resolved))
		return error_set(error, errno == ENOTDIR ? -ENOENT : -errno,
				 "cannot find the folder of %.200s: %m", path);
	length = resolved[1] ? strlen(resolved) : 0;
	resolved[length] = '/';
	if (!text_copy(resolved + length + 1, PATH_MAX - length - 1, name))
		return error_set(error, -ENAMETOOLONG, "the path %.200s is too long", path);
	return 0;
}

static int look_at(const char *path, struct statx *status)
{
	return statx(AT_FDCWD, path, AT_SYMLINK_NOFOLLOW | AT_NO_AUTOMOUNT, STATX_TYPE | STATX_SIZE,
		     status);
}

static int make_point(const char *path, bool is_folder, struct error *error)
{
	struct statx status;

	if ((is_folder ? mkdir(path, 0750) : mknod(path, S_IFREG | 0600, 0)) && errno != EEXIST)
		return error_set(error, -EBUSY, "cannot make %s: %m", path);
	if (look_at(path, &status) || (status.stx_attributes & STATX_ATTR_MOUNT_ROOT))
		return error_set(error, -EBUSY, "something else is mounted on %s", path);
	if (S_ISLNK(status.stx_mode) || S_ISDIR(status.stx_mode) != is_folder)
		return error_set(error, -EINVAL, "%s is not a %s", path,
				 is_folder ? "folder" : "file");
	return 0;
}

/* A clone has its original's UUID, which XFS would refuse. */
int mounts_add(const char *source, const char *path, const char *type, struct mount_options options,
	       struct error *error)
{
	char data[4096];

	snprintf(data, sizeof(data), "%s%s", strcmp(type, "xfs") ? "" : "nouuid,", options.data);
	if (make_point(path, true, error))
		return error->code;
	if (!mount(source, path, type, options.flags, data))
		return 0;
	return error_set(
		error, errno == EINVAL ? -EINVAL : -EIO,
		"cannot mount %s as %s: %m; check the mount options, and see the kernel's log",
		source, type);
}

static struct mount_attr attributes_of(unsigned long flags)
{
	struct mount_attr attributes = {
		.attr_set = (flags & MS_RDONLY ? MOUNT_ATTR_RDONLY : 0) |
			    (flags & MS_NOSUID ? MOUNT_ATTR_NOSUID : 0) |
			    (flags & MS_NODEV ? MOUNT_ATTR_NODEV : 0) |
			    (flags & MS_NOEXEC ? MOUNT_ATTR_NOEXEC : 0) |
			    (flags & MS_NODIRATIME ? MOUNT_ATTR_NODIRATIME : 0) |
			    (flags & MS_NOSYMFOLLOW ? MOUNT_ATTR_NOSYMFOLLOW : 0),
	};

	if (flags & (MS_NOATIME | MS_STRICTATIME)) {
		attributes.attr_clr = MOUNT_ATTR__ATIME;
		attributes.attr_set |=
			flags & MS_STRICTATIME ? MOUNT_ATTR_STRICTATIME : MOUNT_ATTR_NOATIME;
	}
	return attributes;
}

/* It has its flags before it appears, so one that is to be read-only is never writable. */
static int attach_copy(int copy_fd, const char *path, unsigned long flags, struct error *error)
{
	struct mount_attr attributes = attributes_of(flags);
	struct stat status;

	if (fstat(copy_fd, &status))
		return error_set(error, -EIO, "cannot look at what is to go on %s: %m", path);
	if (make_point(path, S_ISDIR(status.st_mode), error))
		return error->code;
	if (S_ISBLK(status.st_mode))
		attributes.attr_clr |= MOUNT_ATTR_NODEV;
	if (mount_setattr(copy_fd, "", AT_EMPTY_PATH, &attributes, sizeof(attributes)) ||
	    move_mount(copy_fd, "", AT_FDCWD, path, MOVE_MOUNT_F_EMPTY_PATH))
		return error_set(error, -EIO, "cannot mount on %s: %m", path);
	return 0;
}

int mounts_bind(const char *original, const char *path, unsigned long flags, struct error *error)
{
	const int fd = open_tree(AT_FDCWD, original,
				 OPEN_TREE_CLONE | OPEN_TREE_CLOEXEC | AT_SYMLINK_NOFOLLOW);

	if (fd < 0)
		return error_set(error, -EIO, "cannot bind %s: %m", original);

	const int result = attach_copy(fd, path, flags, error);

	close(fd);
	return result;
}

int mounts_make_node(const char *path, dev_t device, struct error *error)
{
	struct stat status;

	if (!lstat(path, &status) && S_ISBLK(status.st_mode) && status.st_rdev == device)
		return 0;
	mounts_remove_node(path);
	if (mknod(path, S_IFBLK | 0600, device) || chmod(path, 0660))
		return error_set(error, -EBUSY, "cannot make %s: %m", path);
	return 0;
}

int mounts_remove(const char *path, struct error *error)
{
	if (!umount2(path, UMOUNT_NOFOLLOW) || errno == EINVAL || errno == ENOENT)
		return 0;
	return error_set(error, errno == EBUSY ? -EBUSY : -EIO, "cannot unmount %s: %m", path);
}

void mounts_remove_node(const char *path)
{
	struct stat status;

	if (!lstat(path, &status) && S_ISBLK(status.st_mode))
		unlink(path);
}

int mounts_remove_point(const char *path, struct error *error)
{
	struct statx status;

	if (look_at(path, &status) || (status.stx_attributes & STATX_ATTR_MOUNT_ROOT))
		return 0;
	if (!S_ISDIR(status.stx_mode) && (!S_ISREG(status.stx_mode) || status.stx_size))
		return 0;
	if (!remove(path) || errno == ENOENT || errno == ENOTEMPTY)
		return 0;
	return error_set(error, -EIO, "cannot remove %s: %m", path);
}
