#include "segment/allocate.h"

#include "format/page.h"
#include "runtime/platform.h"

/* Narrow stripes cost more space, and cleaning into them must still gain some. */
#define NARROW_FULLNESS_PERCENT 65

/* With eight such members to a stripe, a location still fits a narrow leaf. */
bool allocate_is_small(const struct member_description *member)
{
	return (uint64_t)member->zone_count * member->zone_capacity_blocks <=
	       UINT32_C(1) << (PAGE_NARROW_BITS - 4);
}

/* A dense map takes a block in 672, or half that. The room is nearly three times what is dirty. */
static uint32_t checkpoint_zones(const struct member_description *member)
{
	uint32_t share = max_u32(min_u32(member->zone_count / 128, 3), member->zone_count / 256);

	if (member->group == CACHE_GROUP)
		share = member->zone_count / 8;
	else if (allocate_is_small(member))
		share = (uint32_t)divide_up(share, 2);
	return 1 +
	       (uint32_t)clamp_u64(share, 1,
				   divide_up(CHECKPOINT_MOST_PAGES, member->zone_capacity_blocks));
}

uint32_t allocate_floor(const struct member_description *member, enum purpose purpose)
{
	const uint32_t kept = checkpoint_zones(member);

	if (purpose == PURPOSE_CHECKPOINT)
		return 0;
	if (purpose == PURPOSE_LAST_RESORT)
		return 1;
	if (purpose == PURPOSE_CLEAN || member->group == CACHE_GROUP)
		return kept;
	return kept + FLOOR_ABOVE_CLEANING - (purpose != PURPOSE_USER);
}

/* A tight group does without the zone of last resort, if that leaves it two. */
static uint32_t floor_now(const struct store *store, const struct member *member,
			  enum purpose purpose)
{
	const struct member_description *const description = &member->description;

	return allocate_floor(description, purpose) - (purpose <= PURPOSE_CLEAN &&
						       store->groups[description->group].tight &&
						       checkpoint_zones(description) > 2);
}

uint32_t allocate_checkpoint_room(const struct store *store)
{
	const uint32_t copies = store->metadata_copies;
	const bool on_cache = allocate_members(store, CACHE_GROUP) >= copies;
	uint64_t room = CHECKPOINT_MOST_PAGES;

	for (uint32_t slot = 0; slot < store->slots; slot++) {
		const struct member_description *const member = &store->members[slot].description;

		if (member_takes_data(&store->members[slot]) &&
		    (!on_cache || member->group == CACHE_GROUP))
			room = min_u64(room, (uint64_t)(checkpoint_zones(member) - 1) *
						     member->zone_capacity_blocks);
	}
	return (uint32_t)room;
}

static bool in_group(const struct member *member, uint8_t group)
{
	return member_takes_data(member) && member->description.group == group;
}

uint32_t allocate_members(const struct store *store, uint8_t group)
{
	uint32_t count = 0;

	for (uint32_t slot = 0; slot < store->slots; slot++)
		count += in_group(&store->members[slot], group);
	return count;
}

/* The most zones that `width` members of a group each have. */
static uint32_t common_zones(const struct store *store, uint8_t group, uint32_t width, bool dead)
{
	uint32_t sorted[MAX_MEMBERS], count = 0;

	for (uint32_t slot = 0; slot < store->slots; slot++) {
		const struct member *const member = &store->members[slot];
		const uint32_t zones = member->free_zones + (dead ? member->dead_zones : 0);
		uint32_t at = count;

		if (!in_group(member, group))
			continue;
		for (count++; at > 0 && sorted[at - 1] < zones; at--)
			sorted[at] = sorted[at - 1];
		sorted[at] = zones;
	}
	return count ? sorted[clamp_u64(width, 1, count) - 1] : 0;
}

void allocate_measure_groups(struct store *store)
{
	for (uint8_t index = 0; index < MAX_GROUPS; index++) {
		struct group *const group = &store->groups[index];

		if (!group->description.name[0])
			continue;
		group->free_zones = common_zones(store, index, group->widest, false);
		group->reclaimable_zones = common_zones(store, index, group->widest, true);
		group->user_floor = 0;
		group->awaited_members = group->metadata_zones = 0;
		for (uint32_t slot = 0; slot < store->slots; slot++) {
			if (store->members[slot].description.group != index)
				continue;
			group->awaited_members += member_awaited(&store->members[slot]);
			group->metadata_zones += store->members[slot].metadata_zones;
		}
		for (uint32_t slot = 0; slot < store->slots; slot++)
			if (in_group(&store->members[slot], index))
				group->user_floor = max_u32(
					group->user_floor,
					floor_now(store, &store->members[slot], PURPOSE_USER));
	}
}

