#include "device/zoned.h"

#include <fcntl.h>
#include <libzbd/zbd.h>
#include <pthread.h>

#include "device/geometry.h"

/* libzbd indexes a table of this size by descriptor, unchecked and unlocked. */
#define LIBRARY_DESCRIPTORS 1024

/* More than other threads could take between our count and the library's open(). */
#define SPARE_DESCRIPTORS 128

#define REPORT_BATCH 1024

/* As a length, to the library. */
#define TO_THE_END 0

static pthread_mutex_t table_lock = PTHREAD_MUTEX_INITIALIZER;

/* The library returns either -1 or a negative errno. */
static int error_from(int result)
{
	if (result >= 0)
		return 0;
	if (result < -1)
		return result;
	return errno ? -errno : -EIO;
}

static bool low_descriptors_are_free(void)
{
	int free_count = 0;

	for (int fd = LIBRARY_DESCRIPTORS - 1; fd >= 0 && free_count < SPARE_DESCRIPTORS; fd--)
		free_count += fcntl(fd, F_GETFD) < 0;
	return free_count == SPARE_DESCRIPTORS;
}

int zoned_open(const char *path, int flags)
{
	struct zbd_info info = { 0 };
	int result = -EMFILE;

	pthread_mutex_lock(&table_lock);
	if (low_descriptors_are_free()) {
		errno = 0;
		result = zbd_open(path, flags, &info);
		/* When it cannot query a drive, it returns the descriptor that it has closed. */
		if (result < 0 || !info.nr_zones)
			result = error_from(-1);
	}
	pthread_mutex_unlock(&table_lock);
	return result;
}

void zoned_close(int fd)
{
	pthread_mutex_lock(&table_lock);
	zbd_close(fd);
	pthread_mutex_unlock(&table_lock);
}

/* `count` is never 0, which would be TO_THE_END. */
static int report(int fd, const struct device_geometry *geometry, uint32_t first, uint32_t count,
		  struct zbd_zone *zones)
{
	const off_t zone_bytes = (off_t)(geometry->zone_size_blocks * BLOCK_BYTES);
	unsigned int reported = count;
	const int result = error_from(zbd_report_zones(fd, first * zone_bytes, count * zone_bytes,
						       ZBD_RO_ALL, zones, &reported));

	return !result && reported != count ? -EIO : result;
}

/* Lowers the geometry's capacity to the least in one batch of zones. */
static int measure_batch(int fd, struct device_geometry *geometry, uint32_t first)
{
	struct zbd_zone zones[REPORT_BATCH];
	const uint32_t count = min_u32(REPORT_BATCH, geometry->zone_count - first);
	const int result = report(fd, geometry, first, count, zones);

	for (uint32_t i = 0; i < count && !result; i++)
		if (!zbd_zone_offline(&zones[i]) && zones[i].capacity >= BLOCK_BYTES)
			geometry->zone_capacity_blocks = (uint32_t)min_u64(
				geometry->zone_capacity_blocks, zones[i].capacity / BLOCK_BYTES);
	return result;
}

/*
 * A disk has too many zones to ask about at every look. Most are usable to the end of each, and the
 * gap zones of the others show at the front, in the middle or at the back.
 */
static int find_least_capacity(int fd, struct device_geometry *geometry)
{
	const uint32_t count = geometry->zone_count;
	int result = 0;

	if (geometry->kind == DEVICE_SMR && count > REPORT_BATCH) {
		result = measure_batch(fd, geometry, 0) ?: measure_batch(fd, geometry, count / 2) ?: measure_batch(fd, geometry, count - REPORT_BATCH);
		if (geometry->zone_capacity_blocks == geometry->zone_size_blocks)
			return result;
	}
	for (uint32_t first = 0; first < count && !result; first += REPORT_BATCH)
		result = measure_batch(fd, geometry, first);
	return result;
}

int zoned_measure(int fd, uint32_t own_limit, struct device_geometry *geometry)
{
	struct zbd_info info;

	if (zbd_get_info(fd, &info))
		return -EIO;
	if (!is_power_of_two(info.zone_size) || info.zone_size < BLOCK_BYTES)
		return -ENOTSUP;
	geometry->zone_size_blocks = (uint32_t)(info.zone_size / BLOCK_BYTES);
	geometry->zone_capacity_blocks = geometry->zone_size_blocks;
	geometry->zone_count = (uint32_t)(geometry->size_blocks / geometry->zone_size_blocks);
	geometry->max_active = geometry_lesser_limit(
		own_limit, geometry_lesser_limit(info.max_nr_open_zones, info.max_nr_active_zones));
	return find_least_capacity(fd, geometry);
}

static struct zone_report translate(const struct zbd_zone *zone)
{
	if (zbd_zone_offline(zone))
		return (struct zone_report){ ZONE_OFFLINE, 0 };
	if (zbd_zone_rdonly(zone))
		return (struct zone_report){ ZONE_READ_ONLY, 0 };
	if (zbd_zone_cnv(zone))
		return (struct zone_report){ ZONE_CONVENTIONAL, 0 };
	if (zbd_zone_is_active(zone))
		return (struct zone_report){
			ZONE_ACTIVE, (uint32_t)divide_up(zone->wp - zone->start, BLOCK_BYTES)
		};
	return (struct zone_report){ zbd_zone_empty(zone) ? ZONE_EMPTY : ZONE_FULL, 0 };
}

static int report_range(int fd, const struct device_io *io)
{
	struct zbd_zone zones[REPORT_BATCH];

	for (uint32_t done = 0; done < io->count; done += REPORT_BATCH) {
		const uint32_t count = min_u32(REPORT_BATCH, io->count - done);
		const int result = report(fd, &io->device->geometry, io->zone + done, count, zones);

		if (result)
			return result;
		for (uint32_t i = 0; i < count; i++)
			io->reports[done + i] = translate(&zones[i]);
	}
	return 0;
}

/* Asking first spares the drive, and the kernel's log, a command that it would refuse. */
static int change_zone(int fd, const struct device_io *io)
{
	const bool resetting = io->operation == DEVICE_RESET;
	struct zbd_zone zone;
	const int result = report(fd, &io->device->geometry, io->zone, 1, &zone);

	if (result)
		return result;

	const enum zone_condition condition = translate(&zone).condition;

	if (condition == ZONE_READ_ONLY || condition == ZONE_OFFLINE)
		return -EIO;
	if (condition == ZONE_CONVENTIONAL || (condition == ZONE_FULL && !resetting))
		return 0;
	return error_from(zbd_zones_operation(
		fd, resetting ? ZBD_OP_RESET : ZBD_OP_FINISH,
		(off_t)((uint64_t)io->zone * io->device->geometry.zone_size_blocks * BLOCK_BYTES),
		(off_t)(io->device->geometry.zone_size_blocks * BLOCK_BYTES)));
}

int zoned_command(int fd, const struct device_io *io)
{
	errno = 0;
	/* The kernel makes one command of a range that covers the drive, a short last zone
	 * included. */
	if (io->operation == DEVICE_RESET_ALL)
		return error_from(zbd_zones_operation(fd, ZBD_OP_RESET, 0, TO_THE_END));
	return io->operation == DEVICE_REPORT ? report_range(fd, io) : change_zone(fd, io);
}
