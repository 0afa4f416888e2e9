/*
 * The kernel's mounts, which are the only record of what is staged and published. Each change here
 * is one system call, so a kill leaves it done or not done. No option meets a shell or a helper.
 */
#pragma once

#include <limits.h>
#include <sys/types.h>

#include "util/error.h"

#define MOUNTS_OWN_OPTION_BYTES 16 /* what mounts_add() may add to the data */

struct mount_options {
	unsigned long flags; /* MS_RDONLY and so on */
	const char *data;    /* for the filesystem */
};

struct mount_entry {
	char *path, *type;
	unsigned long flags;
	dev_t device;		  /* the filesystem's, or the one that the node stands for */
	uint64_t site;		  /* the same for the copies of a mount that propagation makes */
	bool is_node;		  /* a device node, and not a filesystem */
	bool has_stopped_writing; /* the filesystem has, though this mount would allow it */
	bool is_part;		  /* a folder within the filesystem */
};

struct mount_list {
	struct mount_entry *all;
	size_t count;
};

struct mount_search {
	const char *folder, *name; /* filesystems that were mounted from FOLDER/ANY/NAME, */
	const char *node_name;	   /* and device nodes whose names start so */
};

int mounts_find(const struct mount_search *search, struct mount_list *list, struct error *error);
void mounts_free(struct mount_list *list);

/* The path as the kernel would list it. It need not exist, but its folder must. */
int mounts_resolve(const char *path, char resolved[PATH_MAX], struct error *error);

/* Both make the mount point if it is missing, and refuse one that is mounted on or is a link. */
int mounts_add(const char *source, const char *path, const char *type, struct mount_options options,
	       struct error *error);
/* The flags are added to those of the original. */
int mounts_bind(const char *original, const char *path, unsigned long flags, struct error *error);

/* Makes a node for the device at the path, unless it is there. It works only where it is bound. */
int mounts_make_node(const char *path, dev_t device, struct error *error);

/* These succeed if there is nothing to do. The last takes only an empty file or folder. */
int mounts_remove(const char *path, struct error *error);
void mounts_remove_node(const char *path);
int mounts_remove_point(const char *path, struct error *error);