static bool may_hold(const struct member *member, const struct placement *placement)
{
	if (placement->class == SEGMENT_METADATA)
		return member_takes_data(member);
	return in_group(member, placement->group) ||
	       (placement->class == SEGMENT_JOURNAL && in_group(member, CACHE_GROUP));
}

static bool narrow_fits(const struct store *store, uint8_t group, struct parity narrow)
{
	uint32_t zones = MAX_SEGMENTS, rows = MAX_SEGMENT_BLOCKS;

	/* A narrow stripe takes every member, so the smallest decides. */
	for (uint32_t slot = 0; slot < store->slots; slot++) {
		const struct member_description *const member = &store->members[slot].description;

		if (!in_group(&store->members[slot], group))
			continue;

		const uint32_t kept = allocate_floor(member, PURPOSE_USER) + 4;

		zones = min_u32(zones, member->zone_count - min_u32(member->zone_count, kept));
		rows = min_u32(rows,
			       allocate_payload_blocks(
				       store,
				       member->zone_capacity_blocks - member->write_unit_blocks,
				       allocate_chunk_rows(store, narrow, member), 1));
	}
	return store->groups[group].live_blocks <
	       (uint64_t)zones * rows * narrow.data * NARROW_FULLNESS_PERCENT / 100;
}

static uint32_t count_candidates(const struct store *store, const struct placement *placement)
{
	uint32_t count = 0;

	for (uint32_t slot = 0; slot < store->slots; slot++)
		count += may_hold(&store->members[slot], placement);
	return count;
}

struct parity allocate_narrow(struct parity asked, uint32_t members)
{
	if (members >= parity_width(asked) || !members)
		return asked;

	const uint8_t redundancy = (uint8_t)min_u32(asked.redundancy, members - 1);

	return (struct parity){ (uint8_t)(members - redundancy), redundancy };
}

/*
 * With too few members, stripes narrow and keep their redundancy. Where that would not fit, they
 * keep the width that the group has when all are there, and go without the missing columns, which a
 * rebuild adds later.
 */
struct parity allocate_parity(const struct store *store, const struct placement *placement)
{
	const struct parity asked = placement->parity;
	const uint32_t members = count_candidates(store, placement);

	if (members >= parity_width(asked) || !members)
		return asked;

	const struct parity narrow = allocate_narrow(asked, members);
	const struct group *const group = &store->groups[placement->group];
	const struct parity usual =
		group->fits_its_members ? allocate_narrow(asked, members + group->awaited_members)
					: asked;

	if (asked.data == 1 || members < usual.data || narrow_fits(store, placement->group, narrow))
		return narrow;
	return usual;
}

uint32_t allocate_chunk_rows(const struct store *store, struct parity parity,
			     const struct member_description *member)
{
	/* With neither cache nor parity small writes are padded to a stripe, so it is kept small.
	 */
	const bool padded = !parity.redundancy && !allocate_members(store, CACHE_GROUP);
	uint32_t rows = member->kind == DEVICE_SMR ? 16 : 4;

	if (parity.data == 1 || padded)
		rows = 1;
	while (rows > 1 && rows > member->zone_capacity_blocks / 64)
		rows /= 2;
	return max_u32(rows, member->write_unit_blocks);
}

uint32_t allocate_payload_blocks(const struct store *store, uint32_t rows, uint32_t chunk_rows,
				 uint32_t data_columns)
{
	/* The footer is rounded up to a stripe, and so is the last write of a round of moves. */
	const uint64_t blocks = (uint64_t)(rows - min_u32(rows, 2 * chunk_rows)) * data_columns;
	const uint64_t summaries = blocks / min_u32(store->batch_blocks, 128) + 1;
	const uint64_t footer = blocks / 128 + 2;

	return (uint32_t)(blocks - min_u64(blocks, summaries + footer));
}

/* Lower is better: the fastest kind, unless metadata has taken half of the cache; then the
 * emptiest. */
