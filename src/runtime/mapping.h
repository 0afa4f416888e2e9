/*
 * Shared mappings of files that others can shorten, opened by the owner thread. Where the kernel
 * would end the process with SIGBUS, the whole mapping turns into private zeroes and is marked as
 * lost. A process has one handler for that signal, so every such mapping must be made here.
 */
#pragma once

#include "util/list.h"

/* Starts zeroed, and must not move while it is open. */
struct mapping {
	struct list link;
	void *memory;
	size_t bytes;
	_Atomic bool lost;
};

/* Returns 0 or a negative errno. */
int mapping_open(struct mapping *mapping, int fd, uint64_t offset_bytes, size_t bytes,
		 bool writable);

/* Does nothing to a mapping that is not open. */
void mapping_close(struct mapping *mapping);
