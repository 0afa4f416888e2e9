#include "segment/health.h"

#include "segment/allocate.h"
#include "segment/flush.h"

/* Reads get more patience: a scratch on a platter fails a long run of them. */
static uint8_t failures_allowed(enum device_operation operation)
{
	return operation == DEVICE_READ ? 200 : 4;
}

int health_note(struct member *member, enum device_operation operation, int result)
{
	uint8_t *const failures = &member->failures_in_a_row[operation];

	if (!result) {
		*failures = 0;
		return 0;
	}
	if (result == -ENODEV && !member->gone) {
		if (member_working(member))
			health_lose_member(member, MEMBER_MISSING, "it has vanished");
		member->gone = true;
	}
	if (!member_working(member))
		return result;
	if (operation == DEVICE_READ || operation == DEVICE_REPORT)
		member->errors.reads++;
	else
		member->errors.writes++;
	if (++*failures >= failures_allowed(operation)) {
		*failures = 0;
		if (member->store->serving && health_can_spare(member))
			health_lose_member(member, MEMBER_FAILED, "it keeps giving errors");
	}
	return result;
}

static void suspect_tail(struct store *store, struct segment *segment)
{
	if (segment->state.has_footer) {
		/* Records are flushed before their footer is written, so only it is in doubt. */
		segment->state.has_footer = false;
		segment_changed(store, segment);
	} else if (segment->durable < segment->state.length) {
		segment_suspect(store, segment, segment->durable);
	}
}

void health_note_lapse(struct member *member)
{
	struct store *const store = member->store;

	store->lapses++;
	member->lapses++;
	member->zones_in_doubt = true;
	for (uint32_t zone = 0; zone < member->description.zone_count; zone++)
		member->zones[zone] &= ~ZONE_BLANK;
	for (uint32_t id = 0; id < store->table.capacity; id++) {
		struct segment *const segment = store->table.segments[id];

		if (!segment || segment_can_go(segment) ||
		    !shape_uses_slot(&segment->shape, member_slot(member)))
			continue;
		segment->broken = true;
		if (segment->written_at > member->flushed_at &&
		    segment->shape.placement.class != SEGMENT_METADATA)
			suspect_tail(store, segment);
	}
	store_want_repair(store);
}

void health_lose_member(struct member *member, enum member_state state, const char *cause)
{
	struct store *const store = member->store;
	const bool was_working = member_working(member);

	member->description.state = member_departing(member) ? MEMBER_ABANDONED : state;
	if (was_working)
		health_note_lapse(member);
	store_membership_changed(store);
	store_report(store, state == MEMBER_FAILED ? "device-failed" : "device-missing", member,
		     "%s is out of service: %s", member_name(member), cause);
	condition_broadcast(&store->flushed);
}

void health_note_damage(struct store *store, struct segment *segment, uint32_t column)
{
	if (segment->state.damaged_columns >> column & 1)
		return;
	segment->state.damaged_columns |= UINT32_C(1) << column;
	segment_changed(store, segment);
	if (segment->shape.placement.class == SEGMENT_METADATA)
		store_want_checkpoint(store);
	store_want_repair(store);
}

uint32_t health_absent_columns(struct store *store, const struct shape *shape)
{
	uint32_t absent = 0;

	for (uint32_t column = 0; column < parity_width(shape->parity); column++)
		if (!member_working(store_column_member(store, shape, column)))
			absent |= UINT32_C(1) << column;
	return absent;
}

bool health_awaits_members(struct store *store, const struct shape *shape)
{
	uint32_t unreadable = 0, given_up = 0;

	for (uint32_t column = 0; column < parity_width(shape->parity); column++) {
		unreadable += !member_readable(store_column_member(store, shape, column));
		given_up += shape->columns[column].slot == SLOT_NONE;
	}
	return unreadable > shape->parity.redundancy && unreadable > given_up;
}

bool health_can_spare(struct member *member)
{
	struct store *const store = member->store;
	const uint8_t group = member->description.group;

	if (group != CACHE_GROUP && !member_departing(member) &&
	    allocate_members(store, group) <= member_takes_data(member))
		return false;
	for (uint32_t id = 0; id < store->table.capacity; id++) {
		const struct segment *const segment = store->table.segments[id];

		if (!segment || !shape_uses_slot(&segment->shape, member_slot(member)))
			continue;
		/* An empty metadata segment may still hold the checkpoint that recovery needs. */
		if (segment_is_dead(segment) && segment->shape.placement.class != SEGMENT_METADATA)
			continue;
		if (__builtin_popcount(health_absent_columns(store, &segment->shape)) +
			    member_working(member) >
		    segment->shape.parity.redundancy)
			return false;
	}
	return true;
}
