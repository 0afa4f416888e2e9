#include "device/sysfs.h"

#include <ctype.h>
#include <dirent.h>
#include <limits.h>
#include <mntent.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#include "device/open.h"
#include "util/text.h"

#define MAX_STACK_DEPTH 8

static const char *root_folder = "/sys";
static _Thread_local int shortage;

static void note_failure(void)
{
	if (device_is_shortage(-errno))
		shortage = -errno;
}

int sysfs_take_shortage(void)
{
	const int result = shortage;

	shortage = 0;
	return result;
}

void sysfs_use_root(const char *folder)
{
	root_folder = folder;
}

static const char *path_of(dev_t number, const char *attribute, char path[PATH_MAX])
{
	snprintf(path, PATH_MAX, "%s/dev/block/%u:%u/%s", root_folder, major(number), minor(number),
		 attribute);
	return path;
}

static const char *named_path_of(const char *name, const char *attribute, char path[PATH_MAX])
{
	snprintf(path, PATH_MAX, "%s/class/block/%s/%s", root_folder, name, attribute);
	return path;
}

bool sysfs_exists(dev_t number)
{
	char path[PATH_MAX];

	return !access(path_of(number, "size", path), F_OK) || errno != ENOENT;
}

static size_t read_bytes(const char *path, void *bytes, size_t most_bytes)
{
	FILE *const file = fopen(path, "re");
	size_t length = 0;

	if (file) {
		length = fread(bytes, 1, most_bytes, file);
		fclose(file);
	} else {
		note_failure();
	}
	return length;
}

static bool read_text(const char *path, char *text, size_t text_bytes)
{
	size_t end = read_bytes(path, text, text_bytes - 1), start = 0;

	while (end && isspace((unsigned char)text[end - 1]))
		end--;
	while (start < end && isspace((unsigned char)text[start]))
		start++;
	memmove(text, text + start, end - start);
	text[end - start] = '\0';
	return end > start;
}

static uint64_t read_number(const char *path)
{
	char text[32];

	read_text(path, text, sizeof(text));
	return strtoull(text, NULL, 10);
}

/* Of a "dev" attribute. Returns 0 if there is none. */
static dev_t read_device_number(const char *path)
{
	char text[32], *colon;

	read_text(path, text, sizeof(text));

	const unsigned long major_number = strtoul(text, &colon, 10);

	return *colon == ':' ? makedev(major_number, strtoul(colon + 1, NULL, 10)) : 0;
}

size_t sysfs_bytes(dev_t number, const char *attribute, void *bytes, size_t most_bytes)
{
	char path[PATH_MAX];

	return read_bytes(path_of(number, attribute, path), bytes, most_bytes);
}

bool sysfs_text(dev_t number, const char *attribute, char *text, size_t text_bytes)
{
	char path[PATH_MAX];

	return read_text(path_of(number, attribute, path), text, text_bytes);
}

uint64_t sysfs_number(dev_t number, const char *attribute)
{
	char path[PATH_MAX];

	return read_number(path_of(number, attribute, path));
}

bool sysfs_named_text(const char *name, const char *attribute, char *text, size_t text_bytes)
{
	char path[PATH_MAX];

	return read_text(named_path_of(name, attribute, path), text, text_bytes);
}

uint64_t sysfs_named_number(const char *name, const char *attribute)
{
	char path[PATH_MAX];

	return read_number(named_path_of(name, attribute, path));
}

bool sysfs_is_offline(dev_t number)
{
	static const char *const final_states[] = {
		"offline", "transport-offline", "cancel",	    "deleted", /* SCSI */
		"dead",	   "deleting",		"deleting (no IO)",	       /* NVMe */
	};
	char state[32];

	sysfs_text(sysfs_whole_drive(number), "device/state", state, sizeof(state));
	for (size_t i = 0; i < ARRAY_COUNT(final_states); i++)
		if (strcmp(state, final_states[i]) == 0)
			return true;
	return false;
}

bool sysfs_is_gone(dev_t number, uint64_t sequence)
{
	/* This needs no descriptor, so a shortage of those cannot pass for a lost drive. */
	if (!sysfs_exists(number))
		return true;

	const uint64_t now = sysfs_number(sysfs_whole_drive(number), "diskseq");

	return (now && now != sequence) || sysfs_is_offline(number);
}

