#include "segment/allocate.h"

#include "format/page.h"
#include "runtime/platform.h"
#include "space/pressure.h"
#include "space/space.h"

/* A group's journal borrows the cache's devices where those are too few for a journal of their own.
 */
static bool may_hold(const struct member *member, const struct placement *placement)
{
	if (placement->role == SEGMENT_METADATA)
		return member_takes_data(member);
	return member_serves(member, placement->group) ||
	       (placement->role == SEGMENT_JOURNAL && member_serves(member, CACHE_GROUP) &&
		store_present_members(member_store(member), CACHE_GROUP) <
			parity_width(placement->parity));
}

static uint32_t count_candidates(const struct store *store, const struct placement *placement)
{
	uint32_t count = 0;

	for (uint32_t slot = 0; slot < store_slots(store); slot++)
		count += may_hold(store_member(store, slot), placement);
	return count;
}

struct parity allocate_parity(const struct store *store, const struct placement *placement)
{
	return space_parity(store, placement, count_candidates(store, placement),
			    store_segments(store)->groups[placement->group].live_blocks *
				    BLOCK_BYTES);
}

/*
 * Lower is better: the fastest kind, unless metadata has taken half of the cache; then the
 * emptiest.
 */
static uint64_t rank(const struct member *member, const struct placement *placement)
{
	uint64_t tier = placement->role == SEGMENT_DATA ? 0 : member_description(member)->kind;

	if (placement->role == SEGMENT_METADATA && member_group(member) == CACHE_GROUP &&
	    member_metadata_zones(member) >= member_zone_count(member) / 2)
		tier = DEVICE_KINDS;
	return tier << 32 | (UINT32_MAX - member_free_zones(member));
}

/* Returns the best member that is not in `taken`, a bit for each slot, or a negative errno. */
static int choose_slot(struct store *store, const struct placement *placement, enum purpose purpose,
		       uint64_t taken)
{
	int best = -ENOSPC;

	/* Ties go to a different member each time. */
	for (uint32_t step = 0; step < store_slots(store); step++) {
		const uint32_t slot = (uint32_t)((store_segments(store)->next_serial + step) %
						 store_slots(store));
		const struct member *const member = store_member(store, slot);

		if (taken >> slot & 1 || !may_hold(member, placement) ||
		    pressure_bars_member(member, purpose))
			continue;
		if (best < 0 ||
		    rank(member, placement) < rank(store_member(store, best), placement))
			best = (int)slot;
	}
	return best;
}

/*
 * Metadata that is not on the cache puts its last copy in a second group, if there is one.
 * Otherwise the loss of one group would take the maps of all the others with it.
 */
static int choose_last_slot(struct store *store, const struct placement *placement,
			    enum purpose purpose, uint64_t taken)
{
	const uint8_t group = member_group(store_member(store, __builtin_ctzll(taken)));
	uint64_t same_group = 0;

	for (uint32_t slot = 0; slot < store_slots(store); slot++)
		same_group |= (uint64_t)member_serves(store_member(store, slot), group) << slot;
	if (placement->role == SEGMENT_METADATA && group != CACHE_GROUP && !(taken & ~same_group)) {
		const int elsewhere = choose_slot(store, placement, PURPOSE_CLEAN, same_group);

		if (elsewhere >= 0)
			return elsewhere;
	}
	return choose_slot(store, placement, purpose, taken);
}

static bool next_zone_granted(const struct member *member)
{
	return member_zone_is(member, member_queued_zone(member, 0), ZONE_GRANTED);
}

static uint32_t columns_to_fill(const struct store *store, const struct shape *shape)
{
	return min_u32(parity_width(shape->parity) - space_columns_to_omit(store, shape),
		       count_candidates(store, &shape->placement));
}

/*
 * A journal on the cache is never given fewer copies than it asks for. Writes that were queued for
 * it when a cache device left are refused here, and go to their own group instead.
 */
static bool is_short_of_caches(const struct shape *shape)
{
	return shape->placement.role == SEGMENT_JOURNAL && shape->placement.group == CACHE_GROUP &&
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
		if (purpose != PURPOSE_CHECKPOINT && !next_zone_granted(store_member(store, slot)))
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

	shape->chunk_rows = 1;
	for (uint32_t column = 0; column < parity_width(shape->parity); column++) {
		const struct member *const member = store_column_member(store, shape, column);

		if (!member)
			continue;
		capacity = min_u32(capacity, member_description(member)->zone_capacity_blocks);
		shape->header_rows =
			max_u32(shape->header_rows, member_description(member)->write_unit_blocks);
		shape->chunk_rows =
			max_u32(shape->chunk_rows, space_chunk_rows(store, member, shape->parity));
	}
	shape->rows = (uint32_t)round_down(
		min_u32(capacity - shape->header_rows, MAX_SEGMENT_BLOCKS / shape->parity.data),
		shape->chunk_rows);
}

static uint32_t take_zone(struct store *store, struct member *member)
{
	const uint32_t zone = member_take_zone(member);

	if (member_granted_zones(member) < member_grant_limit(member) / 2 &&
	    member_granted_zones(member) < member_free_zones(member))
		store_want_checkpoint(store);
	store_call_attention(store);
	return zone;
}

int allocate_segment(struct store *store, struct allocation_class *class, uint8_t temperature,
		     enum purpose purpose, struct segment **segment)
{
	const int id = table_free_id(store);
	struct shape shape = {
		.id = (uint32_t)id,
		.serial = store_segments(store)->next_serial,
		.nonce = platform_random() | UINT64_C(1) << 63,
		.placement = class->placement,
		.temperature = temperature,
		.parity = allocate_parity(store, &class->placement),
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
	store_segments(store)->next_serial++;
	**segment = (struct segment){
		.shape = shape,
		.state = { .replay_from = POSITION_NONE, .suspect_from = POSITION_NONE },
		.phase = SEGMENT_OPEN,
		.opened_wall_seconds = platform_wall_seconds(),
		.unapplied_from = POSITION_NONE,
	};
	segment_insert(store, class, *segment);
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
	for (uint32_t slot = 0; slot < store_slots(store); slot++) {
		const struct member *const member = store_member(store, slot);

		if (member_description(member)->write_unit_blocks > shape->header_rows ||
		    member_description(member)->zone_capacity_blocks <
			    shape->header_rows + shape->rows)
			taken |= UINT64_C(1) << slot;
		any |= !(taken >> slot & 1) && may_hold(member, &shape->placement);
	}

	const int slot = choose_slot(store, &shape->placement, PURPOSE_DESTAGE, taken);

	if (slot < 0)
		return any ? slot : -ENODEV;
	if (!next_zone_granted(store_member(store, slot)))
		return -EAGAIN;
	*place = (struct column){ (uint8_t)slot, take_zone(store, store_member(store, slot)) };
	return 0;
}

int allocate_cache_zone(struct store *store, struct column *place)
{
	const struct placement placement = { SEGMENT_DATA, CACHE_GROUP, { 1, 0 }, 0 };
	const int slot = choose_slot(store, &placement, PURPOSE_USER, 0);
	struct member *const member = slot < 0 ? NULL : store_member(store, slot);

	if (!member || !member_device(member)->geometry.software_zones ||
	    member_free_zones(member) <= floors_zones(member_description(member), PURPOSE_USER) +
						 member_zone_count(member) / 4)
		return -ENOSPC;
	*place = (struct column){ (uint8_t)slot, take_zone(store, member) };
	return 0;
}
