#include "pool/salvage/gather.h"

#include <stdio.h>

#include "pool/admin/defaults.h"
#include "runtime/platform.h"
#include "runtime/sort.h"
#include "segment/read/tail.h"
#include "store/health.h"

/* Past the generation of any root that could not be read. */
#define UNKNOWN_GENERATION (UINT64_C(1) << 40)

/* A zone that starts with a header. */
struct sighting {
	uint64_t serial, nonce;
	struct column place;
	uint8_t column;
	uint32_t length; /* as the header has it */
};

struct gathering {
	struct store *store;
	struct gathered *gathered;
	struct sighting *sightings;
	size_t count, capacity;
	uint8_t *headed[MAX_MEMBERS]; /* by zone */
	bool invented;		      /* the groups are a guess, until headers say better */
};

/* A crash can leave its label on a device that was removed, whose slot another has since taken. */
static bool superseded(const struct assembly *assembly, const struct findings *found)
{
	for (uint32_t i = 0; i < assembly->count; i++)
		if (assembly->findings[i].label.slot == found->label.slot &&
		    assembly->findings[i].label.generation > found->label.generation)
			return true;
	return false;
}

/* As creation would have laid it out. */
static void invent_root(const struct assembly *assembly, struct root *root)
{
	struct membership *const membership = &root->membership;
	uint8_t next = CACHE_GROUP + 1;

	*root = (struct root){ .generation = UNKNOWN_GENERATION };
	membership->spare_percent = POOL_DEFAULT_SPARE_PERCENT;
	membership->groups[CACHE_GROUP] = (struct group_description){ "cache", { 1, 0 } };
	for (enum device_kind kind = DEVICE_CACHE; kind < DEVICE_KINDS; kind++) {
		const uint8_t group = kind == DEVICE_CACHE ? CACHE_GROUP : next;
		uint32_t count = 0;

		for (uint32_t i = 0; i < assembly->count; i++) {
			const struct findings *const found = &assembly->findings[i];

			if (found->label.kind != kind || superseded(assembly, found))
				continue;
			membership->members[found->label.slot] =
				assemble_describe(found->device, group);
			membership->members[found->label.slot].uuid = found->label.device;
			count++;
		}
		if (!count || kind == DEVICE_CACHE)
			continue;
		snprintf(membership->groups[next].name, NAME_BYTES, "%s", device_kind_name(kind));
		membership->groups[next++].parity = defaults_parity(count, 0);
	}
}

static void name_group(struct store *store, const struct placement *placement)
{
	struct group_description group = { .parity = placement->parity };

	if (store_has_group(store, placement->group))
		return;
	snprintf(group.name, NAME_BYTES, "group%u", placement->group);
	store_set_group(store, placement->group, group);
}

static void look_at_member(struct gathering *gathering, struct member *member)
{
	const uint8_t slot = (uint8_t)member_slot(member);
	struct header header;
	const struct shape *const shape = &header.shape;

	gathering->headed[slot] = wait_allocate(member_zone_count(member));
	for (uint32_t zone = LABEL_ZONES; zone < member_zone_count(member); zone++) {
		if (member_zone_is(member, zone, ZONE_BLANK) ||
		    tail_read_header(member, zone, &header))
			continue;
		gathering->headed[slot][zone] = true;
		table_skip_to(gathering->store, shape->serial + 1, 0);
		if (shape->placement.role == SEGMENT_METADATA) {
			gathering->gathered->knows_membership = true;
			continue;
		}
		name_group(gathering->store, &shape->placement);
		if (gathering->invented && shape->placement.role == SEGMENT_DATA)
			member_set_group(member, shape->placement.group);
		gathering->sightings = wait_grow(gathering->sightings, &gathering->capacity,
						 gathering->count + 1, sizeof(struct sighting));
		gathering->sightings[gathering->count++] =
			(struct sighting){ shape->serial,
					   shape->nonce,
					   { slot, zone },
					   (uint8_t)header.column,
					   header.length };
	}
}

/*
 * Settles a column that showed no header. Returns true if its zone has been reset or reused, which
 * means that the segment was being freed.
 */
static bool settle_unseen(const struct gathering *gathering, struct column *place)
{
	const struct member *const member =
		place->slot == SLOT_NONE ? NULL : store_member(gathering->store, place->slot);
	const bool here = member && gathering->headed[place->slot] && member_readable(member) &&
			  place->zone < member_zone_count(member);

	if (here && !gathering->headed[place->slot][place->zone] &&
	    !member_zone_is(member, place->zone, ZONE_BLANK | ZONE_IN_USE))
		return false;
	*place = (struct column){ SLOT_NONE, 0 };
	return here;
}

/*
 * Columns are where their headers were seen: a rebuild may have moved them since the first was
 * written.
 */
