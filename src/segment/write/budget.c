#include "segment/write/budget.h"

#include "runtime/platform.h"
#include "segment/write/stream.h"

/* For the journal, the shared class, metadata, cleaning, and a class that is not admitted. */
#define COMMON_STREAMS 5
/* A class keeps its place for so long without a write: with no segment open, and with one. */
#define UNUSED_NS SECOND_NS
#define IDLE_NS (60 * SECOND_NS)

static struct group_segments *group_of(const struct store *store,
				       const struct allocation_class *class)
{
	return &store_segments(store)->groups[class->placement.group];
}

static uint32_t count_places(const struct store *store, uint8_t group, bool with_parked)
{
	uint32_t slots = STREAM_MOST_OPEN;

	for (uint32_t slot = 0; slot < store_slots(store); slot++) {
		const struct member *const member = store_member(store, slot);

		if (member_serves(member, group))
			slots = min_u32(
				slots,
				member_data_slots(member) -
					min_u32(member_data_slots(member),
						with_parked ? 0 : member_parked_zones(member)));
	}
	return max_u32(slots, COMMON_STREAMS + 1) - COMMON_STREAMS;
}

static struct allocation_class *class_of(struct list *link)
{
	return CONTAINER_OF(link, struct allocation_class, admitted_link);
}

static uint64_t idle_ns(const struct allocation_class *class)
{
	return platform_now_ns() - class->admitted_at_ns;
}

/* Those that have not used their places lose them here. */
static uint32_t count_admitted(struct group_segments *group)
{
	uint32_t count = 0;

	list_for_each_safe(link, &group->admitted) {
		if (!class_of(link)->open_streams && idle_ns(class_of(link)) >= UNUSED_NS)
			list_remove(link);
		else
			count++;
	}
	return count;
}

static bool displace(struct group_segments *group, struct allocation_class **displaced)
{
	list_for_each(link, &group->admitted) {
		if (idle_ns(class_of(link)) >= IDLE_NS) {
			*displaced = class_of(link);
			list_remove(link);
			return true;
		}
	}
	return false;
}

static bool admit(struct store *store, struct allocation_class *class,
		  struct allocation_class **displaced)
{
	struct group_segments *const group = group_of(store, class);

	if (count_admitted(group) >= count_places(store, class->placement.group, displaced) &&
	    !(displaced && displace(group, displaced))) {
		group->refusals++;
		return false;
	}
	list_append(&group->admitted, &class->admitted_link);
	return true;
}

bool budget_admits_busy(struct store *store, struct allocation_class *class,
			struct allocation_class **displaced)
{
	if (!class->placement.affinity)
		return true;
	if (!list_linked(&class->admitted_link) && !admit(store, class, displaced))
		return false;
	class->admitted_at_ns = platform_now_ns();
	return true;
}

bool budget_admits(struct store *store, struct allocation_class *class)
{
	return budget_admits_busy(store, class, NULL) || class->streams[TEMPERATURE_FRESH].segment;
}

uint64_t budget_refusals(const struct store *store, uint8_t group)
{
	return store_segments(store)->groups[group].refusals;
}

bool budget_has_place(const struct store *store, uint8_t group)
{
	return count_admitted(&store_segments(store)->groups[group]) <
	       count_places(store, group, false);
}
