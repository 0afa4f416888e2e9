/*
 * A stripe needs free zones on several members at once, so those of a new drive are of little use
 * while the old ones are full. When a group runs short, columns move to a member that has plenty.
 */
#include "jobs/rebuild.h"
#include "jobs/round.h"
#include "segment/health.h"
#include "volume/space.h"

/* After a search in vain, until this many more segments have been made. */
#define SEGMENTS_BETWEEN_SEARCHES 64

static const struct member *emptiest(const struct store *store, uint8_t group)
{
	const struct member *best = NULL;

	for (uint32_t slot = 0; slot < store->slots; slot++) {
		const struct member *const member = &store->members[slot];

		if (member_takes_data(member) && member->description.group == group &&
		    (!best || member->free_zones > best->free_zones))
			best = member;
	}
	return best;
}

/* The segment's column on the fullest member that is short, or -1 if `target` has one already. */
static int column_to_move(struct store *store, const struct shape *shape,
			  const struct member *target, uint32_t short_zones)
{
	int best = -1;

	for (uint32_t column = 0; column < parity_width(shape->parity); column++) {
		const struct member *const member = store_column_member(store, shape, column);

		if (member == target)
			return -1;
		if (member->free_zones + member->dead_zones <= short_zones) {
			short_zones = member->free_zones + member->dead_zones;
			best = (int)column;
		}
	}
	return best;
}

static void put_off(const struct store *store, struct balance *balance)
{
	balance->membership_changes = store->membership_changes;
	balance->resume_at_serial = store->next_serial + SEGMENTS_BETWEEN_SEARCHES;
}

int balance_round(struct jobs *jobs, uint8_t group)
{
	struct store *const store = jobs->store;
	struct balance *const balance = &jobs->balances[group];
	const struct member *const target = emptiest(store, group);
	const uint32_t short_zones =
		store->groups[group].user_floor + space_account(jobs->set, group)->margin_zones;

	if (!target || target->free_zones <= short_zones + 2 || jobs->attending ||
	    !store->serving ||
	    (balance->membership_changes == store->membership_changes &&
	     store->next_serial < balance->resume_at_serial))
		return ROUND_IDLE;
	for (uint32_t steps = 0; steps < store->table.capacity; steps++) {
		struct segment *const segment = store_segment(store, balance->id);

		balance->id = (balance->id + 1) % store->table.capacity;
		if (!segment || segment->shape.placement.class != SEGMENT_DATA ||
		    segment->shape.placement.group != group || !round_may_move(jobs, segment) ||
		    health_absent_columns(store, &segment->shape))
			continue;
		/* The emptiest member is often one that has just come back, and may go again. */
		if (segment->shape.parity.redundancy < segment->shape.placement.parity.redundancy)
			continue;

		const int column = column_to_move(store, &segment->shape, target, short_zones);

		if (column < 0)
			continue;
		segment_pin(segment);

		const int result = rebuild_column(jobs, segment, (uint32_t)column);

		segment_unpin(store, segment);
		if (result)
			put_off(store, balance);
		return ROUND_WORKED;
	}
	put_off(store, balance);
	return ROUND_IDLE;
}
