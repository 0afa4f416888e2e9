/* The limits that the on-disk format sets, and the small types that all of its structures share. */
#pragma once

#include "util/base.h"

#define NAME_BYTES 64 /* of a pool, group or volume, with its terminator */
#define MAX_MEMBERS 64
#define FULL_NAME_BYTES (2 * NAME_BYTES) /* VOLUME@SNAPSHOT */
#define MAX_GROUPS 12			 /* the cache is group 0 */
#define MAX_WIDTH 20
#define MAX_PARITY 4
#define MAX_VOLUMES 10000
#define MAX_SNAPSHOTS 100000
#define MAX_UNPAGED_VOLUMES 1000 /* while the manifest holds the catalog itself */
#define MAX_UNPAGED_SNAPSHOTS 4000
#define MAX_OBJECT_RANGES 1024	/* of one object */
#define MAX_HINTED_RANGES 65536 /* of a pool */
#define MAX_VOLUME_BLOCKS (UINT64_C(1) << 38)
#define MAX_SEGMENTS ((UINT32_C(1) << 24) - 1)
#define MAX_SEGMENT_BLOCKS ((UINT32_C(1) << 24) - 256)

#define CACHE_GROUP 0

/* How long a hinted object is expected to last, beside the others. */
enum lifetime {
	LIFETIME_SHORT,
	LIFETIME_MEDIUM,
	LIFETIME_LONG,
};

/* K+M. A mirror of N copies is 1+(N-1). */
struct parity {
	uint8_t data;
	uint8_t redundancy;
};

static inline uint32_t parity_width(struct parity parity)
{
	return (uint32_t)parity.data + parity.redundancy;
}
