#include "space/space.h"

#include "runtime/platform.h"
#include "space/charge.h"
#include "space/private.h"

void space_init(struct store *store)
{
	struct space *const space = wait_allocate(sizeof(*space));

	list_init(&space->charges);
	store_attach_space(store, space);
	space_measure(store);
}

void space_free(struct store *store)
{
	ASSERT(list_empty(&store_space(store)->charges));
	platform_free(store_space(store));
}

uint32_t space_journal_copies(const struct store *store, struct parity parity)
{
	if (store_cache_copies(store) && store_present_members(store, CACHE_GROUP))
		return store_cache_copies(store);
	return parity.redundancy + 1U;
}

/* The most copies that the journal keeps for a group, or for the cache those of any volume. */
static uint32_t most_journal_copies(const struct store *store, uint8_t group)
{
	uint32_t copies = 0;

	for (uint8_t index = 0; index < MAX_GROUPS; index++)
		if (group == CACHE_GROUP || index == group)
			copies = max_u32(copies, store_space(store)->groups[index].demand.copies);
	if (group != CACHE_GROUP)
		copies = max_u32(copies, store_group(store, group)->parity.redundancy + 1U);
	return copies ? space_journal_copies(store, (struct parity){ 1, (uint8_t)(copies - 1) })
		      : 1;
}

static void measure_group(const struct store *store, uint8_t group)
{
	struct group_space *const state = &store_space(store)->groups[group];
	struct capacity_terms terms = { .group = group,
					.parity = store_group(store, group)->parity,
					.spare_percent = store_spare_percent(store),
					.batch_blocks = store_batch_blocks(store),
					.caches = store_present_members(store, CACHE_GROUP),
					.journal_copies = most_journal_copies(store, group),
					.metadata_copies = store_space(store)->metadata_copies };

	terms.widest = group == CACHE_GROUP
			       ? terms.journal_copies
			       : max_u32(parity_width(terms.parity), state->demand.widest);
	for (uint32_t slot = 0; slot < store_slots(store) && terms.parity.data; slot++) {
		const struct member *const member = store_member(store, slot);

		if (member_group(member) == group &&
		    (member_takes_data(member) || member_awaited(member)))
			terms.members[terms.member_count++] =
				(struct capacity_member){ *member_description(member),
							  member_retired_zones(member),
							  member_awaited(member) };
	}
	state->widest = terms.widest;
	state->capacity = capacity_measure(&terms);
	state->margin_zones = floors_margin(state->capacity.margin, state->cleaned_percent);
}

/* The most zones that each of `width` members of a group has. */
static uint32_t common_zones(const struct store *store, uint8_t group, uint32_t width,
			     bool with_dead)
{
	uint32_t sorted[MAX_MEMBERS], count = 0;

	for (uint32_t slot = 0; slot < store_slots(store); slot++) {
		const struct member *const member = store_member(store, slot);
		const uint32_t zones =
			member_free_zones(member) + (with_dead ? member_dead_zones(member) : 0);
		uint32_t at = count;

		if (!member_serves(member, group))
			continue;
		for (count++; at > 0 && sorted[at - 1] < zones; at--)
			sorted[at] = sorted[at - 1];
		sorted[at] = zones;
	}
	return count ? sorted[clamp_u64(width, 1, count) - 1] : 0;
}

static void count_zones(const struct store *store)
{
	struct group_space *const groups = store_space(store)->groups;

	store_space(store)->counted_at = store_zone_changes(store);
	for (uint8_t index = 0; index < MAX_GROUPS; index++) {
		struct group_space *const group = &groups[index];

		group->free_zones = common_zones(store, index, group->widest, false);
		group->reclaimable_zones = common_zones(store, index, group->widest, true);
		group->commitments.metadata_zones = 0;
	}
	for (uint32_t slot = 0; slot < store_slots(store); slot++)
		groups[member_group(store_member(store, slot))].commitments.metadata_zones +=
			member_metadata_zones(store_member(store, slot));
}

/*
 * Zones that wear out may leave a full group overcommitted, and so may its metadata and its
 * classes. While all its members are there, that is no reason to give up parity.
 */
static bool fits_its_members(const struct store *store, uint8_t group)
{
	const struct group_space *const state = &store_space(store)->groups[group];
	const struct commitments *const made = &state->commitments;
	const bool whole = state->capacity.present_members == state->capacity.lasting_members;
	uint64_t worn_zones = 0;

	for (uint32_t slot = 0; slot < store_slots(store); slot++)
		if (member_serves(store_member(store, slot), group))
			worn_zones += member_retired_zones(store_member(store, slot));
	return (whole ? made->stored_bytes + made->reserved_bytes
		      : capacity_taken_bytes(&state->capacity, made)) <=
	       state->capacity.bytes + worn_zones * state->capacity.segment_bytes;
}

static uint32_t count_metadata_copies(const struct store *store)
{
	uint32_t copies = 2;

	for (uint8_t index = 0; index < MAX_GROUPS; index++)
		copies = max_u32(copies, max_u32(store_group(store, index)->parity.redundancy + 1U,
						 store_space(store)->groups[index].demand.copies));
	return copies;
}

