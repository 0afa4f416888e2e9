/*
 * Which disk a block device leads to. A dual-ported disk has a device for each path, and multipathd
 * adds a map over them. The calls block, and open no device.
 */
#pragma once

#include <sys/types.h>

#include "util/base.h"

struct drive_identity {
	char model[64]; /* empty if unknown, as are the next two */
	char serial[64];
	char wwid[192];
	bool wwid_is_unique; /* and not made up by a USB bridge, or of a vendor's own form */
	uint64_t disk_bytes;
	uint32_t partition; /* 0 for the whole disk */
	dev_t map;	    /* the multipath map that this is, is part of, or is a path of; or 0 */
	bool through_map;   /* and not a path under it */
};

void identity_read(dev_t number, struct drive_identity *identity);

/* Two devices may be other partitions of one disk. */
bool identity_same_disk(const struct drive_identity *a, const struct drive_identity *b);

static inline bool identity_equal(const struct drive_identity *a, const struct drive_identity *b)
{
	return a->partition == b->partition && identity_same_disk(a, b);
}

/* Such a path is multipathd's, and only the map is to be used. */
static inline bool identity_is_under_map(const struct drive_identity *identity)
{
	return identity->map && !identity->through_map;
}
