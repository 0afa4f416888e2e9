/*
 * Labels and roots on the devices. Zones 0 and 1 each start with the label, and take a log of roots
 * in turn: one is reset only while the other holds the label and the newest root.
 */
#pragma once

#include "pool/internal.h"

/* What one device holds. */
struct findings {
	struct device *device;
	struct uuid pool;
	struct label label;
	uint32_t labels; /* how many of the two are intact */
	bool has_root;
	uint32_t root_zone;
	struct root root; /* its newest */
};

/* Also gives the device the geometry that its label states. -ENODATA if it has none. Waits. */
int roots_read(struct device *device, struct findings *findings, struct error *error);

/* Writes `pool->root` durably to every working member, as a new generation. Waits. */
int roots_write(struct pool *pool);

/* Gives a new member both of its labels. Waits. */
int roots_label(struct pool *pool, struct member *member);

/* Leaves a device as no pool's member. Waits. */
int roots_erase(struct device *device);