bool sysfs_is_on_usb(dev_t number)
{
	char link[PATH_MAX], folder[PATH_MAX];

	return realpath(path_of(number, ".", link), folder) && strstr(folder, "/usb");
}

bool sysfs_nvme_generic_path(dev_t number, char *path, size_t path_bytes)
{
	static const char prefix[] = "/nvme";
	char link[PATH_MAX], folder[PATH_MAX];
	const char *const name =
		realpath(path_of(number, ".", link), folder) ? strrchr(folder, '/') : NULL;

	return name && strncmp(name, prefix, strlen(prefix)) == 0 &&
	       (size_t)snprintf(path, path_bytes, "/dev/ng%s", name + strlen(prefix)) < path_bytes;
}

bool sysfs_share_parent(dev_t number, dev_t character_number)
{
	char path[PATH_MAX];
	struct stat ours, theirs;

	if (stat(path_of(number, "device", path), &ours))
		return false;
	snprintf(path, sizeof(path), "%s/dev/char/%u:%u/device", root_folder,
		 major(character_number), minor(character_number));
	return !stat(path, &theirs) && ours.st_ino == theirs.st_ino;
}

/* Follows a folder such as ".." or "holders/dm-0" to that device. Returns 0 if it is none. */
static dev_t follow(dev_t number, const char *folder)
{
	char attribute[2 * NAME_MAX], path[PATH_MAX];

	snprintf(attribute, sizeof(attribute), "%s/dev", folder);
	return read_device_number(path_of(number, attribute, path));
}

bool sysfs_any_device(sysfs_visit_fn *test, void *context)
{
	char path[PATH_MAX];
	DIR *const entries = opendir(named_path_of(".", "", path));
	const struct dirent *entry;
	bool found = false;

	if (!entries) {
		note_failure();
		return false;
	}
	while (!found && (entry = readdir(entries)))
		found = entry->d_name[0] != '.' &&
			test(entry->d_name,
			     read_device_number(named_path_of(entry->d_name, "dev", path)),
			     context);
	closedir(entries);
	return found;
}

bool sysfs_any_relative(dev_t number, const char *folder, sysfs_visit_fn *test, void *context)
{
	char path[PATH_MAX], entry_folder[NAME_MAX + 32];
	DIR *const entries = opendir(path_of(number, folder, path));
	const struct dirent *entry;
	bool found = false;

	if (!entries) {
		note_failure();
		return false;
	}
	while (!found && (entry = readdir(entries))) {
		snprintf(entry_folder, sizeof(entry_folder), "%s/%s", folder, entry->d_name);

		const dev_t relative = entry->d_name[0] == '.' ? 0 : follow(number, entry_folder);

		found = relative && test(entry->d_name, relative, context);
	}
	closedir(entries);
	return found;
}

dev_t sysfs_whole_drive(dev_t number)
{
	return sysfs_number(number, "partition") ? follow(number, "..") : number;
}

static bool read_name(dev_t number, char *name, size_t name_bytes)
{
	char text[512];
	const char *start;

	sysfs_text(number, "uevent", text, sizeof(text));
	start = strstr(text, "DEVNAME=");
	if (!start)
		return false;
	start += strlen("DEVNAME=");
	snprintf(name, name_bytes, "%.*s", (int)strcspn(start, "\n"), start);
	return true;
}

bool sysfs_loop_file(dev_t number, struct stat *file, uint64_t *offset_bytes)
{
	char path[PATH_MAX];

	*offset_bytes = sysfs_number(number, "loop/offset");
	return sysfs_text(number, "loop/backing_file", path, sizeof(path)) && !stat(path, file);
}

static bool rests_on_export(const char *unused, dev_t number, void *context)
{
	uint32_t depth = *(const uint32_t *)context + 1;
	const dev_t whole = sysfs_whole_drive(number);
	uint64_t offset_bytes;
	struct stat file;
	char name[32];

	(void)unused;
	if (depth > MAX_STACK_DEPTH || !read_name(whole, name, sizeof(name)))
		return false;
	if (text_starts_with(name, "ublkb") || text_starts_with(name, "nbd"))
		return true;
	if (sysfs_loop_file(whole, &file, &offset_bytes))
		return rests_on_export(NULL, S_ISBLK(file.st_mode) ? file.st_rdev : file.st_dev,
				       &depth);
	return sysfs_any_relative(whole, "slaves", rests_on_export, &depth);
}

