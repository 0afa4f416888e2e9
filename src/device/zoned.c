#include "device/zoned.h"

#include <fcntl.h>
#include <libzbd/zbd.h>
#include <pthread.h>

/* libzbd indexes a table of this size by descriptor, unchecked and unlocked. */
#define LIBRARY_DESCRIPTORS 1024

/* More than other threads could take between our count and the library's open(). */
#define SPARE_DESCRIPTORS 128

#define REPORT_BATCH 1024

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

/* Lengths are never 0, which to the library means "to the end of the drive". */
static int report(int fd, const struct device_geometry *geometry, uint32_t first, uint32_t count,
		  struct zbd_zone *zones)
{
	const off_t zone_bytes = (off_t)(geometry->zone_size_blocks * BLOCK_BYTES);
	unsigned int reported = count;
	const int result = error_from(zbd_report_zones(fd, first * zone_bytes, count * zone_bytes,
						       ZBD_RO_ALL, zones, &reported));

	return !result && reported != count ? -EIO : result;
}

static int find_least_capacity(int fd, struct device_geometry *geometry)
{
	struct zbd_zone zones[REPORT_BATCH];

	for (uint32_t first = 0; first < geometry->zone_count; first += REPORT_BATCH) {
		const uint32_t count = min_u32(REPORT_BATCH, geometry->zone_count - first);
		const int result = report(fd, geometry, first, count, zones);

		if (result)
			return result;
		for (uint32_t i = 0; i < count; i++)
			if (!zbd_zone_offline(&zones[i]) && zones[i].capacity >= BLOCK_BYTES)
				geometry->zone_capacity_blocks =
					(uint32_t)min_u64(geometry->zone_capacity_blocks,
							  zones[i].capacity / BLOCK_BYTES);
	}
	return 0;
}

static uint32_t lesser_limit(uint32_t a, uint32_t b)
{
	return a && b ? min_u32(a, b) : a | b;
}

int zoned_measure(int fd, struct device_geometry *geometry)
{
	struct zbd_info info;

	if (zbd_get_info(fd, &info))
		return -EIO;
	if (!is_power_of_two(info.zone_size) || info.zone_size < BLOCK_BYTES)
		return -ENOTSUP;
	geometry->zone_size_blocks = (uint32_t)(info.zone_size / BLOCK_BYTES);
	geometry->zone_capacity_blocks = geometry->zone_size_blocks;
	geometry->zone_count = (uint32_t)(geometry->size_blocks / geometry->zone_size_blocks);
	geometry->max_active = lesser_limit(info.max_nr_open_zones, info.max_nr_active_zones);
	/* A disk's zones are all usable to the end, and too many to ask about at every start. */
	if (geometry->kind == DEVICE_SMR && geometry->zone_count > REPORT_BATCH)
		return 0;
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
	return io->operation == DEVICE_REPORT ? report_range(fd, io) : change_zone(fd, io);
}
