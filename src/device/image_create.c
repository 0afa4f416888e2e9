/* Turns a user's options into an image file. */
#include <fcntl.h>
#include <inttypes.h>
#include <libgen.h>
#include <limits.h>
#include <stdio.h>
#include <string.h>
#include <sys/resource.h>
#include <unistd.h>

#include "device/geometry.h"
#include "device/image_header.h"
#include "device/open.h"

#define QLC_WRITE_UNIT_BYTES (64 * KIB)
#define ZNS_MAX_ACTIVE 14
#define SMR_MAX_OPEN 128

static bool is_zoned(enum device_kind kind)
{
	return kind == DEVICE_ZNS || kind == DEVICE_SMR;
}

static int check_options_apply(const struct image_options *options, struct error *error)
{
	const char *const kind = device_kind_name(options->kind);

	if (options->kind >= DEVICE_KINDS)
		return error_set(error, -EINVAL, "unknown kind; choose cache, qlc, zns or smr");
	if (!is_zoned(options->kind) && options->zone_capacity_bytes)
		return error_set(
			error, -EINVAL,
			"a %s image has no zone capacity; leave that out, or choose zns or smr",
			kind);
	if (!is_zoned(options->kind) && options->max_active)
		return error_set(
			error, -EINVAL,
			"a %s image has no limit on active zones; leave that out, or choose zns or smr",
			kind);
	if (options->kind != DEVICE_QLC && options->write_unit_bytes > BLOCK_BYTES)
		return error_set(error, -EINVAL,
				 "a %s image has no write unit; leave that out, or choose qlc",
				 kind);
	return 0;
}

static int choose_units(const struct image_options *options, struct device_geometry *geometry,
			struct error *error)
{
	uint64_t unit_bytes = options->write_unit_bytes;

	if (!unit_bytes)
		unit_bytes = options->kind == DEVICE_QLC ? QLC_WRITE_UNIT_BYTES : BLOCK_BYTES;
	if (!is_power_of_two(unit_bytes) || unit_bytes < BLOCK_BYTES ||
	    unit_bytes > DEVICE_MAX_WRITE_UNIT_BLOCKS * BLOCK_BYTES)
		return error_set(error, -EINVAL,
				 "a write unit of %" PRIu64
				 " bytes is not possible; choose a power of two from 4K to %zuK",
				 unit_bytes, DEVICE_MAX_WRITE_UNIT_BLOCKS * BLOCK_BYTES / 1024);
	geometry->write_unit_blocks = (uint32_t)(unit_bytes / BLOCK_BYTES);
	geometry->sector_bytes = options->sector_bytes ? options->sector_bytes : BLOCK_BYTES;
	if (geometry->sector_bytes != 512 && geometry->sector_bytes != BLOCK_BYTES)
		return error_set(error, -EINVAL,
				 "a sector size of %u bytes is not possible; choose 512 or 4096",
				 geometry->sector_bytes);
	return 0;
}

static uint64_t default_zone_bytes(const struct image_options *options)
{
	uint64_t bytes = IMAGE_MIN_ZONE_BYTES;

	if (!options->zone_capacity_bytes)
		return BLOCK_BYTES * geometry_default_zone_blocks(
					     options->kind, options->size_bytes / BLOCK_BYTES);
	while (bytes < min_u64(options->zone_capacity_bytes, IMAGE_MAX_ZONE_BYTES))
		bytes *= 2;
	return bytes;
}

static int count_zones(struct device_geometry *geometry, struct error *error)
{
	const uint64_t count = geometry->size_blocks / geometry->zone_size_blocks;
	const uint64_t zone_kib = geometry->zone_size_blocks * BLOCK_BYTES / KIB;

	if (count < GEOMETRY_MIN_ZONES)
		return error_set(error, -EINVAL,
				 "the size is too small to hold %d zones of %" PRIu64
				 "K; choose a larger size or smaller zones",
				 GEOMETRY_MIN_ZONES, zone_kib);
	if (count > IMAGE_MAX_ZONES)
		return error_set(error, -EINVAL,
				 "the size gives more than %u zones of %" PRIu64
				 "K; choose a smaller size or larger zones",
				 IMAGE_MAX_ZONES, zone_kib);
	geometry->zone_count = (uint32_t)count;
	return 0;
}

static int choose_zones(const struct image_options *options, struct device_geometry *geometry,
			struct error *error)
{
	const uint64_t bytes =
		options->zone_size_bytes ? options->zone_size_bytes : default_zone_bytes(options);
	const uint64_t capacity_bytes =
		options->zone_capacity_bytes ? options->zone_capacity_bytes : bytes;
	const uint64_t least_bytes =
		max_u64(IMAGE_MIN_ZONE_BYTES, geometry->write_unit_blocks * BLOCK_BYTES);

