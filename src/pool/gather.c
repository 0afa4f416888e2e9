#include "pool/gather.h"

#include <stdio.h>

#include "pool/create.h"
#include "runtime/platform.h"
#include "runtime/sort.h"
#include "segment/fetch.h"
#include "segment/health.h"
#include "segment/tail.h"
#include "segment/walk.h"

/* Past the generation of any root that could not be read. */
#define UNKNOWN_GENERATION (UINT64_C(1) << 40)

/* A zone that starts with a header. */
struct sighting {
	uint64_t nonce;
	struct column place;
	uint8_t column;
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
		membership->groups[next++].parity = create_choose_parity(count);
	}
}

static void name_group(struct store *store, const struct placement *placement)
{
	struct group_description *const group = &store->groups[placement->group].description;

	if (group->name[0])
		return;
	snprintf(group->name, NAME_BYTES, "group%u", placement->group);
	group->parity = placement->parity;
}

static void look_at_member(struct gathering *gathering, struct member *member)
{
	const uint8_t slot = (uint8_t)member_slot(member);
	struct shape shape;
	uint32_t column;

	gathering->headed[slot] = wait_allocate(member->description.zone_count);
	for (uint32_t zone = LABEL_ZONES; zone < member->description.zone_count; zone++) {
		if (member->zones[zone] & ZONE_BLANK ||
		    !tail_read_header(member, zone, &shape, &column))
			continue;
		gathering->headed[slot][zone] = true;
		gathering->store->next_serial =
			max_u64(gathering->store->next_serial, shape.serial + 1);
		if (shape.placement.class == SEGMENT_METADATA) {
			gathering->gathered->knows_membership = true;
			continue;
		}
		name_group(gathering->store, &shape.placement);
		if (gathering->invented && shape.placement.class == SEGMENT_DATA)
			member->description.group = shape.placement.group;
		gathering->sightings = wait_grow(gathering->sightings, &gathering->capacity,
						 gathering->count + 1, sizeof(struct sighting));
		gathering->sightings[gathering->count++] =
			(struct sighting){ shape.nonce, { slot, zone }, (uint8_t)column };
	}
}

/*
 * Settles a column that showed no header. Returns true if its zone has been reset or reused, which
 * means that the segment was being freed.
 */
static bool settle_unseen(const struct gathering *gathering, struct column *place)
{
	const struct member *const member =
		place->slot == SLOT_NONE ? NULL : &gathering->store->members[place->slot];
	const bool here = member && gathering->headed[place->slot] && member_readable(member) &&
			  place->zone < member->description.zone_count;

	if (here && !gathering->headed[place->slot][place->zone] &&
	    !(member->zones[place->zone] & (ZONE_BLANK | ZONE_IN_USE)))
		return false;
	*place = (struct column){ SLOT_NONE, 0 };
	return here;
}

/* Columns are where their headers were seen: a rebuild may have moved them since the first was
 * written. */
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

static bool find_footer(struct store *store, struct segment *segment)
{
	_Alignas(BLOCK_BYTES) uint8_t block[BLOCK_BYTES];
	const uint32_t last = shape_blocks(&segment->shape) - 1;
	const struct block_address address = store_address(store, &segment->shape, last);
	const struct fetch fetch = {
		.segment = segment, .position = last, .blocks = 1, .buffer = block, .probing = true
	};
	struct footer footer;

	if (walk_written_limit(store, segment) <= last || fetch_run(store, &fetch) ||
	    block_verify(block, &address) != BLOCK_FOOTER || footer_decode(&footer, block) ||
	    footer.length > last || footer.length % shape_stripe_blocks(&segment->shape) ||
	    footer.entry_count > shape_most_entries(&segment->shape))
		return false;
	segment->state.length = segment->durable = footer.length;
	segment->state.entry_count = footer.entry_count;
	segment->state.entry_bytes = footer.entry_bytes;
	segment->state.has_footer = true;
	return true;
}

bool gather_is_broken(struct store *store, const struct segment *segment)
{
	return __builtin_popcount(health_absent_columns(store, &segment->shape)) >
	       segment->shape.parity.redundancy;
}

/* Ids are given afresh: a freed segment's may have been used again. */
static void restore(struct gathering *gathering, const struct sighting *first, size_t count)
{
	struct store *const store = gathering->store;
	struct segment_description found = { .state = { .replay_from = 0,
							.suspect_from = POSITION_NONE } };
	uint32_t column;

	if (!tail_read_header(&store->members[first->place.slot], first->place.zone, &found.shape,
			      &column) ||
	    !place_columns(gathering, first, count, &found.shape))
		return;
	found.shape.id = gathering->gathered->segments + 1;
	if (segment_restore(store, &found))
		return;

	struct segment *const segment = store_segment(store, ++gathering->gathered->segments);

	find_footer(store, segment);
	if (gather_is_broken(store, segment))
		gathering->gathered->broken_groups |= UINT32_C(1) << segment->shape.placement.group;
}

static uint64_t nonce_key(const void *sighting)
{
	return ((const struct sighting *)sighting)->nonce;
}

static void gather_segments(struct gathering *gathering)
{
	struct store *const store = gathering->store;

	for (uint32_t slot = 0; slot < store->slots; slot++)
		if (member_readable(&store->members[slot]))
			look_at_member(gathering, &store->members[slot]);
	sort_by_key(gathering->sightings, gathering->count, sizeof(struct sighting), nonce_key);
	for (size_t first = 0, end; first < gathering->count; first = end) {
		for (end = first;
		     end < gathering->count &&
		     gathering->sightings[end].nonce == gathering->sightings[first].nonce;)
			end++;
		restore(gathering, &gathering->sightings[first], end - first);
	}
	platform_free(gathering->sightings);
	for (uint32_t slot = 0; slot < store->slots; slot++)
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
	for (uint32_t slot = 0; slot < pool->store.slots; slot++) {
		struct member *const member = &pool->store.members[slot];

		if (member->description.state == MEMBER_VACANT || member_readable(member))
			continue;
		gathered->absent[member->description.group]++;
		member_free(member);
	}
	gather_segments(&gathering);
	return 0;
}
