#include "device/drive_probe.h"

#include <fcntl.h>
#include <string.h>
#include <unistd.h>

#include "device/geometry.h"
#include "device/host.h"
#include "device/lock.h"
#include "device/nvme.h"
#include "device/sysfs.h"
#include "device/zoned.h"
#include "util/log.h"

/* The kernel builds direct I/O from units of 256 pages, and may reorder those. */
#define MAX_UNSPLIT_BLOCKS 256

static int open_once(const struct drive_probe *probe, const char *path, int flags)
{
	if (!probe->geometry.software_zones)
		return zoned_open(path, flags);

	const int fd = open(path, flags);

	return fd < 0 ? -errno : fd;
}

/* Even to peek: a pool would otherwise be looked for by a path that it can never hold. */
static int refuse_path_of_map(dev_t number, const char *path, struct error *error)
{
	struct drive_identity identity;
	char name[128];

	identity_read(number, &identity);
	if (!identity_is_under_map(&identity))
		return 0;
	sysfs_text(identity.map, "dm/name", name, sizeof(name));
	return error_set(error, -EBUSY,
			 "%s is in use as a path of /dev/mapper/%s; give that instead", path, name);
}

static int claim(struct drive_probe *probe, const char *path, enum device_access access,
		 const struct drive_summary *summary, struct error *error)
{
	const int flags = O_DIRECT | O_CLOEXEC | (access == DEVICE_READ_WRITE ? O_RDWR : O_RDONLY) |
			  (access == DEVICE_PEEK ? 0 : O_EXCL);
	struct lock_wait wait = { 0 };

	if (refuse_path_of_map(probe->number, path, error))
		return -EBUSY;
	if (summary->claimed && access != DEVICE_PEEK)
		return error_set(error, -EBUSY,
				 "%s is in use (%s); release it first, or choose another device",
				 path, summary->use);
	if (access == DEVICE_READ_WRITE && summary->read_only)
		return host_explain_open(path, -EROFS, error);
	if (access != DEVICE_PEEK)
		other_paths_release_orphans();
	while ((probe->fd = open_once(probe, path, flags)) == -EBUSY)
		if (lock_pause(&wait, path, error))
			return -EBUSY;
	if (probe->fd < 0)
		return host_explain_open(path, probe->fd, error);
	if (access != DEVICE_PEEK)
		lock_sign(probe->fd);
	return 0;
}

static uint32_t choose_write_unit_blocks(const struct drive_probe *probe, dev_t whole)
{
	uint64_t bytes = nvme_drive_write_unit_bytes(probe->fd);

	/* The kernel's copy of the same figure, which anyone may read. */
	if (!bytes)
		bytes = sysfs_number(whole, sysfs_number(whole, "nsid")
						    ? "queue/minimum_io_size"
						    : "queue/physical_block_size");
	if (!is_power_of_two(bytes))
		return 1;
	return (uint32_t)clamp_u64(bytes / BLOCK_BYTES, 1, DEVICE_MAX_WRITE_UNIT_BLOCKS);
}

static void measure_conventional(struct drive_probe *probe, const struct drive_summary *summary)
{
	struct device device = { .geometry = probe->geometry };
	const dev_t whole = sysfs_whole_drive(probe->number);

	device_set_software_zones(
		&device, geometry_default_zone_blocks(DEVICE_QLC, device.geometry.size_blocks));
	probe->geometry = device.geometry;
	probe->geometry.write_unit_blocks = choose_write_unit_blocks(probe, whole);
	probe->discards = !summary->rotational && sysfs_number(whole, "queue/discard_max_bytes");
}

/* Any block may be a segment of its own in memory. */
static uint32_t find_unsplit_blocks(dev_t number)
{
	const uint64_t blocks =
		min_u64(sysfs_number(number, "queue/max_sectors_kb") * KIB / BLOCK_BYTES,
			sysfs_number(number, "queue/max_segments"));

	return (uint32_t)clamp_u64(blocks, 1, MAX_UNSPLIT_BLOCKS);
}

static int measure(struct drive_probe *probe, const char *path, const struct drive_summary *summary,
		   struct error *error)
{
	int result = 0;

