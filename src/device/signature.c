#include "device/signature.h"

#include <blkid/blkid.h>
#include <fcntl.h>
#include <stdio.h>
#include <string.h>
#include <unistd.h>

/* More than any format keeps; an end for a drive that takes writes and forgets them. */
#define MAX_SIGNATURES 64

/* libblkid's transfers are not aligned, so it gets a descriptor of its own, without O_DIRECT. */
static blkid_probe open_probe(int fd, int flags, uint64_t offset_bytes, uint64_t bytes)
{
	char path[32];
	blkid_probe probe;

	snprintf(path, sizeof(path), "/proc/self/fd/%d", fd);
	fd = open(path, flags | O_CLOEXEC);
	if (fd < 0)
		return NULL;
	probe = blkid_new_probe();
	if (!probe ||
	    blkid_probe_set_device(probe, fd, (blkid_loff_t)offset_bytes, (blkid_loff_t)bytes)) {
		blkid_free_probe(probe);
		close(fd);
		return NULL;
	}
	blkid_probe_enable_superblocks(probe, true);
	blkid_probe_set_superblocks_flags(probe, BLKID_SUBLKS_TYPE | BLKID_SUBLKS_USAGE |
							 BLKID_SUBLKS_MAGIC | BLKID_SUBLKS_BADCSUM);
	blkid_probe_enable_partitions(probe, true);
	blkid_probe_set_partitions_flags(probe, BLKID_PARTS_MAGIC | BLKID_PARTS_FORCE_GPT);
	return probe;
}

static void close_probe(blkid_probe probe)
{
	const int fd = blkid_probe_get_fd(probe);

	blkid_free_probe(probe);
	close(fd);
}

static const char *value_of(blkid_probe probe, const char *name)
{
	const char *value;

	return blkid_probe_lookup_value(probe, name, &value, NULL) ? NULL : value;
}

/* "An xfs" and "an LVM2_member", but "a swap": some names are spoken letter by letter. */
static const char *article_for(const char *name)
{
	static const char *const spelled[] = { "xfs", "f2fs", "ntfs", "hfs", "hpfs", "LVM" };

	for (size_t i = 0; i < ARRAY_COUNT(spelled); i++)
		if (strncmp(name, spelled[i], strlen(spelled[i])) == 0)
			return "an";
	return strchr("aeio", name[0]) ? "an" : "a";
}

static bool describe(blkid_probe probe, char *phrase, size_t phrase_bytes)
{
	const char *const usage = value_of(probe, "USAGE");
	const char *name = value_of(probe, "TYPE");
	const char *noun = usage && strcmp(usage, "filesystem") == 0 ? "filesystem" : "signature";

	if (!name) {
		name = value_of(probe, "PTTYPE");
		noun = "partition table";
	}
	if (name)
		snprintf(phrase, phrase_bytes, "%s %s %s", article_for(name), name, noun);
	return name != NULL;
}

int signature_find(int fd, uint64_t offset_bytes, uint64_t bytes, char *phrase, size_t phrase_bytes)
{
	blkid_probe probe = open_probe(fd, O_RDONLY, offset_bytes, bytes);
	int step;

	if (!probe)
		return -EIO;
	do
		step = blkid_do_probe(probe);
	while (step == 0 && !describe(probe, phrase, phrase_bytes));
	close_probe(probe);
	return step < 0 ? -EIO : step == 0;
}

int signature_erase(int fd, uint64_t offset_bytes, uint64_t bytes)
{
	blkid_probe probe = open_probe(fd, O_RDWR, offset_bytes, bytes);
	int step = 0;

	if (!probe)
		return -EIO;
	for (int i = 0; i < MAX_SIGNATURES && step == 0; i++) {
		step = blkid_do_probe(probe);
		if (step == 0 && blkid_do_wipe(probe, false))
			step = -1;
	}
	if (fsync(blkid_probe_get_fd(probe)))
		step = -1;
	close_probe(probe);
	return step == 1 ? 0 : -EIO;
}
