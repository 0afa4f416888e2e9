/* The pool's membership, and the way to its newest checkpoint. Every member holds a log of these.
 */
#pragma once

#include "device/device.h"
#include "format/extension.h"
#include "format/feature.h"
#include "format/shape.h"

#define ROOT_MAX_RUNS 8

enum member_state {
	MEMBER_VACANT, /* the slot is unused */
	MEMBER_ONLINE,
	MEMBER_LEAVING,	  /* online, and being emptied for removal */
	MEMBER_MISSING,	  /* it is taken back if it returns */
	MEMBER_FAILED,	  /* it is read as a last resort, and never written */
	MEMBER_ABANDONED, /* missing or failed, and being rebuilt on the others */
	MEMBER_JOINING,	  /* written to, and given no data yet; never in a root */
};

struct member_description {
	enum member_state state;
	struct uuid uuid;
	enum device_kind kind;
	uint8_t group;
	uint32_t zone_count;
	uint32_t zone_capacity_blocks;
	uint32_t write_unit_blocks;
};

struct group_description {
	char name[NAME_BYTES]; /* empty if the place is unused */
	struct parity parity;
};

struct membership {
	uint8_t spare_percent;
	uint8_t cache_copies;
	struct group_description groups[MAX_GROUPS];
	struct member_description members[MAX_MEMBERS];
};

/* A stretch of the manifest. It carries its segment's shape, which only the manifest could give. */
struct manifest_run {
	struct shape shape;
	uint32_t position, blocks;
};

struct root {
	uint64_t generation;
	uint64_t wall_seconds;
	uint64_t destaged_until; /* the cache held nothing older than this wall-clock time */
	struct membership membership;
	uint32_t run_count;
	struct manifest_run runs[ROOT_MAX_RUNS];
	uint32_t settled_features; /* so many of the first are in both labels of every member */
	struct extensions extensions;
};

static inline bool member_in_service(const struct member_description *member)
{
	return member->state == MEMBER_ONLINE || member->state == MEMBER_LEAVING;
}

/* A label may be older than the pool's renaming, so the root has the last word on its name. */
static inline void root_correct_name(const struct root *root, char name[NAME_BYTES])
{
	extensions_find_name(&root->extensions, EXTENSION_POOL_NAME, name);
}

const char *member_state_name(enum member_state state);

void root_encode(const struct root *root, void *block);
int root_decode(struct root *root, const void *block);
/* Far cheaper than decoding it. */
uint64_t root_generation(const void *block);