static uint64_t rank(const struct member *member, const struct placement *placement)
{
	uint64_t tier = placement->class == SEGMENT_DATA ? 0 : member->description.kind;

	if (placement->class == SEGMENT_METADATA && member->description.group == CACHE_GROUP &&
	    member->metadata_zones >= member->description.zone_count / 2)
		tier = DEVICE_KINDS;
	return tier << 32 | (UINT32_MAX - member->free_zones);
}

static bool has_zone_for(const struct store *store, const struct member *member,
			 enum purpose purpose)
{
	const uint32_t floor = floor_now(store, member, purpose);

	return member->free_zones > floor ||
	       (store->groups[member->description.group].tight &&
		member->free_zones + member->dead_zones > floor &&
		member->free_zones > floor_now(store, member, PURPOSE_CLEAN));
}

/* Returns the best member that is not in `taken`, a bit for each slot, or a negative errno. */
static int choose_slot(struct store *store, const struct placement *placement, enum purpose purpose,
		       uint64_t taken)
{
	int best = -ENOSPC;

	/* Ties go to a different member each time. */
	for (uint32_t step = 0; step < store->slots; step++) {
		const uint32_t slot = (uint32_t)((store->next_serial + step) % store->slots);
		const struct member *const member = &store->members[slot];

		if (taken >> slot & 1 || !may_hold(member, placement) ||
		    !has_zone_for(store, member, purpose))
			continue;
		if (best < 0 || rank(member, placement) < rank(&store->members[best], placement))
			best = (int)slot;
	}
	return best;
}

/* With no cache to hold it, metadata is not left to one group, whose loss would take the others
 * too. */
static int choose_last_slot(struct store *store, const struct placement *placement,
			    enum purpose purpose, uint64_t taken)
{
	const uint8_t group = store->members[__builtin_ctzll(taken)].description.group;
	uint64_t same_group = 0;

	for (uint32_t slot = 0; slot < store->slots; slot++)
		same_group |= (uint64_t)in_group(&store->members[slot], group) << slot;
	if (placement->class == SEGMENT_METADATA && group != CACHE_GROUP &&
	    !(taken & ~same_group)) {
		const int elsewhere = choose_slot(store, placement, PURPOSE_CLEAN, same_group);

		if (elsewhere >= 0)
			return elsewhere;
	}
	return choose_slot(store, placement, purpose, taken);
}

static bool next_zone_granted(const struct member *member)
{
	return member->zones[member_queued_zone(member, 0)] & ZONE_GRANTED;
}

/*
 * A wide group may be unable to hold its data without an absent member. It then leaves that
 * member's column out, as a group that is only as wide as its stripes must.
 */
static uint32_t columns_to_fill(const struct store *store, const struct shape *shape)
{
	const struct group *const group = &store->groups[shape->placement.group];
	const uint32_t width = parity_width(shape->parity);
	const bool cramped = shape->placement.class == SEGMENT_DATA && !group->fits_its_members &&
			     group->free_zones <= group->user_floor &&
			     width == parity_width(shape->placement.parity);

	return min_u32(
		width - (cramped ? min_u32(group->awaited_members, shape->parity.redundancy) : 0),
		count_candidates(store, &shape->placement));
}

/* Writes that were queued when a cache device left do better in their own group than in fewer
 * copies. */
static bool is_short_of_caches(const struct shape *shape)
{
	return shape->placement.class == SEGMENT_JOURNAL && shape->placement.group == CACHE_GROUP &&
	       shape->parity.redundancy < shape->placement.parity.redundancy;
}

static int choose_columns(struct store *store, struct shape *shape, enum purpose purpose)
{
	const uint32_t width = parity_width(shape->parity);
	const uint32_t present = columns_to_fill(store, shape);
	uint64_t taken = 0;

	if (!present || is_short_of_caches(shape))
		return -ENODEV;
	for (uint32_t i = 0; i < present; i++) {
		const int slot = (i && i + 1 == present ? choose_last_slot : choose_slot)(
			store, &shape->placement, purpose, taken);
		/* Parity rotates. A mirror is read from its first column, which is its fastest. */
		const uint32_t column =
			shape->parity.data == 1
				? i
				: (uint32_t)((i + shape->nonce % present) % present);

		if (slot < 0)
			return slot;
		if (purpose != PURPOSE_CHECKPOINT && !next_zone_granted(&store->members[slot]))
			return -EAGAIN;
		shape->columns[column].slot = (uint8_t)slot;
		taken |= UINT64_C(1) << slot;
	}
	for (uint32_t column = present; column < width; column++)
		shape->columns[column].slot = SLOT_NONE;
	return 0;
}

