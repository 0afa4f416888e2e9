/*
 * Floors and margins: how many free zones each kind of work leaves alone, when cleaning starts, and
 * how hard writers are slowed. These are pure functions.
 *
 *     free zones on a member
 *       ^
 *       |  nothing needs doing
 *       +--------------------------  floor + margin: cleaning starts, and writers are slowed
 *       |                            floor + margin / 3: they go at cleaning's rate
 *       +--------------------------  users' floor: writers wait
 *       |  for destaging
 *       |  for cleaning
 *       |  for checkpoints
 *       0
 */
#pragma once

#include "format/root.h"

#define CHECKPOINT_MOST_PAGES 16384

/* Each depends on those after it to free zones, and so leaves some to them. */
enum purpose {
	PURPOSE_USER,
	PURPOSE_DESTAGE,
	PURPOSE_CLEAN,
	PURPOSE_LAST_RESORT, /* cleaning, once a checkpoint has failed to help it */
	PURPOSE_CHECKPOINT,
};

struct margin_bounds {
	uint32_t useful_zones; /* enough to keep checkpoints cheap */
	uint32_t most_zones;   /* a quarter of the spare share */
};

/* The free zones of a member that a purpose may not take. */
uint32_t floors_zones(const struct member_description *member, enum purpose purpose);
/* The pages that a member's zones for checkpoints can take. */
uint64_t floors_checkpoint_pages(const struct member_description *member);

/* For members with so many zones above their floor, each of which holds so much. */
uint32_t floors_useful_margin(uint32_t zones, uint64_t zone_bytes);
/* `cleaned_percent` is how full the segments lately cleaned were, or 0 if that is not known. */
uint32_t floors_margin(struct margin_bounds bounds, uint32_t cleaned_percent);
/* How long writers pause for what takes `freeing_ns` to free, with so much left above their floor.
 */
uint64_t floors_pause_ns(uint32_t margin_zones, uint32_t room_zones, uint64_t freeing_ns);
