/*
 * Waits out the last holder of an image's lock, or of a drive's exclusive claim.
 *
 * Both belong to the open file, and io_uring holds that file for as long as any I/O on it is in
 * flight. So the claim of a killed process outlasts its last write, and whoever takes it next can
 * never be overtaken by one. To tell such a holder from a living one, each signs what it holds.
 */
#pragma once

#include "util/error.h"

/* Starts zeroed. */
struct lock_wait {
	uint64_t start_ns;
	uint64_t deadline_ns;
};

/* `fd` must be the descriptor that holds the claim and carries the I/O. */
void lock_sign(int fd);

/* Call after each refusal. Blocks for a moment and returns 0 to try again, or gives -EBUSY. */
int lock_pause(struct lock_wait *wait, const char *path, struct error *error);