	if (max_u64(summary->sector_bytes,
		    sysfs_number(probe->number, "queue/zone_write_granularity")) > BLOCK_BYTES)
		return error_set(
			error, -ENOTSUP,
			"%s cannot write 4096 bytes at a time; format it with smaller sectors, or choose another device",
			path);
	if (probe->geometry.software_zones) {
		measure_conventional(probe, summary);
	} else {
		probe->unsplit_blocks = find_unsplit_blocks(probe->number);
		result = zoned_measure(probe->fd, nvme_drive_zone_limit(probe->fd),
				       &probe->geometry);
	}
	if (result)
		return error_set(error, result,
				 "cannot read the zones of %s: %s; look in the kernel's log", path,
				 strerror(-result));
	if (probe->geometry.zone_count < GEOMETRY_MIN_ZONES)
		return error_set(error, -ENOSPC,
				 "%s is too small to hold %d zones; choose a larger device", path,
				 GEOMETRY_MIN_ZONES);
	return 0;
}

static void warn_if_misaligned(const struct drive_probe *probe, const char *path)
{
	const uint64_t unit_bytes = probe->geometry.write_unit_blocks * BLOCK_BYTES;

	if (sysfs_number(probe->number, "start") * 512 % unit_bytes)
		log_warning(
			"%s does not start at a multiple of the drive's write unit, %u KiB, so writes will be slow; align the partition to 1 MiB",
			path, (uint32_t)(unit_bytes / KIB));
}

static void look_for_appends(struct drive_probe *probe, const char *path)
{
	const char *const obstacle =
		passthrough_open(&probe->passthrough, probe->fd, probe->number);

	probe->geometry.appends = !obstacle;
	if (obstacle)
		log_debug("%s cannot take Zone Append: %s", path, obstacle);
}

/* Elsewhere the kernel would stand in with a flush, whose failure would pass for the write's. */
static bool has_fua(dev_t whole)
{
	char cache[32];

	return sysfs_number(whole, "queue/fua") ||
	       (sysfs_text(whole, "queue/write_cache", cache, sizeof(cache)) &&
		strcmp(cache, "write through") == 0);
}

static int open_and_measure(struct drive_probe *probe, const char *path, enum device_access access,
			    struct error *error)
{
	struct drive_summary summary;
	struct stat status;
	int result;

	if (stat(path, &status))
		return host_explain_open(path, -errno, error);
	if (!sysfs_summarize(status.st_rdev, &summary))
		return host_explain_open(path, -ENXIO, error);
	*probe = (struct drive_probe){
		.number = status.st_rdev,
		.passthrough.fd = -1,
		.sequence = sysfs_number(sysfs_whole_drive(status.st_rdev), "diskseq"),
		.geometry = {
			.kind = summary.kind,
			.software_zones = !summary.zone_size_bytes,
			.size_blocks = summary.size_bytes / BLOCK_BYTES,
			.write_unit_blocks = 1,
			.sector_bytes = summary.sector_bytes,
			.fua = has_fua(sysfs_whole_drive(status.st_rdev)),
		},
	};
	result = claim(probe, path, access, &summary, error);
	if (result)
		return result;
	if (access != DEVICE_PEEK)
		result = other_paths_hold(&probe->other_paths, probe->number, path, error);
	result = result ?: measure(probe, path, &summary, error);
	if (result)
		drive_probe_close(probe);
	else if (access == DEVICE_READ_WRITE)
		warn_if_misaligned(probe, path);
	if (!result && access == DEVICE_READ_WRITE && summary.kind == DEVICE_ZNS)
		look_for_appends(probe, path);
	return result;
}

/* Whatever was concluded from attributes that could not be read is void. */
int drive_probe_open(struct drive_probe *probe, const char *path, enum device_access access,
		     struct error *error)
{
	sysfs_take_shortage();

	const int result = open_and_measure(probe, path, access, error);
	const int shortage = sysfs_take_shortage();

	if (!shortage)
		return result;
	if (!result)
		drive_probe_close(probe);
	return host_explain_open(path, shortage, error);
}

void drive_probe_close(struct drive_probe *probe)
{
	other_paths_release(&probe->other_paths);
	passthrough_close(&probe->passthrough);
	if (probe->geometry.software_zones)
		close(probe->fd);
	else
		zoned_close(probe->fd);
}

bool drive_probe_gone(const struct drive_probe *probe)
{
	return lseek(probe->fd, 0, SEEK_END) == 0 || sysfs_is_gone(probe->number, probe->sequence);
}
