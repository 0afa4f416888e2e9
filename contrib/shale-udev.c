/* What 90-shale.rules asks about a device. It prints udev properties, and exits with 1 for none. */
#include <fcntl.h>
#include <inttypes.h>
#include <limits.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>
#include <uuid/uuid.h>

#include "device/sysfs.h"
#include "format/label.h"
#include "util/files.h"

#define EXIT_USAGE 2
#define PROPERTIES_MAX_BYTES 4096

static void print_encoded(const char *key, const char *value)
{
	printf("%s=%s\n%s_ENC=%s\n", key, value, key, value);
}

static void print_uuid(const char *key, const struct uuid *uuid)
{
	char text[UUID_STR_LEN];

	uuid_unparse_lower(uuid->bytes, text);
	print_encoded(key, text);
}

/* The daemon writes past the page cache, so this reads past it. */
static bool read_first_block(const char *path, void *block)
{
	const int fd = open(path, O_RDONLY | O_DIRECT | O_NONBLOCK | O_CLOEXEC);
	const bool whole = fd >= 0 && pread(fd, block, BLOCK_BYTES, 0) == BLOCK_BYTES;

	if (fd >= 0)
		close(fd);
	return whole;
}

/* As libblkid describes a member of md or ZFS. The usage "raid" keeps it out of /dev/disk/by-uuid.
 */
static bool describe_member(const char *path)
{
	_Alignas(BLOCK_BYTES) uint8_t block[BLOCK_BYTES];
	struct block_address address;
	struct label label;
	uint32_t version;

	if (!read_first_block(path, block) ||
	    block_inspect(block, &address, &version) != BLOCK_LABEL)
		return false;
	printf("ID_FS_TYPE=shale_member\nID_FS_USAGE=raid\nID_FS_VERSION=%" PRIu32 "\n", version);
	print_uuid("ID_FS_UUID", &address.pool);
	if (version == FORMAT_VERSION && !label_decode(&label, block)) {
		print_encoded("ID_FS_LABEL", label.pool_name);
		print_uuid("ID_FS_UUID_SUB", &label.device);
	}
	return true;
}

/* Prints SHALE_COPY of the first copy among the device and those under it. */
static bool describe_copy(const char *name, dev_t number, void *context)
{
	const dev_t whole = sysfs_whole_drive(number);
	char path[PATH_MAX], *properties = NULL;
	struct drive_summary drive;
	const char *line = NULL;
	size_t length;

	(void)name;
	if (!sysfs_summarize(whole, &drive))
		return false;
	snprintf(path, sizeof(path), "/run/shale/udev/%s-%" PRIu64, basename(drive.path),
		 sysfs_number(whole, "diskseq"));
	if (!files_read(path, PROPERTIES_MAX_BYTES, &properties, &length))
		line = strstr(properties, "SHALE_COPY=");
	if (line)
		printf("%.*s\n", (int)strcspn(line, "\n"), line);

	const bool found = line != NULL;

	free(properties);
	return found || sysfs_any_relative(whole, "slaves", describe_copy, context);
}

int main(int argc, char **argv)
{
	struct stat status;

	if (argc == 3 && strcmp(argv[1], "member") == 0)
		return !describe_member(argv[2]);
	if (argc == 3 && strcmp(argv[1], "beneath") == 0)
		return stat(argv[2], &status) || !describe_copy(NULL, status.st_rdev, NULL);
	fputs("Usage: shale-udev member|beneath DEVICE\n", stderr);
	return EXIT_USAGE;
}
