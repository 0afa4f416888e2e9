#include "holds.h"

#include "format/label.h"
#include "pool/internal.h"
#include "rig.h"
#include "segment/table.h"
#include "world.h"

/* Nothing is freed while a pool starts, and it cannot be looked at while it stops. */
static struct store *running_store(void)
{
	return rig_is_up() ? &rig.pool->store : NULL;
}

static void expect_pinned(const struct segment *segment, const char *use)
{
	EXPECT(!segment || segment_pins(segment), "hold: segment %u is %s without a pin",
	       segment_id(segment), use);
}

static const struct segment *segment_in(struct store *store, const struct ledger_zone *zone)
{
	const struct segment *const segment =
		zone->segment ? table_segment(store, zone->segment->shape.id) : NULL;

	return segment && segment_shape(segment)->nonce == zone->segment->shape.nonce ? segment
										      : NULL;
}

void holds_submitted(const struct drive *drive, const struct device_io *io)
{
	struct store *const store = running_store();
	const struct ledger_zone *const zone = &ledger_drive(drive)->zones[io->zone];

	if (!store || io->zone < LABEL_ZONES)
		return;
	if (io->operation == DEVICE_WRITE && zone->rebuilt)
		expect_pinned(segment_in(store, zone), "rebuilt");
	if (io->operation != DEVICE_READ || !io->offset_blocks)
		return;
	expect_pinned(segment_in(store, zone), "read");
	EXPECT(!list_empty(&store->reads), "hold: a read of %s zone %u is not listed", drive->name,
	       io->zone);
}

/* A member with no columns is free to leave. One that is leaving keeps the zones that it is done
 * with. */
static void check_members(struct store *store)
{
	for (uint32_t slot = 0; slot < store_slots(store); slot++) {
		const struct member *const member = store_member(store, slot);
		uint32_t taken = 0;

		if (member_state(member) != MEMBER_ONLINE)
			continue;
		for (uint32_t zone = LABEL_ZONES; zone < member_zone_count(member); zone++)
			taken += member_zone_is(member, zone, ZONE_IN_USE);
		EXPECT(member_columns(member) >= taken,
		       "hold: %s has %u zones in use, and counts %u", member_name(member), taken,
		       member_columns(member));
	}
}

void holds_marked(enum mark mark, const struct entry *entry, uint32_t segment)
{
	struct store *const store = running_store();

	if (!store)
		return;
	if (mark == MARK_COLUMN_WRITTEN || mark == MARK_COLUMN_REPLACED ||
	    mark == MARK_CHECKPOINT_FROZEN)
		check_members(store);
	else if (entry && mark == MARK_COPY_READ)
		expect_pinned(table_segment(store, segment), "copied");
	else if (entry && (mark == MARK_COPY_PUBLISHED || mark == MARK_WRITE_APPLIED))
		expect_pinned(table_segment(store, segment), "put in a map");
}
