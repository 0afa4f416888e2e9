/* Small files, read and replaced whole. Every call blocks, and returns 0 or a negative errno. */
#pragma once

#include <sys/types.h>

#include "util/base.h"

/* The caller frees `*bytes`, which has a terminator after its length. -EFBIG past `most_bytes`. */
int files_read(const char *path, size_t most_bytes, char **bytes, size_t *length);

/*
 * Durable, and a crash leaves the old contents or the new. Makes the folders above the file. An
 * existing file keeps its owner and mode, and a link to it stays a link.
 */
int files_replace(const char *path, const void *bytes, size_t length);

/* Durable. A file that is not there is no error. */
int files_remove(const char *path);

/* Within one folder, and durable. */
int files_rename(const char *path, const char *new_path);

/* Makes a folder, and those above it. */
int files_make_folders(const char *path);
