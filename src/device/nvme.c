#include "device/nvme.h"

#include <endian.h>
#include <libnvme.h>
#include <string.h>
#include <sys/stat.h>

#include "device/geometry.h"
#include "device/sysfs.h"

#define ZERO_CELSIUS_KELVIN 273
#define MOST_SECTOR_BITS 16

/* The drive does not say which of its two thresholds it has passed. This lies between them. */
#define MILD_CELSIUS 20

/* Other drivers are spared ioctls that are not theirs. */
static bool find_namespace(int fd, uint32_t *namespace)
{
	struct stat status;

	if (fstat(fd, &status) || !S_ISBLK(status.st_mode))
		return false;
	*namespace = (uint32_t)sysfs_number(sysfs_whole_drive(status.st_rdev), "nsid");
	return *namespace != 0;
}

/* Returns the sector format in use, which lies in `identity`, or NULL. */
static const struct nvme_lbaf *identify(int fd, struct nvme_id_ns *identity)
{
	uint32_t namespace;
	uint8_t format;

	if (!find_namespace(fd, &namespace) || nvme_identify_ns(fd, namespace, identity))
		return NULL;
	nvme_id_ns_flbas_to_lbaf_inuse(identity->flbas, &format);
	return &identity->lbaf[format];
}

uint64_t nvme_drive_write_unit_bytes(int fd)
{
	struct nvme_id_ns identity = { 0 };
	const struct nvme_lbaf *const format = identify(fd, &identity);

	if (!format || !(identity.nsfeat & NVME_NS_FEAT_IO_OPT) || format->ds > MOST_SECTOR_BITS)
		return 0;
	return ((uint64_t)le16toh(identity.npwg) + 1) << format->ds;
}

bool nvme_drive_has_bare_sectors(int fd)
{
	struct nvme_id_ns identity = { 0 };
	const struct nvme_lbaf *const format = identify(fd, &identity);

	return format && !format->ms;
}

uint32_t nvme_drive_zone_limit(int fd)
{
	struct nvme_zns_id_ns zoned = { 0 };
	uint32_t namespace;

	if (!find_namespace(fd, &namespace) || nvme_zns_identify_ns(fd, namespace, &zoned))
		return 0;
	/* Both count from 0, and all ones, which is no limit, wraps to our 0. */
	return geometry_lesser_limit(le32toh(zoned.mar) + 1, le32toh(zoned.mor) + 1);
}

void nvme_drive_measure(int fd, uint32_t namespace, struct drive_summary *drive)
{
	struct nvme_id_ns identity = { 0 };
	struct nvme_zns_id_ns zoned = { 0 };
	uint8_t format;

	if (nvme_identify_ns(fd, namespace, &identity))
		return;
	nvme_id_ns_flbas_to_lbaf_inuse(identity.flbas, &format);

	const uint32_t sector_bits = identity.lbaf[format].ds;

	if (sector_bits > MOST_SECTOR_BITS)
		return;
	drive->sector_bytes = UINT32_C(1) << sector_bits;
	drive->size_bytes = le64toh(identity.nsze) << sector_bits;
	if (!nvme_zns_identify_ns(fd, namespace, &zoned))
		drive->zone_size_bytes = le64toh(zoned.lbafe[format].zsze) << sector_bits;
}

void nvme_drive_health(int fd, struct drive_health *health)
{
	struct nvme_smart_log log = { 0 };
	uint64_t media_errors;
	uint32_t namespace;

	*health = (struct drive_health){ 0 };
	/* Retaining the drive's pending events leaves them for whoever monitors it. */
	if (!find_namespace(fd, &namespace) || nvme_get_log_smart(fd, NVME_NSID_ALL, true, &log))
		return;
	memcpy(&media_errors, log.media_errors, sizeof(media_errors));
	*health = (struct drive_health){
		.known = true,
		.failing = log.critical_warning & ~NVME_SMART_CRIT_TEMPERATURE,
		.wear_percent = log.percent_used,
		.spare_percent = log.avail_spare,
		.temperature_celsius =
			(log.temperature[1] << 8 | log.temperature[0]) - ZERO_CELSIUS_KELVIN,
		.media_errors = le64toh(media_errors),
	};
	if (log.critical_warning & NVME_SMART_CRIT_TEMPERATURE) {
		health->hot = health->temperature_celsius >= MILD_CELSIUS;
		health->cold = !health->hot;
	}
}
