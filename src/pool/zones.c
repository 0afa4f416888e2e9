#include "pool/zones.h"

#include "pool/internal.h"

struct visit {
	const struct pool_zone_visitor *visitor;
	uint32_t devices[MAX_MEMBERS]; /* by slot */
};

static struct pool_zone_owner of_kind(const char *kind)
{
	return (struct pool_zone_owner){ kind, kind };
}

/* A snapshot bears its volume's name, and so keeps that name on the zones after the volume. */
static struct pool_zone_owner find_owner(const struct pool *pool, const struct placement *placement)
{
	if (placement->role != SEGMENT_DATA)
		return of_kind(placement->role == SEGMENT_METADATA ? "metadata" : "journal");
	if (!placement->affinity)
		return of_kind("shared");
	for (uint32_t i = 0; i < volume_count(&pool->set); i++) {
		const struct volume_description *const volume =
			volume_description(volume_at(&pool->set, i));

		if (volume->affinity != placement->affinity)
			continue;
		if (strcmp(volume->affinity_name, "exclusive") == 0)
			return (struct pool_zone_owner){ "volume", volume->name };
		return (struct pool_zone_owner){ "label", volume->affinity_name };
	}
	return of_kind("removed");
}

static void announce(const struct visit *visit, struct pool_zone_owner owner)
{
	visit->visitor->owner(visit->visitor->context, &owner);
}

static void report(const struct visit *visit, uint32_t slot, uint32_t zone, uint32_t live)
{
	visit->visitor->zone(visit->visitor->context, visit->devices[slot], zone, live);
}

static void visit_segment(const struct visit *visit, const struct store *store,
			  const struct segment *segment)
{
	const struct shape *const shape = segment_shape(segment);
	const uint32_t live = (uint32_t)divide_up((uint64_t)segment_weight(segment) * ZONE_ALL_LIVE,
						  shape_blocks(shape));

	for (uint32_t i = 0; i < parity_width(shape->parity); i++) {
		const struct column column = shape->columns[i];

		if (column.slot != SLOT_NONE &&
		    member_state(store_member(store, column.slot)) != MEMBER_VACANT)
			report(visit, column.slot, column.zone, live);
	}
}

/* The zones that belong to no segment. */
static void visit_member(const struct visit *visit, const struct member *member)
{
	announce(visit, of_kind("metadata"));
	for (uint32_t zone = 0; zone < LABEL_ZONES; zone++)
		report(visit, member_slot(member), zone, ZONE_ALL_LIVE);
	if (!member_retired_zones(member))
		return;
	announce(visit, of_kind("retired"));
	for (uint32_t zone = LABEL_ZONES; zone < member_zone_count(member); zone++)
		if (member_zone_is(member, zone, ZONE_RETIRED) &&
		    !member_zone_is(member, zone, ZONE_IN_USE))
			report(visit, member_slot(member), zone, 0);
}

void pool_visit_zones(const struct pool *pool, const struct pool_zone_visitor *visitor)
{
	const struct store *const store = &pool->store;
	struct visit visit = { .visitor = visitor };

	for (uint32_t slot = 0, count = 0; slot < store_slots(store); slot++) {
		if (member_state(store_member(store, slot)) == MEMBER_VACANT)
			continue;
		visit.devices[slot] = count++;
		visit_member(&visit, store_member(store, slot));
	}
	class_for_each(class, store) {
		if (!class_segment_count(class))
			continue;
		announce(&visit, find_owner(pool, class_placement(class)));
		class_for_each_segment(segment, class)
			visit_segment(&visit, store, segment);
	}
}
