#include "space/admission.h"

#include "format/label.h"
#include "space/private.h"

/* Beyond this share of a group, it is cheaper to move blocks to a cold group than to clean. */
#define CROWDED_PERCENT 80
/* A threshold that has been reported is armed again this far below it. */
#define REARMING_PERCENT 3
/* The last of a group's room is too little for a large write, and so seldom gets used. */
#define FULL_PERCENT_FREE 2
#define FULL_MOST_FREE_BYTES (32 * MIB)

static void book(const struct store *store, const struct charge *charge, int64_t sign)
{
	charge_book(charge, &store_space(store)->groups[charge->placement.group].commitments, sign);
}

void admission_place(struct store *store, struct charge *charge, const struct placement *placement,
		     struct charged_class *class)
{
	const struct capacity *const capacity = space_capacity(store, placement->group);

	book(store, charge, -1);
	charge->placement = *placement;
	charge->class = class;
	charge->price = capacity_price(capacity, placement->parity);
	book(store, charge, 1);
	if (!list_linked(&charge->link))
		list_append(&store_space(store)->charges, &charge->link);
}

void admission_close(struct store *store, struct charge *charge)
{
	book(store, charge, -1);
	list_remove(&charge->link);
	*charge = (struct charge){ 0 };
}

static uint64_t taken_bytes(const struct group_space *group, bool another_class)
{
	struct commitments made = group->commitments;

	made.classes += another_class;
	return capacity_taken_bytes(&group->capacity, &made);
}

static uint64_t free_bytes(const struct group_space *group, bool another_class)
{
	return group->capacity.bytes -
	       min_u64(group->capacity.bytes, taken_bytes(group, another_class));
}

int admission_reserve(struct store *store, struct charge *charge, uint64_t bytes)
{
	struct group_space *const group = space_of(store, charge->placement.group);
	const uint64_t cost = capacity_cost_bytes(bytes, charge->price);

	if (!charge->guaranteed_bytes && cost > free_bytes(group, charge_would_add_class(charge))) {
		group->refused_bytes = cost;
		return -ENOSPC;
	}
	book(store, charge, -1);
	charge->reserved_bytes += bytes;
	book(store, charge, 1);
	return 0;
}

void admission_release(struct store *store, struct charge *charge, uint64_t bytes)
{
	book(store, charge, -1);
	charge->reserved_bytes -= bytes;
	book(store, charge, 1);
}

bool admission_settle(struct store *store, struct charge *charge, uint64_t bytes,
		      uint64_t overhang_bytes, bool holds_entries)
{
	if (charge->stored_bytes == bytes && charge->overhang_bytes == overhang_bytes &&
	    charge->holds_entries == holds_entries)
		return false;
	book(store, charge, -1);
	charge->stored_bytes = bytes;
	charge->overhang_bytes = overhang_bytes;
	charge->holds_entries = holds_entries;
	book(store, charge, 1);
	return true;
}

void admission_guarantee(struct store *store, struct charge *charge, uint64_t bytes)
{
	book(store, charge, -1);
	charge->guaranteed_bytes = bytes;
	book(store, charge, 1);
}

void admission_set_writable(struct store *store, struct charge *charge, bool writable)
{
	book(store, charge, -1);
	charge->writable = writable;
	book(store, charge, 1);
}

bool admission_has_empty_class(const struct store *store, uint8_t group)
{
	return space_of(store, group)->commitments.empty_classes;
}

void admission_note_zeroings(struct store *store, uint8_t group, int64_t device_bytes)
{
	store_space(store)->groups[group].commitments.zeroing_bytes += (uint64_t)device_bytes;
}

struct room admission_room(const struct store *store, uint8_t group, struct parity parity,
			   bool another_class)
{
	const struct group_space *const state = space_of(store, group);
	const uint32_t price = capacity_price(&state->capacity, parity);

	struct room room = {
		.size_bytes = capacity_user_bytes(state->capacity.bytes, price),
		.used_bytes = capacity_user_bytes(round_up(state->commitments.stored_bytes, price),
						  price),
		.free_bytes = capacity_user_bytes(free_bytes(state, another_class), price),
	};
	uint64_t rest =
		room.size_bytes - min_u64(room.size_bytes, room.used_bytes + room.free_bytes);

	room.reserved_bytes =
		min_u64(rest, capacity_user_bytes(state->commitments.reserved_bytes, price));
	rest -= room.reserved_bytes;
	room.overflow_bytes = min_u64(
		rest,
		capacity_user_bytes(capacity_overflow_bytes(&state->capacity, &state->commitments),
				    price));
	room.class_bytes = rest - room.overflow_bytes;
	room.full = room.size_bytes &&
		    (room.free_bytes < min_u64(room.size_bytes / 100 * FULL_PERCENT_FREE,
					       FULL_MOST_FREE_BYTES) ||
		     free_bytes(state, another_class) < state->refused_bytes);
	return room;
}

