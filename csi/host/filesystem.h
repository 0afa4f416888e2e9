/* ext4 and XFS, by way of their own tools. A tool does not outlive the driver. */
#pragma once

#include "util/error.h"

#define FILESYSTEM_TYPE_BYTES 32

struct filesystem_usage {
	uint64_t total, available, used;
};

/* Whatever has a signature on the device, or "" for nothing. */
int filesystem_identify(const char *device, char type[FILESYSTEM_TYPE_BYTES], struct error *error);

/* Overwrites what is there. */
int filesystem_make(const char *device, const char *type, struct error *error);

/* The kernel grows a mounted ext4 only for a process with CAP_SYS_RESOURCE. */
bool filesystem_can_grow_mounted(const char *type);

/* Both fill the device. The first is safe against a crash, and the second, for ext4, is not. */
int filesystem_grow_mounted(const char *device, const char *type, const char *path,
			    struct error *error);
int filesystem_grow_unmounted(const char *device, struct error *error);

void filesystem_flush(const char *path);
int filesystem_measure(const char *path, struct filesystem_usage *bytes,
		       struct filesystem_usage *inodes, struct error *error);
