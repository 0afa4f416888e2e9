#include "space/capacity.h"

#include "format/label.h"
#include "format/location.h"

/* One for the volumes' notes, one partly filled, and one for cleaning to get ahead by. */
#define WORKING_ZONES 3
#define METADATA_LEAST_ZONES 4
/* With so many, a zone's payload has room for the padding of longer chunks than it allows for. */
#define CHUNKS_OF_A_LONG_ZONE 512
#define LONGEST_STRIPE_BLOCKS 384 /* that is chosen for a disk's sake */
/* Narrow stripes cost more space, and cleaning into them must still gain some. */
#define NARROW_FULLNESS_PERCENT 65

uint64_t capacity_segments(const uint32_t *zones, uint32_t count, uint32_t width)
{
	uint64_t low = 0;

	/* A member can give no more than one zone to each segment. */
	for (uint64_t high = count ? MAX_SEGMENTS / 2 : 0; low < high;) {
		const uint64_t segments = (low + high + 1) / 2;
		uint64_t usable = 0;

		for (uint32_t i = 0; i < count; i++)
			usable += min_u64(zones[i], segments);
		if (usable >= segments * width)
			low = segments;
		else
			high = segments - 1;
	}
	return low;
}

uint64_t capacity_payload_bytes(uint32_t rows, uint32_t chunk_rows, uint32_t data_columns,
				uint32_t batch_blocks)
{
	/* The footer is rounded up to a stripe, and so is the last write of a round of moves. */
	const uint64_t blocks = (uint64_t)(rows - min_u32(rows, 2 * chunk_rows)) * data_columns;
	const uint64_t summaries = blocks / min_u32(batch_blocks, 128) + 1;
	const uint64_t footer = blocks / 128 + 2;

	return (blocks - min_u64(blocks, summaries + footer)) * BLOCK_BYTES;
}

uint32_t capacity_chunk_rows(const struct member_description *member, struct parity parity,
			     bool has_cache)
{
	/* With neither cache nor parity there is no journal, and every write is padded. */
	const bool padded = !parity.redundancy && !has_cache;
	uint32_t rows = member->kind == DEVICE_SMR ? 16 : 4;

	/* Where a cache takes what fills no stripe, a small read may as well seek on one disk only.
	 */
	while (member->kind == DEVICE_SMR && has_cache && rows < DEVICE_MAX_WRITE_UNIT_BLOCKS &&
	       2 * rows <= member->zone_capacity_blocks / CHUNKS_OF_A_LONG_ZONE &&
	       2 * rows * parity.data <= LONGEST_STRIPE_BLOCKS)
		rows *= 2;
	if (parity.data == 1 || padded)
		rows = 1;
	while (rows > 1 && rows > member->zone_capacity_blocks / 64)
		rows /= 2;
	return max_u32(rows, member->write_unit_blocks);
}

static uint64_t zone_payload_bytes(const struct capacity_terms *terms,
				   const struct member_description *member)
{
	/* The usual chunk of a striped volume, even if the group's own parity is a mirror. */
	const uint32_t chunk_rows = capacity_chunk_rows(member, (struct parity){ 2, 1 }, false);
	const uint32_t rows = (uint32_t)round_down(
		min_u32(member->zone_capacity_blocks - member->write_unit_blocks,
			MAX_SEGMENT_BLOCKS / terms->parity.data),
		chunk_rows);

	return capacity_payload_bytes(rows, chunk_rows, 1, terms->batch_blocks);
}

/* The zones of a member that can hold users' data for good. */
static uint32_t data_zones(const struct capacity_terms *terms, const struct capacity_member *member)
{
	const uint32_t all = member->description.zone_count;
	uint32_t kept = LABEL_ZONES + member->retired_zones +
			floors_zones(&member->description, PURPOSE_USER) + WORKING_ZONES;

	if (terms->caches < terms->journal_copies)
		kept += 1;
	if (terms->caches < terms->metadata_copies)
		kept += 2 + all / 256 * terms->metadata_copies;
	return all - min_u32(all, kept);
}

/* What some members of a group come to. */
struct census {
	uint32_t members, width;
	uint32_t floor_zones, fewest_zones;
	uint64_t zone_bytes;
	uint64_t segments, full_width_segments;
};

static struct census take_census(const struct capacity_terms *terms, bool with_absent)
{
	struct census census = { .fewest_zones = UINT32_MAX, .zone_bytes = UINT64_MAX };
	uint32_t zones[MAX_MEMBERS];

	for (uint32_t i = 0; i < terms->member_count; i++) {
		const struct member_description *const member = &terms->members[i].description;

		if (terms->members[i].absent && !with_absent)
			continue;
		zones[census.members++] = data_zones(terms, &terms->members[i]);
		census.floor_zones =
			max_u32(census.floor_zones, floors_zones(member, PURPOSE_USER));
		census.fewest_zones = min_u32(census.fewest_zones, member->zone_count);
		census.zone_bytes = min_u64(census.zone_bytes, zone_payload_bytes(terms, member));
	}
	if (!census.members)
		return (struct census){ 0 };
	census.width = min_u32(census.members, terms->widest);
	census.segments = capacity_segments(zones, census.members, census.width);
	census.full_width_segments = capacity_segments(zones, census.members, census.members);
	return census;
}

