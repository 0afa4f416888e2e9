/*
 * Keeps two processes off one image.
 *
 * The lock belongs to the open file, and io_uring holds that file for as long as any I/O on it is
 * in flight. So the lock of a killed process outlasts its last write, and whoever takes it next can
 * never be overtaken by one.
 */
#pragma once

#include "util/error.h"

/*
 * Waits for a holder that is dying, and gives -EBUSY for one that is not. Blocks. `fd` must be the
 * descriptor that carries the I/O.
 */
int lock_image(int fd, bool exclusive, const char *path, struct error *error);
