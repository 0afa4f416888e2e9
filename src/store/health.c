#include "store/health.h"

#define LEAST_BUDGET 3 /* both labels, and one zone of data */

/* Reads get more patience: a scratch on a platter fails a long run of them. */
static uint8_t failures_allowed(enum device_operation operation)
{
	return operation == DEVICE_READ ? 200 : 4;
}

/*
 * A drive may allow fewer active zones than it says. After a write-cache loss it is the count that
 * may be wrong, and that is taken again anyway.
 */
static void lower_budget(struct member *member)
{
	const uint32_t counted = member->active_zones + 1 + member->both_labels_active;
	const uint32_t budget =
		max_u32(min_u32(counted, member->active_budget ?: counted) - 1, LEAST_BUDGET);

	if (member->zones_in_doubt || member_exceeds_budget(member) ||
	    (member->active_budget && budget >= member->active_budget))
		return;
	member->active_budget = budget;
	store_report(member->store, "zone-limit-lowered", member,
		     "%s refused to open another zone, so no more than %u will be kept open there",
		     member_name(member), budget);
}

int health_note(struct member *member, enum device_operation operation, int result)
{
	uint8_t *const failures = &member->failures_in_a_row[operation];

	if (!result) {
		*failures = 0;
		return 0;
	}
	/*
	 * A write that waited for its other columns may speak of a device that has since returned.
	 */
	if (result == -ENODEV && member->device && !member->device->vanished)
		return result;
	if (result == -ENODEV && !member->gone) {
		if (member_working(member))
			health_lose_member(member, MEMBER_MISSING, "it has vanished");
		member->gone = true;
	}
	/* What a closed fence refuses says nothing of the drive. */
	if (!member_working(member) || fence_is_closed(&member->store->fence))
		return result;
	/* Never an error: the write may date from before the budget was last lowered. */
	if (result == -EOVERFLOW || result == -ETOOMANYREFS) {
		lower_budget(member);
		return result;
	}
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

void health_note_write_cache_loss(struct member *member)
{
	struct store *const store = member->store;

	store->write_cache_losses++;
	member->write_cache_losses++;
	member->zones_in_doubt = true;
	for (uint32_t zone = 0; zone < member->description.zone_count; zone++)
		member->zones[zone] &= ~ZONE_BLANK;
	store->contents->lose_write_cache(member, member->flushed_at);
	store_want_repair(store);
}

void health_lose_member(struct member *member, enum member_state state, const char *cause)
{
	struct store *const store = member->store;
	const bool was_working = member_working(member);

	member->description.state = member_evacuating(member) ? MEMBER_ABANDONED : state;
	if (was_working)
		health_note_write_cache_loss(member);
	store_membership_changed(store);
	store_report(store, state == MEMBER_FAILED ? "device-failed" : "device-missing", member,
		     "%s is out of service: %s", member_name(member), cause);
	condition_broadcast(&store->flushed);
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

	if (group != CACHE_GROUP && !member_evacuating(member) &&
	    store_present_members(store, group) <= member_takes_data(member))
		return false;
	return !store->contents->need_member(member);
}