static void fit_rows(struct store *store, struct shape *shape)
{
	uint32_t capacity = UINT32_MAX;

	for (uint32_t column = 0; column < parity_width(shape->parity); column++) {
		const struct member *const member = store_column_member(store, shape, column);

		if (!member)
			continue;
		capacity = min_u32(capacity, member->description.zone_capacity_blocks);
		shape->header_rows =
			max_u32(shape->header_rows, member->description.write_unit_blocks);
		shape->chunk_rows =
			max_u32(shape->chunk_rows,
				allocate_chunk_rows(store, shape->parity, &member->description));
	}
	shape->rows = (uint32_t)round_down(
		min_u32(capacity - shape->header_rows, MAX_SEGMENT_BLOCKS / shape->parity.data),
		shape->chunk_rows);
}

static uint32_t take_zone(struct store *store, struct member *member)
{
	const uint32_t zone = member_take_zone(member);

	member->zones[zone] |= ZONE_IN_USE;
	if (member->granted_zones < member_grant_limit(member) / 2 &&
	    member->granted_zones < member->free_zones)
		store_want_checkpoint(store);
	allocate_measure_groups(store);
	condition_broadcast(&store->attention);
	return zone;
}

int allocate_segment(struct store *store, struct family *family, uint8_t temperature,
		     enum purpose purpose, struct segment **segment)
{
	const int id = segment_table_free_id(store);
	struct shape shape = {
		.id = (uint32_t)id,
		.serial = store->next_serial,
		.nonce = platform_random() | UINT64_C(1) << 63,
		.placement = family->placement,
		.temperature = temperature,
		.parity = allocate_parity(store, &family->placement),
	};
	const int result = id < 0 ? id : choose_columns(store, &shape, purpose);

	if (result)
		return result;
	*segment = platform_allocate(sizeof(**segment));
	if (!*segment)
		return -ENOMEM;
	fit_rows(store, &shape);
	for (uint32_t column = 0; column < parity_width(shape.parity); column++)
		if (shape.columns[column].slot != SLOT_NONE)
			shape.columns[column].zone =
				take_zone(store, store_column_member(store, &shape, column));
	store->next_serial++;
	**segment = (struct segment){
		.shape = shape,
		.state = { .replay_from = POSITION_NONE, .suspect_from = POSITION_NONE },
		.open = true,
		.opened_wall_seconds = platform_wall_seconds(),
		.unapplied_from = POSITION_NONE,
	};
	segment_insert(store, family, *segment);
	return 0;
}

int allocate_column(struct store *store, const struct shape *shape, uint32_t column,
		    struct column *place)
{
	uint64_t taken = 0;
	bool any = false;

	for (uint32_t other = 0; other < parity_width(shape->parity); other++)
		if (other != column && shape->columns[other].slot != SLOT_NONE)
			taken |= UINT64_C(1) << shape->columns[other].slot;
	for (uint32_t slot = 0; slot < store->slots; slot++) {
		const struct member *const member = &store->members[slot];

		if (member->description.write_unit_blocks > shape->header_rows ||
		    member->description.zone_capacity_blocks < shape->header_rows + shape->rows)
			taken |= UINT64_C(1) << slot;
		any |= !(taken >> slot & 1) && may_hold(member, &shape->placement);
	}

	const int slot = choose_slot(store, &shape->placement, PURPOSE_DESTAGE, taken);

	if (slot < 0)
		return any ? slot : -ENODEV;
	*place = (struct column){ (uint8_t)slot, take_zone(store, &store->members[slot]) };
	return 0;
}

int allocate_cache_zone(struct store *store, struct column *place)
{
	const struct placement placement = { SEGMENT_DATA, CACHE_GROUP, { 1, 0 }, 0 };
	const int slot = choose_slot(store, &placement, PURPOSE_USER, 0);
	struct member *const member = slot < 0 ? NULL : &store->members[slot];

	if (!member || !member->device->geometry.software_zones ||
	    member->free_zones <= allocate_floor(&member->description, PURPOSE_USER) +
					  member->description.zone_count / 4)
		return -ENOSPC;
	*place = (struct column){ (uint8_t)slot, take_zone(store, member) };
	return 0;
}
