/*
 * Giving back the slots of parked zones: those that count against a drive's limit of active zones,
 * and will take no more writes.
 *
 * A finish costs as much as writing the rest of the zone, and a zone that dies first needs none. So
 * only those that are nearly full are finished at once. The others wait until their member has no
 * slot to spare, and then go cheapest first. Each member has its own task for this.
 */
#pragma once

#include "store/store.h"

/* To be called after a zone is parked, or a slot is taken. `urgent` if someone waits for one. */
void finisher_wake(struct member *member, bool urgent);
/* Frees one slot, or sees the finisher do so. Returns false if it cannot. Waits. */
bool finisher_free_slot(struct member *member);
/* Waits until no member's task is running. */
void finisher_await_all(struct store *store);

/* Whether it is better to leave so much of a zone to a finish than to keep the zone for it. */
static inline bool finisher_is_cheap(const struct member *member, uint32_t padding_blocks)
{
	return padding_blocks <= member_description(member)->zone_capacity_blocks / 64;
}
