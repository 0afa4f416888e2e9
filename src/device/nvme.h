/* What an NVMe drive says about itself, through libnvme. The calls block, and need root. */
#pragma once

#include "device/scan.h"

/* The namespace's preferred write granularity, or 0 if it states none or is not NVMe. */
uint64_t nvme_drive_write_unit_bytes(int fd);

/* Whether the namespace is known to be formatted with no metadata beside its sectors. */
bool nvme_drive_has_bare_sectors(int fd);

/* The lesser of a ZNS namespace's open and active limits, or 0 if it states none or is not one. */
uint32_t nvme_drive_zone_limit(int fd);

/* Fills in the sizes of a namespace, which may be open by its character device. */
void nvme_drive_measure(int fd, uint32_t namespace, struct drive_summary *drive);

void nvme_drive_health(int fd, struct drive_health *health);
