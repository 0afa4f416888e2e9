#include "device/identity.h"

#include <ctype.h>
#include <stdlib.h>
#include <string.h>

#include "device/sysfs.h"
#include "util/text.h"

#define PAGE_HEADER_BYTES 4
#define SERIAL_PAGE 0x80

static bool is_map(dev_t number)
{
	char uuid[8];

	return sysfs_text(number, "dm/uuid", uuid, sizeof(uuid)) &&
	       text_starts_with(uuid, "mpath-");
}

/* kpartx makes a map's partitions as devices of their own. Returns 0 for any other device. */
static uint32_t partition_of_map(dev_t number)
{
	char uuid[32], *rest;

	if (!sysfs_text(number, "dm/uuid", uuid, sizeof(uuid)) || !text_starts_with(uuid, "part"))
		return 0;

	const unsigned long partition = strtoul(uuid + strlen("part"), &rest, 10);

	return text_starts_with(rest, "-mpath-") ? (uint32_t)partition : 0;
}

static bool take_any(const char *name, dev_t number, void *found)
{
	(void)name;
	*(dev_t *)found = number;
	return true;
}

static bool take_map(const char *name, dev_t number, void *found)
{
	return is_map(number) && take_any(name, number, found);
}

/* A map that has lost all its paths gives itself. */
static dev_t beneath(dev_t number)
{
	sysfs_any_relative(number, "slaves", take_any, &number);
	return number;
}

/* SATA and SAS disks give it in a page of vital product data, padded at either end. */
static void read_serial_page(dev_t disk, char *serial, size_t serial_bytes)
{
	uint8_t page[256];
	const size_t bytes = sysfs_bytes(disk, "device/vpd_pg80", page, sizeof(page));
	size_t length = 0;

	if (bytes < PAGE_HEADER_BYTES || page[1] != SERIAL_PAGE)
		return;

	const size_t end = min_u64(bytes, PAGE_HEADER_BYTES + (page[2] << 8 | page[3]));

	for (size_t i = PAGE_HEADER_BYTES; i < end && length + 1 < serial_bytes; i++)
		if (isgraph(page[i]) || (length && page[i] == ' '))
			serial[length++] = (char)page[i];
	while (length && serial[length - 1] == ' ')
		length--;
	serial[length] = '\0';
}

static bool has_unique_form(const char *wwid)
{
	static const char *const forms[] = { "naa.", "eui.", "uuid.", "nvme." };

	for (size_t i = 0; i < ARRAY_COUNT(forms); i++)
		if (text_starts_with(wwid, forms[i]))
			return true;
	return false;
}

static void read_names(dev_t disk, struct drive_identity *identity)
{
	sysfs_text(disk, "device/model", identity->model, sizeof(identity->model));
	if (!sysfs_text(disk, "device/serial", identity->serial, sizeof(identity->serial)) &&
	    !sysfs_text(disk, "serial", identity->serial, sizeof(identity->serial)))
		read_serial_page(disk, identity->serial, sizeof(identity->serial));
	if (!sysfs_text(disk, "wwid", identity->wwid, sizeof(identity->wwid)))
		sysfs_text(disk, "device/wwid", identity->wwid, sizeof(identity->wwid));
	identity->wwid_is_unique = has_unique_form(identity->wwid) && !sysfs_is_on_usb(disk);
	identity->disk_bytes = sysfs_number(disk, "size") * SYSFS_SECTOR_BYTES;
}

void identity_read(dev_t number, struct drive_identity *identity)
{
	const uint32_t mapped_partition = partition_of_map(number);
	const dev_t whole = mapped_partition ? beneath(number) : sysfs_whole_drive(number);

	*identity = (struct drive_identity){
		.partition = mapped_partition ?: (uint32_t)sysfs_number(number, "partition"),
		.through_map = is_map(whole),
	};
	if (identity->through_map)
		identity->map = whole;
	else
		sysfs_any_relative(whole, "holders", take_map, &identity->map);
	read_names(identity->through_map ? beneath(whole) : whole, identity);
}

/* Some firmware gives every drive one WWID, so the serial number and the size must agree too. */
bool identity_same_disk(const struct drive_identity *a, const struct drive_identity *b)
{
	if (a->map && a->map == b->map)
		return true;
	return a->wwid_is_unique && b->wwid_is_unique && strcmp(a->wwid, b->wwid) == 0 &&
	       strcmp(a->serial, b->serial) == 0 && a->disk_bytes == b->disk_bytes;
}
