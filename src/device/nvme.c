#include "device/nvme.h"

#include <endian.h>
#include <libnvme.h>
#include <string.h>
#include <sys/stat.h>

#include "device/sysfs.h"

#define ZERO_CELSIUS_KELVIN 273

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

	if (!format || !(identity.nsfeat & NVME_NS_FEAT_IO_OPT) || format->ds > 16)
		return 0;
	return ((uint64_t)le16toh(identity.npwg) + 1) << format->ds;
}

bool nvme_drive_has_bare_sectors(int fd)
{
	struct nvme_id_ns identity = { 0 };
	const struct nvme_lbaf *const format = identify(fd, &identity);

	return format && !format->ms;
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
		.failing = log.critical_warning != 0,
		.wear_percent = log.percent_used,
		.spare_percent = log.avail_spare,
		.temperature_celsius =
			(log.temperature[1] << 8 | log.temperature[0]) - ZERO_CELSIUS_KELVIN,
		.media_errors = le64toh(media_errors),
	};
}