static bool place_columns(const struct gathering *gathering, const struct sighting *first,
			  size_t count, struct shape *shape)
{
	uint32_t seen = 0, reused = 0, absent = 0;
	uint64_t slots = 0;

	for (const struct sighting *sighting = first; sighting < first + count; sighting++) {
		if (seen >> sighting->column & 1 || slots >> sighting->place.slot & 1)
			continue;
		shape->columns[sighting->column] = sighting->place;
		seen |= UINT32_C(1) << sighting->column;
		slots |= UINT64_C(1) << sighting->place.slot;
	}
	for (uint32_t column = 0; column < parity_width(shape->parity); column++) {
		struct column *const place = &shape->columns[column];

		if (seen >> column & 1)
			continue;
		if (place->slot != SLOT_NONE && slots >> place->slot & 1)
			place->slot = SLOT_NONE;
		reused += settle_unseen(gathering, place);
		absent += place->slot == SLOT_NONE;
	}
	return !reused || absent <= shape->parity.redundancy;
}

bool gather_is_broken(struct store *store, const struct segment *segment)
{
	return __builtin_popcount(health_absent_columns(store, segment_shape(segment))) >
	       segment_shape(segment)->parity.redundancy;
}

/* Where the rebuilt columns say that a segment with no footer ends, or 0. */
static uint32_t stated_length(const struct sighting *first, size_t count)
{
	uint32_t length = 0;

	for (const struct sighting *sighting = first; sighting < first + count; sighting++)
		if (sighting->length && (!length || sighting->length < length))
			length = sighting->length;
	return length;
}

/* Ids are given afresh: a freed segment's may have been used again. */
static void load_segment(struct gathering *gathering, const struct sighting *first, size_t count)
{
	struct store *const store = gathering->store;
	struct segment_description found = { .state = { .replay_from = 0,
							.suspect_from = POSITION_NONE } };
	struct header header;

	if (tail_read_header(store_member(store, first->place.slot), first->place.zone, &header) ||
	    !place_columns(gathering, first, count, &header.shape))
		return;
	found.shape = header.shape;
	found.state.length = stated_length(first, count);
	found.shape.id = gathering->gathered->segments + 1;
	if (segment_load(store, &found))
		return;

	struct segment *const segment = table_segment(store, ++gathering->gathered->segments);

	if (!segment_length(segment))
		tail_find_footer(store, segment);
	if (gather_is_broken(store, segment))
		gathering->gathered->broken_groups |= UINT32_C(1) << segment_group(segment);
}

static uint64_t nonce_key(const void *sighting)
{
	return ((const struct sighting *)sighting)->nonce;
}

static uint64_t serial_key(const void *sighting)
{
	return ((const struct sighting *)sighting)->serial;
}

/*
 * Ids follow age, so that of a block's copies the newest wins. The others may lie in freed
 * segments, and to bring those back would take the zones that cleaning needs.
 */
static void gather_segments(struct gathering *gathering)
{
	struct store *const store = gathering->store;

	for (uint32_t slot = 0; slot < store_slots(store); slot++)
		if (member_readable(store_member(store, slot)))
			look_at_member(gathering, store_member(store, slot));
	sort_by_key(gathering->sightings, gathering->count, sizeof(struct sighting), nonce_key);
	sort_by_key(gathering->sightings, gathering->count, sizeof(struct sighting), serial_key);
	for (size_t first = 0, end; first < gathering->count; first = end) {
		for (end = first;
		     end < gathering->count &&
		     gathering->sightings[end].nonce == gathering->sightings[first].nonce;)
			end++;
		load_segment(gathering, &gathering->sightings[first], end - first);
	}
	platform_free(gathering->sightings);
	for (uint32_t slot = 0; slot < store_slots(store); slot++)
		platform_free(gathering->headed[slot]);
}

int gather_pool(struct pool *pool, const struct assembly *assembly, struct gathered *gathered,
		struct error *error)
{
	struct gathering gathering = { .store = &pool->store,
				       .gathered = gathered,
				       .invented = !assembly->newest };
	struct root root;

	*gathered = (struct gathered){ .knows_membership = assembly->newest != NULL };
	if (assembly->newest)
		root = assembly->newest->root;
	else
		invent_root(assembly, &root);
	root.run_count = 0;

	const int result = assemble_members(pool, assembly, &root, error);

	if (result)
		return result;
	for (uint32_t slot = 0; slot < store_slots(&pool->store); slot++) {
		struct member *const member = store_member(&pool->store, slot);

		if (member_state(member) == MEMBER_VACANT || member_readable(member))
			continue;
		gathered->absent[member_group(member)]++;
		member_free(member);
	}
	gather_segments(&gathering);
	return 0;
}