bool sysfs_is_candidate(dev_t number)
{
	static const char *const unfit[] = { "ram", "zram", "sr", "fd" };
	uint32_t depth = 0;
	char name[32];

	if (!read_name(number, name, sizeof(name)) || !sysfs_number(number, "size") ||
	    sysfs_number(number, "hidden"))
		return false;
	for (size_t i = 0; i < ARRAY_COUNT(unfit); i++)
		if (text_starts_with(name, unfit[i]))
			return false;
	return !rests_on_export(NULL, number, &depth);
}

static bool names_device(const char *path, dev_t number)
{
	struct stat status;

	return text_starts_with(path, "/dev/") && !stat(path, &status) && S_ISBLK(status.st_mode) &&
	       status.st_rdev == number;
}

/* /proc/swaps is close enough to a mount table to be read as one. */
static bool find_in_table(const char *table, dev_t number, char *folder, size_t folder_bytes)
{
	FILE *const file = setmntent(table, "re");
	char line[2 * PATH_MAX];
	struct mntent entry;
	bool found = false;

	if (!file) {
		note_failure();
		return false;
	}
	while (!found && getmntent_r(file, &entry, line, sizeof(line)))
		found = names_device(entry.mnt_fsname, number);
	if (found)
		snprintf(folder, folder_bytes, "%s", entry.mnt_dir);
	endmntent(file);
	return found;
}

static bool note_holder(const char *name, dev_t number, void *context)
{
	struct drive_summary *const drive = context;

	(void)number;
	snprintf(drive->use, sizeof(drive->use), "part of %.64s", name);
	return true;
}

static bool find_claim(dev_t number, struct drive_summary *drive)
{
	char folder[96];
	struct stat root;

	/* The table may call the root's device by a name that does not exist. */
	if (!stat("/", &root) && root.st_dev == number)
		snprintf(drive->use, sizeof(drive->use), "mounted on /");
	else if (find_in_table("/proc/self/mounts", number, folder, sizeof(folder)))
		snprintf(drive->use, sizeof(drive->use), "mounted on %s", folder);
	else if (find_in_table("/proc/swaps", number, folder, sizeof(folder)))
		snprintf(drive->use, sizeof(drive->use), "used as swap");
	else
		return sysfs_any_relative(number, "holders", note_holder, drive);
	return true;
}

static bool note_claimed_partition(const char *name, dev_t number, void *context)
{
	struct drive_summary *const drive = context;
	struct drive_summary partition = { 0 };

	/* A drive's folder also links to its controller, whose number is no block device's. */
	if (!text_starts_with(name, drive->path + strlen("/dev/")) ||
	    !find_claim(number, &partition))
		return false;
	snprintf(drive->use, sizeof(drive->use), "partition %.32s is %.112s", name, partition.use);
	return true;
}

static enum device_kind zoned_kind(const char *name, bool rotational)
{
	if (text_starts_with(name, "nvme"))
		return DEVICE_ZNS;
	return text_starts_with(name, "sd") || rotational ? DEVICE_SMR : DEVICE_ZNS;
}

bool sysfs_summarize(dev_t number, struct drive_summary *drive)
{
	const dev_t whole = sysfs_whole_drive(number);
	char name[48], zoned[32];

	if (!read_name(number, name, sizeof(name)))
		return false;
	*drive = (struct drive_summary){
		.kind = DEVICE_QLC,
		.partition = whole != number,
		.rotational = sysfs_number(whole, "queue/rotational"),
		.read_only = sysfs_number(number, "ro"),
		.size_bytes = sysfs_number(number, "size") * SYSFS_SECTOR_BYTES,
		.sector_bytes = (uint32_t)sysfs_number(whole, "queue/logical_block_size"),
	};
	snprintf(drive->path, sizeof(drive->path), "/dev/%s", name);
	if (sysfs_text(number, "queue/zoned", zoned, sizeof(zoned)) && strcmp(zoned, "none") != 0) {
		drive->kind = zoned_kind(name, drive->rotational);
		drive->zone_size_bytes =
			sysfs_number(number, "queue/chunk_sectors") * SYSFS_SECTOR_BYTES;
	}
	drive->claimed = find_claim(number, drive) ||
			 sysfs_any_relative(number, ".", note_claimed_partition, drive);
	return true;
}