/* A segment that goes without an absent member's column holds as much as one that has it. */
static uint64_t segment_bytes(const struct census *census, uint32_t own_width)
{
	return census->zone_bytes * max_u32(census->width, own_width);
}

struct capacity capacity_measure(const struct capacity_terms *terms)
{
	const struct census now = take_census(terms, false), whole = take_census(terms, true);
	const struct parity parity = capacity_narrow(terms->parity, whole.members);
	const uint32_t above_floor =
		now.fewest_zones - min_u32(now.fewest_zones, LABEL_ZONES + now.floor_zones);
	const uint32_t half = now.members ? max_u32(above_floor / 2, 1) : 0;
	const uint32_t spare = (uint32_t)(now.segments * terms->spare_percent / 100);
	struct capacity capacity = { .present_members = now.members,
				     .lasting_members = whole.members,
				     .own_width = parity_width(parity),
				     .floor_zones = now.floor_zones,
				     .margin = { half, half },
				     .spare_segments = terms->group == CACHE_GROUP ? half : 0 };

	if (terms->group == CACHE_GROUP || !now.members || now.members < parity.data)
		return capacity;
	capacity.zone_bytes = now.zone_bytes;
	capacity.segment_bytes = segment_bytes(&now, capacity.own_width);
	capacity.column_bytes = now.full_width_segments * now.zone_bytes;
	/*
	 * An absent member may be the smallest, and nothing is promised that its return would undo.
	 */
	capacity.bytes = min_u64(now.segments * capacity.segment_bytes,
				 whole.segments * segment_bytes(&whole, capacity.own_width)) *
			 (100 - terms->spare_percent) / 100;

	capacity.spare_segments = spare;
	capacity.margin = (struct margin_bounds){ floors_useful_margin(above_floor, now.zone_bytes),
						  1 + spare * now.width / now.members / 4 };
	capacity.free_classes = 1 + spare / 4;
	capacity.free_metadata_zones =
		now.members * (METADATA_LEAST_ZONES + above_floor / 256 * terms->metadata_copies) +
		spare * now.width / 2;
	capacity.free_zeroing_bytes = (spare + 1) * capacity.segment_bytes / 4;
	return capacity;
}

static uint64_t excess(uint64_t amount, uint64_t allowance)
{
	return amount - min_u64(amount, allowance);
}

uint64_t capacity_overflow_bytes(const struct capacity *capacity, const struct commitments *made)
{
	return excess(made->metadata_zones, capacity->free_metadata_zones) * capacity->zone_bytes +
	       excess(made->zeroing_bytes, capacity->free_zeroing_bytes);
}

uint64_t capacity_taken_bytes(const struct capacity *capacity, const struct commitments *made)
{
	return made->stored_bytes + made->reserved_bytes + capacity_overflow_bytes(capacity, made) +
	       excess(made->classes, capacity->free_classes) * capacity->segment_bytes;
}

/* Prices are whole bytes, so that costs add up exactly. The spare share dwarfs the rounding. */
uint32_t capacity_lasting_price(const struct capacity *capacity, struct parity asked)
{
	const struct parity parity = capacity_narrow(asked, capacity->lasting_members);

	return (uint32_t)(parity_width(parity) * BLOCK_BYTES / parity.data);
}

/*
 * While a member is absent, the capacity still counts its column, since the group's own stripes can
 * go without it. A narrower stripe fits on the members that are present, so it leaves nothing out
 * and takes more of them. With one of three members gone, 1+1 uses both that are left, just as 1+2
 * does, and so must cost as much.
 */
uint32_t capacity_price(const struct capacity *capacity, struct parity asked)
{
	const struct parity parity = capacity_narrow(asked, capacity->lasting_members);
	const uint32_t present = max_u32(capacity->present_members, 1);
	const uint64_t columns = min_u32(parity_width(parity), capacity->present_members);

	return max_u32(
		capacity_lasting_price(capacity, asked),
		(uint32_t)(columns * capacity->own_width * BLOCK_BYTES / present / parity.data));
}

bool capacity_prices_alike(const struct capacity *a, const struct capacity *b)
{
	return a->lasting_members == b->lasting_members &&
	       a->present_members == b->present_members && a->own_width == b->own_width;
}

struct parity capacity_narrow(struct parity asked, uint32_t members)
{
	if (members >= parity_width(asked) || !members)
		return asked;

	const uint8_t redundancy = (uint8_t)min_u32(asked.redundancy, members - 1);

	return (struct parity){ (uint8_t)(members - redundancy), redundancy };
}

/*
 * Short of a member, 3+1 becomes 2+1 and keeps its redundancy. If the group is too full for that it
 * stays 3+1, and goes without one column until a rebuild adds it. Down to two members for good, it
 * likewise becomes 1+1, or else 2+1 without a column.
 */
struct parity capacity_parity(const struct capacity *capacity, struct parity asked,
			      uint32_t members, uint64_t live_bytes, bool fits)
{
	const uint32_t absent = capacity->lasting_members - capacity->present_members;
	const struct parity narrow = capacity_narrow(asked, members);
	const struct parity densest = { (uint8_t)clamp_u64(members + absent, 1, asked.data),
					asked.redundancy };
	const struct parity usual = fits ? capacity_narrow(asked, members + absent) : densest;
	const bool has_room =
		live_bytes < capacity->column_bytes * narrow.data * NARROW_FULLNESS_PERCENT / 100;

	return asked.data == 1 || members < usual.data || has_room ? narrow : usual;
}
