#include "jobs/reclaim/balance.h"

#include "jobs/move/sources.h"
#include "jobs/repair/rebuild.h"
#include "space/pressure.h"
#include "store/health.h"

/* After a search in vain, until this many more segments have been made. */
#define SEGMENTS_BETWEEN_SEARCHES 64

/* Where the search for a column to move has got to. */
struct balance {
	uint32_t id, membership_changes;
	uint64_t resume_at_serial;
};

static const struct member *emptiest(const struct store *store, uint8_t group)
{
	const struct member *best = NULL;

	for (uint32_t slot = 0; slot < store_slots(store); slot++) {
		const struct member *const member = store_member(store, slot);

		if (member_serves(member, group) &&
		    (!best || member_free_zones(member) > member_free_zones(best)))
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
		if (member_free_zones(member) + member_dead_zones(member) <= short_zones) {
			short_zones = member_free_zones(member) + member_dead_zones(member);
			best = (int)column;
		}
	}
	return best;
}

static void put_off(const struct store *store, struct balance *balance)
{
	balance->membership_changes = store_membership_changes(store);
	balance->resume_at_serial = table_next_serial(store) + SEGMENTS_BETWEEN_SEARCHES;
}

static int balance_group(struct round *round)
{
	const uint8_t group = round->group;
	struct store *const store = round->store;
	struct balance *const balance = round->state;
	const struct member *const target = emptiest(store, group);
	const uint32_t short_zones = pressure_short_zones(store, group);

	if (!target || rebuild_is_busy(round, group) ||
	    member_free_zones(target) <= short_zones + 2 ||
	    (balance->membership_changes == store_membership_changes(store) &&
	     table_next_serial(store) < balance->resume_at_serial))
		return ROUND_IDLE;
	for (uint32_t steps = 0; steps < table_id_limit(store); steps++) {
		struct segment *const segment = table_segment(store, balance->id);

		balance->id = (balance->id + 1) % table_id_limit(store);
		if (!segment || segment_role(segment) != SEGMENT_DATA ||
		    segment_group(segment) != group || !sources_may_move(round, segment) ||
		    health_absent_columns(store, segment_shape(segment)))
			continue;
		/*
		 * A segment that is short of parity stays put. The emptiest member is often one
		 * that has just come back, and if it went again this segment would be lost.
		 */
		if (segment_shape(segment)->parity.redundancy <
		    segment_shape(segment)->placement.parity.redundancy)
			continue;

		const int column =
			column_to_move(store, segment_shape(segment), target, short_zones);

		if (column < 0)
			continue;
		segment_claim(segment);

		const uint32_t old_slot = segment_shape(segment)->columns[column].slot;

		/* The column comes back to its own member if the emptiest has zones too short for
		 * it. */
		if (rebuild_column(round, segment, (uint32_t)column) ||
		    segment_shape(segment)->columns[column].slot == old_slot)
			put_off(store, balance);
		segment_unclaim(store, segment);
		return ROUND_WORKED;
	}
	put_off(store, balance);
	return ROUND_IDLE;
}

const struct job balance_job = { balance_group, sizeof(struct balance), .scope = SCOPE_SPACE,
				 .rearranges = true };
