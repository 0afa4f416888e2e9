/* Drives that are in the machine and that Linux offers nobody, and why. */
#include <fcntl.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "device/nvme.h"
#include "device/sysfs.h"
#include "runtime/loop.h"
#include "util/text.h"
#include "util/units.h"

struct listing {
	struct drive_summary *drives;
	uint32_t count;
};

/* Each path of a multipath namespace, such as nvme0c1n1, is hidden behind its nvme0n1. */
static bool is_namespace(const char *name)
{
	return text_starts_with(name, "nvme") && !strchr(name, 'c');
}

/* The kernel keeps its character device, by which it can still be asked. */
static void measure_namespace(const char *name, struct drive_summary *drive)
{
	char path[64];

	snprintf(path, sizeof(path), "/dev/ng%.32s", name + strlen("nvme"));

	const int fd = open(path, O_RDONLY | O_CLOEXEC);

	if (fd < 0)
		return;
	nvme_drive_measure(fd, (uint32_t)sysfs_named_number(name, "nsid"), drive);
	close(fd);
}

static void explain_namespace(const char *name, struct drive_summary *drive)
{
	sysfs_named_text(name, "device/model", drive->identity.model,
			 sizeof(drive->identity.model));
	sysfs_named_text(name, "device/serial", drive->identity.serial,
			 sizeof(drive->identity.serial));
	sysfs_named_text(name, "wwid", drive->identity.wwid, sizeof(drive->identity.wwid));
	measure_namespace(name, drive);
	if (drive->zone_size_bytes)
		drive->kind = DEVICE_ZNS;
	if (drive->zone_size_bytes && !is_power_of_two(drive->zone_size_bytes))
		snprintf(drive->use, sizeof(drive->use),
			 "hidden by Linux: its zone size, %.16s, is no power of two",
			 units_format_size(drive->zone_size_bytes).text);
	else if (drive->sector_bytes > BLOCK_BYTES)
		snprintf(drive->use, sizeof(drive->use),
			 "hidden by Linux: its sectors have %u bytes; format it with 4096 or 512",
			 drive->sector_bytes);
	else
		snprintf(
			drive->use, sizeof(drive->use),
			"hidden by Linux, which does not support its format; look in the kernel's log");
}

static void explain_disk(const char *name, dev_t number, struct drive_summary *drive)
{
	identity_read(number, &drive->identity);
	snprintf(
		drive->use, sizeof(drive->use), "%s",
		sysfs_named_number(name, "removable")
			? "has no medium"
			: "Linux gives it no size, as with 520-byte sectors or uneven zones; look in the kernel's log");
}

/* Ends the search when memory runs out. */
static bool add_if_hidden(const char *name, dev_t number, void *context)
{
	struct listing *const listing = context;
	struct drive_summary drive = { .kind = DEVICE_QLC }, *larger;

	if (!(is_namespace(name) || text_starts_with(name, "sd")) ||
	    sysfs_named_number(name, "partition") ||
	    (sysfs_named_number(name, "size") && !sysfs_named_number(name, "hidden")))
		return false;
	snprintf(drive.path, sizeof(drive.path), "/dev/%.48s", name);
	if (is_namespace(name))
		explain_namespace(name, &drive);
	else
		explain_disk(name, number, &drive);
	larger = reallocarray(listing->drives, listing->count + 1, sizeof(drive));
	if (!larger)
		return true;
	listing->drives = larger;
	listing->drives[listing->count++] = drive;
	return false;
}

static int list_hidden(void *listing)
{
	return sysfs_any_device(add_if_hidden, listing);
}

void scan_list_hidden(struct drive_summary **drives, uint32_t *count)
{
	struct listing listing = { 0 };

	loop_offload(list_hidden, &listing);
	*drives = listing.drives;
	*count = listing.count;
}
