/*
 * A shared mapping of the front of a file, for the owner thread. If the file is cut short or its
 * disk fails, the whole mapping turns to zeroes, where the kernel would end the process.
 */
#pragma once

#include "util/list.h"

struct mapping {
	struct list link;
	void *memory;
	size_t bytes;
};

/* Returns 0 or a negative errno. */
int mapping_open(struct mapping *mapping, int fd, size_t bytes, bool writable);

/* Takes a zeroed mapping that was never opened. */
void mapping_close(struct mapping *mapping);
