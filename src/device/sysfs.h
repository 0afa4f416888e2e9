/* What the kernel says about a block device, by its number. Nothing here opens the device. */
#pragma once

#include <sys/stat.h>

#include "device/scan.h"

bool sysfs_exists(dev_t number);

/* Reads an attribute such as "queue/zoned", trimmed. Gives false and "" if there is none. */
bool sysfs_text(dev_t number, const char *attribute, char *text, size_t text_bytes);

/* 0 if there is none. */
uint64_t sysfs_number(dev_t number, const char *attribute);

/* The drive that a partition is on; otherwise `number` itself. */
dev_t sysfs_whole_drive(dev_t number);

/* The usual name of an NVMe namespace's character device. Returns false for any other drive. */
bool sysfs_nvme_generic_path(dev_t number, char *path, size_t path_bytes);

/* Whether a character device belongs to the same controller or subsystem as the drive. */
bool sysfs_share_parent(dev_t number, dev_t character_number);

/* The file under a loop device, and where in it the device starts. */
bool sysfs_loop_file(dev_t number, struct stat *file, uint64_t *offset_bytes);

/* Whether scan_list() would list the device. */
bool sysfs_is_candidate(dev_t number);

/* Fills in all that scan_list() promises. Returns false if the device has gone. */
bool sysfs_summarize(dev_t number, struct drive_summary *drive);
