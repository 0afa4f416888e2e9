/*
 * What the daemon tells udev, for the rules in contrib/ to read: a file of properties for each
 * attached device. With SHALE_ROOT set it tells nothing. Every call waits.
 */
#pragma once

#include "export/export.h"

/*
 * The kernel announces a device before it can be described, and by then LVM might have activated
 * it. The rules wait from the first call until the second, which takes what the first returned.
 */
int udev_hold_events(void);
void udev_release_events(int hold);

void udev_describe(const struct export_attachment *attachment);
void udev_forget(const struct export_attachment *attachment);

/* Has udev look again at a drive whose label has changed. Does nothing for an image. */
void udev_announce_drive(const char *path);
