/*
 * The group and the parity that are chosen for whoever names none. Neither may quietly give less
 * redundancy than the pool was made for.
 */
#pragma once

#include "pool/internal.h"

/* For a new volume, whose parity may be 0+0. Returns the group's index, or -ENOENT. */
int defaults_group(const struct pool *pool, struct parity parity);

/* For a group of so many devices. It has that redundancy at least, unless they are too few. */
struct parity defaults_parity(uint32_t devices, uint32_t redundancy);