uint64_t admission_overcommit(const struct store *store, uint8_t group)
{
	const struct group_space *const state = space_of(store, group);

	return max_u64(taken_bytes(state, false), state->capacity.bytes) - state->capacity.bytes;
}

uint64_t admission_lasting_bytes(const struct store *store, uint8_t group)
{
	const struct capacity *const capacity = space_capacity(store, group);
	uint64_t bytes = 0;

	list_for_each(link, &store_space(store)->charges) {
		const struct charge *const charge = CONTAINER_OF(link, struct charge, link);

		if (charge->placement.group == group)
			bytes += capacity_cost_bytes(
				charge_promised_bytes(charge),
				capacity_lasting_price(capacity, charge->placement.parity));
	}
	return bytes;
}

bool admission_lacks_metadata_room(const struct store *store)
{
	for (uint8_t index = 0; index < MAX_GROUPS; index++) {
		const struct group_space *const group = space_of(store, index);

		if (capacity_overflow_bytes(&group->capacity, &group->commitments) &&
		    admission_overcommit(store, index))
			return true;
	}
	return false;
}

bool admission_is_crowded(const struct store *store, uint8_t group, uint64_t borrowed_bytes)
{
	const struct group_space *const state = space_of(store, group);

	return taken_bytes(state, false) + borrowed_bytes >
	       state->capacity.bytes / 100 * CROWDED_PERCENT;
}

uint64_t admission_open_segments(const struct store *store, uint8_t group)
{
	const struct group_space *const state = space_of(store, group);
	const uint64_t unpromised =
		state->capacity.bytes ? free_bytes(state, false) / state->capacity.segment_bytes
				      : 0;

	return state->capacity.spare_segments / 2 + unpromised;
}

bool admission_watch(struct store *store, uint8_t group, bool refused)
{
	static const uint32_t percents[] = { 80, 90, 95, 100 };
	struct group_space *const state = space_of(store, group);
	const struct commitments *const made = &state->commitments;
	const char *const name = store_group(store, group)->name;
	const uint64_t one_percent = state->capacity.bytes / 100;
	const uint64_t taken = refused ? state->capacity.bytes
				       : made->stored_bytes + made->reserved_bytes +
						 capacity_overflow_bytes(&state->capacity, made);
	const uint32_t before = state->alarm;

	if (!store_is_serving(store))
		return false;
	if (!refused && free_bytes(state, false) >= state->refused_bytes)
		state->refused_bytes = 0;
	while (state->alarm &&
	       taken < one_percent * (percents[state->alarm - 1] - REARMING_PERCENT))
		state->alarm--;
	while (state->alarm < ARRAY_COUNT(percents) &&
	       taken >= one_percent * percents[state->alarm])
		state->alarm++;
	if (state->alarm <= before)
		return false;
	if (state->alarm == ARRAY_COUNT(percents))
		store_report(
			store, "pool-full", NULL,
			"group %s is full, and takes no new data; trim, remove a volume or snapshot, or add a device",
			name);
	else
		store_report(store, "space-low", NULL, "group %s is %u%% full", name,
			     percents[state->alarm - 1]);
	return true;
}

bool admission_holds(const struct store *store, uint8_t group, uint64_t packed_zones)
{
	const struct capacity *const capacity = space_capacity(store, group);
	uint64_t zones = 0;

	if (!capacity->bytes || capacity->present_members < capacity->lasting_members ||
	    admission_overcommit(store, group))
		return true;
	for (uint32_t slot = 0; slot < store_slots(store); slot++) {
		const struct member *const member = store_member(store, slot);
		const uint32_t all = member_zone_count(member);

		if (member_serves(member, group))
			zones += all - min_u32(all, LABEL_ZONES + member_retired_zones(member) + 1 +
							    floors_zones(member_description(member),
									 PURPOSE_USER));
	}
	return packed_zones <= zones;
}
