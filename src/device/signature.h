/*
 * The marks that other software leaves, through libblkid. Both calls block. They look at `bytes`
 * from `offset_bytes`, or at the whole file or drive if `bytes` is 0.
 */
#pragma once

#include "util/base.h"

/* Returns 0 for none, 1 and a phrase such as "an ext4 filesystem", or a negative errno. */
int signature_find(int fd, uint64_t offset_bytes, uint64_t bytes, char *phrase,
		   size_t phrase_bytes);

/* Erases them all, durably. Returns 0 or a negative errno. */
int signature_erase(int fd, uint64_t offset_bytes, uint64_t bytes);
