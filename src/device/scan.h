/*
 * The drives of this machine: which there are, what state they are in, and when they come and go.
 * Nothing here writes to a drive, or knows a pool's label: ask pool_identify() about that.
 */
#pragma once

#include "device/device.h"
#include "device/identity.h"
#include "util/error.h"

/* From an NVMe drive's own log. */
struct drive_health {
	bool known;	       /* false for other drives and images, and without the right to ask */
	bool failing;	       /* the drive raises a critical warning, other than of temperature */
	bool hot, cold;	       /* it warns of its temperature */
	uint32_t wear_percent; /* of rated endurance; may pass 100 */
	uint32_t spare_percent;
	int32_t temperature_celsius;
	uint64_t media_errors;
};

struct drive_summary {
	char path[64];
	struct drive_identity identity;
	enum device_kind kind; /* never DEVICE_CACHE */
	bool partition;
	bool rotational;
	bool read_only;
	uint64_t size_bytes;
	uint64_t zone_size_bytes; /* 0 for a conventional drive */
	uint32_t sector_bytes;
	bool claimed;  /* mounted, swap, or under another block device: no pool's member */
	char use[160]; /* such as "mounted on /home" or "holds an ext4 filesystem"; else empty */

	/* Set by scan_examine(). */
	bool free; /* neither held nor holding anything that other software left */
	struct device_geometry geometry; /* zeroes if it cannot be opened */
	struct drive_health health;
};

/*
 * Lists drives and partitions in order of name, reading none of them. Leaves out empty and optical
 * drives, RAM disks, and whatever rests on ublk or NBD: that may be one of our own volumes, and
 * reading it before its pool has started would hang. The caller free()s `*drives`. Waits.
 */
int scan_list(struct drive_summary **drives, uint32_t *count, struct error *error);

/*
 * Lists the NVMe namespaces and SCSI disks that Linux hides or gives no size, which scan_list()
 * leaves out, with the reason as their `use`. The caller free()s `*drives`. Waits.
 */
void scan_list_hidden(struct drive_summary **drives, uint32_t *count);

/* Looks inside a listed drive, and completes `use`. For people: assembly needs none of it. Waits.
 */
void scan_examine(struct drive_summary *drive);

/* These take any device's path, and wait. */
void scan_read_health(const char *path, struct drive_health *health);
void scan_read_identity(const char *path, struct drive_identity *identity);

/* Whether udev has set it aside as a path for multipathd, whose map may be yet to come. */
bool scan_is_for_multipath(const char *path);

enum drive_event {
	DRIVE_CAME, /* or changed; only for drives that scan_list() would list */
	DRIVE_WENT,
	DRIVE_EVENTS_LOST, /* the path is NULL: list the drives again */
};

/*
 * Runs in the monitor's own task, one event at a time, and may wait. An event may come twice.
 * Closing a drive that was open for writing raises DRIVE_CAME, so look with DEVICE_PEEK first.
 */
typedef void drive_event_fn(void *context, enum drive_event event, const char *path);

struct drive_monitor;

/* Works with or without udevd. Start it before scan_list(), so that no drive falls between. */
int scan_start_monitor(drive_event_fn *notify, void *context, struct drive_monitor **monitor,
		       struct error *error);

/* Takes NULL. Not for use from `notify`. Waits. */
void scan_stop_monitor(struct drive_monitor *monitor);