	if (bytes < least_bytes || bytes > IMAGE_MAX_ZONE_BYTES || bytes % BLOCK_BYTES ||
	    (geometry->software_zones && !is_power_of_two(bytes)))
		return error_set(
			error, -EINVAL,
			"a zone size of %" PRIu64
			" bytes is not possible; choose a %s from %" PRIu64 "K to %" PRIu64 "G",
			bytes, geometry->software_zones ? "power of two" : "multiple of 4K",
			least_bytes / KIB, IMAGE_MAX_ZONE_BYTES / GIB);
	if (capacity_bytes > bytes || capacity_bytes % BLOCK_BYTES)
		return error_set(
			error, -EINVAL,
			"a zone capacity of %" PRIu64
			" bytes is not possible; choose a multiple of 4K up to the zone size, %" PRIu64
			"K",
			capacity_bytes, bytes / KIB);
	geometry->zone_size_blocks = (uint32_t)(bytes / BLOCK_BYTES);
	geometry->zone_capacity_blocks = (uint32_t)(capacity_bytes / BLOCK_BYTES);
	return count_zones(geometry, error);
}

static int plan_layout(const struct image_options *options, struct image_layout *layout,
		       struct error *error)
{
	struct device_geometry *const geometry = &layout->geometry;
	int result = check_options_apply(options, error);

	*layout = (struct image_layout){ .geometry = {
						 .kind = options->kind,
						 .software_zones = !is_zoned(options->kind),
						 .size_blocks = options->size_bytes / BLOCK_BYTES,
						 .max_active = options->max_active,
					 } };
	if (!result)
		result = choose_units(options, geometry, error);
	if (!result)
		result = choose_zones(options, geometry, error);
	if (is_zoned(options->kind) && !options->max_active && !options->max_active_set)
		geometry->max_active = options->kind == DEVICE_ZNS ? ZNS_MAX_ACTIVE : SMR_MAX_OPEN;
	/* Real disks have about one in a hundred. */
	if (options->kind == DEVICE_SMR)
		layout->conventional_zones = max_u32(2, geometry->zone_count / 100);
	return result;
}

/* The header goes last, so that a file that was cut off part way never passes for an image. */
static int fill_file(int fd, const struct image_layout *layout)
{
	uint8_t header[BLOCK_BYTES];
	struct rlimit limit;
	int result;

	/* The kernel would enforce this limit with a fatal signal. */
	if (!getrlimit(RLIMIT_FSIZE, &limit) && image_file_bytes(layout) > limit.rlim_cur)
		return -EFBIG;
	if (ftruncate(fd, (off_t)image_file_bytes(layout)))
		return -errno;
	/* Moving a write pointer must never need space. */
	result = posix_fallocate(fd, 0, (off_t)image_metadata_bytes(layout));
	if (result)
		return -result;
	image_header_encode(layout, header);
	errno = ENOSPC;
	if (pwrite(fd, header, sizeof(header), 0) != sizeof(header) || fsync(fd))
		return -errno;
	return 0;
}

/* A folder that we may not read, or whose filesystem has no such call, is left to the kernel. */
static int sync_folder_of(const char *path)
{
	char copy[PATH_MAX];
	int fd, result;

	snprintf(copy, sizeof(copy), "%s", path);
	fd = open(dirname(copy), O_RDONLY | O_DIRECTORY | O_CLOEXEC);
	if (fd < 0)
		return 0;
	result = fsync(fd) && errno != EINVAL ? -errno : 0;
	close(fd);
	return result;
}

static int explain_failure(const char *path, int code, struct error *error)
{
	if (code == -EEXIST)
		return error_set(error, code,
				 "%s already exists; choose another name, or remove it first",
				 path);
	if (code == -EFBIG)
		return error_set(
			error, code,
			"cannot create %s: its filesystem, or 'ulimit -f', allows no file so large (ext4 stops at 16 TiB); choose a smaller size, or a folder on XFS or tmpfs",
			path);
	return error_set(
		error, code,
		"cannot create %s: %s; choose a folder that exists, has room and that you may write to",
		path, strerror(-code));
}

int image_create(const char *path, const struct image_options *options, struct error *error)
{
	struct image_layout layout;
	int fd, result = plan_layout(options, &layout, error);

	if (result)
		return result;
	fd = open(path, O_RDWR | O_CREAT | O_EXCL | O_CLOEXEC, 0600);
	if (fd < 0)
		return explain_failure(path, -errno, error);
	result = fill_file(fd, &layout);
	close(fd);
	if (!result)
		result = sync_folder_of(path);
	if (!result)
		return 0;
	unlink(path);
	return explain_failure(path, result, error);
}
