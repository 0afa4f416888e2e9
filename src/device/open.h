/* Makes image files, and opens images and drives by path. The engine is handed the results. */
#pragma once

#include "device/device.h"
#include "util/error.h"

/* A zero asks for the kind's default, except that `max_active` then means no limit if it is set. */
struct image_options {
	uint64_t size_bytes;
	uint64_t zone_size_bytes;
	uint64_t zone_capacity_bytes;
	uint64_t write_unit_bytes;
	enum device_kind kind;
	uint32_t sector_bytes;
	uint32_t max_active;
	bool max_active_set;
};

/* Never replaces a file, and leaves none behind on failure. Blocks; needs no loop. */
int image_create(const char *path, const struct image_options *options, struct error *error);

enum device_access {
	DEVICE_PEEK,	   /* read-only, beside any holder: for listing and scanning */
	DEVICE_READ_ONLY,  /* excludes writers */
	DEVICE_READ_WRITE, /* excludes everyone; -EBUSY if held or mounted */
};

/* Waits. */
int device_open(const char *path, enum device_access access, struct device **device,
		struct error *error);

/* Whether an error tells of a lack of descriptors or memory, and so of nothing about a device. */
static inline bool device_is_shortage(int code)
{
	return code == -EMFILE || code == -ENFILE || code == -ENOMEM || code == -ENOBUFS ||
	       code == -ENOLCK || code == -EAGAIN;
}

/* `notify` runs whenever an open device's `defect` has changed, and must not wait. */
void device_report_defects_to(void (*notify)(void));

/*
 * Looks for what other software left: a filesystem, a partition table, written zones. Returns 0 if
 * there is none, or 1 and a phrase such as "an ext4 filesystem". Waits.
 */
int device_find_contents(struct device *device, char *phrase, size_t phrase_bytes);

/* Erases those signatures and resets every zone. Waits. */
int device_wipe(struct device *device, struct error *error);

/* Whether two paths lead to one file or disk, by whatever port or map, or to a drive and its
 * partition. */
bool device_paths_overlap(const char *a, const char *b);
