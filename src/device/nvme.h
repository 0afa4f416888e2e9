/* What an NVMe drive says about itself, through libnvme. The calls block, and need root. */
#pragma once

#include "device/scan.h"

/* The namespace's preferred write granularity, or 0 if it states none or is not NVMe. */
uint64_t nvme_drive_write_unit_bytes(int fd);

/* Whether the namespace is known to be formatted with no metadata beside its sectors. */
bool nvme_drive_has_bare_sectors(int fd);

void nvme_drive_health(int fd, struct drive_health *health);
