/* What the kernel says about a block device, by its number. Nothing here opens the device. */
#pragma once

#include <sys/stat.h>

#include "device/scan.h"

#define SYSFS_SECTOR_BYTES 512 /* sysfs counts in these, whatever the drive has */

/* For tests: reads a tree of their own in place of /sys. */
void sysfs_use_root(const char *folder);

/*
 * An attribute that cannot be opened reads as if it were not there. This tells whether that has
 * happened to the thread for want of descriptors or memory since it last asked: 0, or the errno.
 */
int sysfs_take_shortage(void);

bool sysfs_exists(dev_t number);

/* Whether the kernel has given the drive up, although it still lists it. */
bool sysfs_is_offline(dev_t number);

/* That, or it was unplugged since its "diskseq" was `sequence`. */
bool sysfs_is_gone(dev_t number, uint64_t sequence);

/* Reads a binary attribute, and returns its length. */
size_t sysfs_bytes(dev_t number, const char *attribute, void *bytes, size_t most_bytes);

/* Reads an attribute such as "queue/zoned", trimmed. Gives false and "" if there is none. */
bool sysfs_text(dev_t number, const char *attribute, char *text, size_t text_bytes);

/* 0 if there is none. */
uint64_t sysfs_number(dev_t number, const char *attribute);

/* The same two by a drive's name, since one that the kernel hides has no number. */
bool sysfs_named_text(const char *name, const char *attribute, char *text, size_t text_bytes);
uint64_t sysfs_named_number(const char *name, const char *attribute);

/* The number is 0 for a hidden drive. Returns true to end the search. */
typedef bool sysfs_visit_fn(const char *name, dev_t number, void *context);

/* Each returns whether a call did. The first visits every drive and partition. */
bool sysfs_any_device(sysfs_visit_fn *test, void *context);
/* Visits the devices in a folder such as "holders" or "slaves". */
bool sysfs_any_relative(dev_t number, const char *folder, sysfs_visit_fn *test, void *context);

bool sysfs_is_on_usb(dev_t number);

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

/* Fills in all that scan_list() promises but the identity. Returns false if the device has gone. */
bool sysfs_summarize(dev_t number, struct drive_summary *drive);
