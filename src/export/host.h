/* What the routes ask of the machine: folders, sysfs, modules, programs. Every call here blocks. */
#pragma once

#include <limits.h>
#include <spawn.h>
#include <sys/types.h>

#include "util/error.h"

/* Returns 0 or -ENAMETOOLONG. This one does not block. */
int host_path(char path[PATH_MAX], const char *format, ...) PRINTF_LIKE(2, 3);

/* Makes the folders that lead to `path`: the innermost with `mode`, the others open to all. */
int host_make_parents(const char *path, mode_t mode);

/* Reads a small file as a string, without its last newline. */
int host_read_text(const char *path, char *text, size_t bytes);

/* `device` is a path such as /dev/nbd0; `attribute` lies in its folder in sysfs. */
bool host_attribute_is(const char *device, const char *attribute, const char *expected);
void host_set_attribute(const char *device, const char *attribute, const char *value);

/* Does its best: whether the driver is there shows when it is used. */
void host_load_module(const char *name);

/* Readies attributes that give a program the signals that the daemon blocks or ignores. */
void host_spawn_attributes(posix_spawnattr_t *attributes, short flags);

/*
 * Starts a program in a session of its own, with `fd` as its descriptor 3 unless that is negative,
 * and its messages going to the file `log`. Returns its process ID or a negative errno.
 */
pid_t host_spawn(const char *const *arguments, int fd, const char *log);