static void price_again(struct space *space)
{
	list_for_each(link, &space->charges) {
		struct charge *const charge = CONTAINER_OF(link, struct charge, link);
		struct group_space *const group = &space->groups[charge->placement.group];

		charge_book(charge, &group->commitments, -1);
		charge->price = capacity_price(&group->capacity, charge->placement.parity);
		charge_book(charge, &group->commitments, 1);
	}
}

void space_measure(const struct store *store)
{
	struct space *const space = store_space(store);
	bool prices_hold = true;

	space->measured_at = store_membership_changes(store);
	space->metadata_copies = count_metadata_copies(store);
	for (uint8_t index = 0; index < MAX_GROUPS; index++) {
		const struct capacity before = space->groups[index].capacity;

		measure_group(store, index);
		prices_hold &= capacity_prices_alike(&before, &space->groups[index].capacity);
	}
	count_zones(store);
	if (!prices_hold)
		price_again(space);
	for (uint8_t index = 0; index < MAX_GROUPS; index++)
		space->groups[index].fits = fits_its_members(store, index);
}

void space_set_demands(struct store *store, const struct demand demands[MAX_GROUPS])
{
	for (uint8_t index = 0; index < MAX_GROUPS; index++)
		store_space(store)->groups[index].demand = demands[index];
	space_measure(store);
}

static struct space *refresh(const struct store *store)
{
	if (store_space(store)->measured_at != store_membership_changes(store))
		space_measure(store);
	else if (store_space(store)->counted_at != store_zone_changes(store))
		count_zones(store);
	return store_space(store);
}

struct group_space *space_of(const struct store *store, uint8_t group)
{
	return &refresh(store)->groups[group];
}

const struct capacity *space_capacity(const struct store *store, uint8_t group)
{
	return &space_of(store, group)->capacity;
}

uint32_t space_widest(const struct store *store, uint8_t group)
{
	return space_of(store, group)->widest;
}

struct parity space_parity(const struct store *store, const struct placement *placement,
			   uint32_t members, uint64_t live_bytes)
{
	const struct group_space *const group = space_of(store, placement->group);

	return capacity_parity(&group->capacity, placement->parity, members, live_bytes,
			       group->fits);
}

/*
 * A group that is wider than its stripes has members enough without an absent one, but may not have
 * the room. It then does as a group must that is only as wide as its stripes, and begins
 * while each member still has a zone above its floor, since overwrites need one.
 */
uint32_t space_columns_to_omit(const struct store *store, const struct shape *shape)
{
	const struct group_space *const group = space_of(store, shape->placement.group);
	const struct capacity *const capacity = &group->capacity;

	if (shape->placement.role != SEGMENT_DATA || group->fits ||
	    group->free_zones > capacity->floor_zones + 1 ||
	    parity_width(shape->parity) != parity_width(shape->placement.parity))
		return 0;
	return min_u32(capacity->lasting_members - capacity->present_members,
		       shape->parity.redundancy);
}

uint32_t space_chunk_rows(const struct store *store, const struct member *member,
			  struct parity parity)
{
	return capacity_chunk_rows(member_description(member), parity,
				   store_present_members(store, CACHE_GROUP));
}

static uint32_t payload_blocks(const struct store *store, const struct shape *shape,
			       uint32_t data_columns)
{
	return (uint32_t)(capacity_payload_bytes(shape->rows, shape->chunk_rows, data_columns,
						 store_batch_blocks(store)) /
			  BLOCK_BYTES);
}

uint32_t space_payload_blocks(const struct store *store, const struct shape *shape)
{
	return payload_blocks(store, shape, shape->parity.data);
}

uint32_t space_repacked_blocks(const struct store *store, const struct shape *shape,
			       struct parity parity)
{
	const uint32_t members = space_capacity(store, shape->placement.group)->present_members;
	const uint64_t blocks = payload_blocks(store, shape, parity.data);

	if (parity.data == shape->parity.data || !members)
		return (uint32_t)blocks;
	return (uint32_t)(blocks * min_u32(parity_width(shape->parity), members) /
			  min_u32(parity_width(parity), members));
}

uint64_t space_segment_blocks(const struct store *store, const struct placement *placement)
{
	const struct capacity *const capacity = space_capacity(store, placement->group);
	const struct parity parity = capacity_narrow(placement->parity, capacity->lasting_members);

	return max_u64(capacity->zone_bytes / BLOCK_BYTES * parity.data, 1);
}

/* A sequential writer's padding and summaries must fit beside the blocks. */
uint64_t space_home_blocks(const struct store *store, const struct placement *placement)
{
	const uint64_t blocks = space_segment_blocks(store, placement);

	return blocks - blocks / 32;
}

struct placement space_metadata_placement(const struct store *store)
{
	const struct parity mirror = { 1, (uint8_t)(refresh(store)->metadata_copies - 1) };

	return (struct placement){ SEGMENT_METADATA, CACHE_GROUP, mirror, 0 };
}

uint32_t space_checkpoint_pages(const struct store *store)
{
	const bool on_cache =
		store_present_members(store, CACHE_GROUP) >= refresh(store)->metadata_copies;
	uint64_t pages = CHECKPOINT_MOST_PAGES;

	for (uint32_t slot = 0; slot < store_slots(store); slot++) {
		const struct member *const member = store_member(store, slot);

		if (on_cache ? member_serves(member, CACHE_GROUP) : member_takes_data(member))
			pages = min_u64(pages, floors_checkpoint_pages(member_description(member)));
	}
	return (uint32_t)pages;
}
