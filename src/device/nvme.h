/* What an NVMe drive says about itself, through libnvme. Both calls block, and need root. */
#pragma once

#include "device/scan.h"

/* The namespace's preferred write granularity, or 0 if it states none or is not NVMe. */
uint64_t nvme_drive_write_unit_bytes(int fd);

void nvme_drive_health(int fd, struct drive_health *health);
