/* Properties of space/'s pure functions, over groups drawn from seeds. A failure names its seed. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdint.h>

#include <cmocka.h>

#include "format/label.h"
#include "space/charge.h"

#define SEEDS 2000
#define GROUP (CACHE_GROUP + 1)
#define MOST_CLASSES 12

#define for_each_seed() for (seed = 1; (random_state = hash_u64(seed), seed <= SEEDS); seed++)
#define CHECK(condition) ((condition) ? (void)0 : report(#condition))

static uint32_t seed;
static uint64_t random_state;

static void report(const char *condition)
{
	fail_msg("seed %u: %s", seed, condition);
}

static uint32_t draw(uint32_t least, uint32_t most)
{
	return least + (uint32_t)(hash_u64(++random_state) % (most - least + 1));
}

static struct parity draw_parity(void)
{
	return (struct parity){ (uint8_t)draw(1, 8), (uint8_t)draw(0, 3) };
}

/* From 16 zones of 256 KiB up to a thousand of a gibibyte, with members of equal size or not. */
static struct capacity_terms draw_group(void)
{
	const struct parity parity = draw_parity();
	const uint32_t zones = draw(16, 16U << draw(0, 6)), spread = draw(0, 1) * zones;
	const uint32_t zone_blocks = draw(64, 64U << draw(0, 12));
	const enum device_kind kind = draw(DEVICE_QLC, DEVICE_SMR);
	struct capacity_terms terms = { .group = GROUP,
					.parity = parity,
					.widest = parity_width(parity),
					.spare_percent = draw(3, 50),
					.batch_blocks = draw(32, 1280),
					.caches = draw(0, 4),
					.journal_copies = parity.redundancy + 1U,
					.metadata_copies = max_u32(parity.redundancy + 1U, 2),
					.member_count = parity_width(parity) + draw(0, 4) };

	for (uint32_t i = 0; i < terms.member_count; i++)
		terms.members[i] = (struct capacity_member){
			.description = { .kind = kind,
					 .group = GROUP,
					 .zone_count = zones + draw(0, spread),
					 .zone_capacity_blocks = zone_blocks,
					 .write_unit_blocks = 1 },
			.retired_zones = draw(0, 1) * draw(0, 3)
		};
	return terms;
}

/* Makes segments as the allocator does, on the emptiest members, until too few have a zone. */
static uint64_t allocate_all(uint32_t *zones, uint32_t count, uint32_t width)
{
	for (uint64_t segments = 0;; segments++) {
		for (uint32_t i = 1; i < count; i++) {
			for (uint32_t at = i; at && zones[at - 1] < zones[at]; at--) {
				const uint32_t larger = zones[at];

				zones[at] = zones[at - 1];
				zones[at - 1] = larger;
			}
		}
		if (!zones[width - 1])
			return segments;
		for (uint32_t i = 0; i < width; i++)
			zones[i]--;
	}
}

static void the_count_of_segments_is_what_allocation_reaches(void **state)
{
	(void)state;
	for_each_seed() {
		const uint32_t count = draw(1, 16), width = draw(1, count);
		uint32_t zones[MAX_MEMBERS] = { 0 };

		for (uint32_t i = 0; i < count; i++)
			zones[i] = draw(0, 1U << draw(0, 9));

		const uint64_t stated = capacity_segments(zones, count, width);

		CHECK(stated == allocate_all(zones, count, width));
	}
}

/* Capacity counts zones one by one, and cleaning judges whole segments. */
static void a_segment_holds_at_least_what_its_zones_are_counted_for(void **state)
{
	(void)state;
	for_each_seed() {
		const uint32_t chunk = 1U << draw(0, 4), rows = chunk * draw(1, 1U << draw(0, 14));
		const uint32_t data = draw(1, 16), batch = draw(32, 1280);
		const uint64_t bytes = capacity_payload_bytes(rows, chunk, data, batch);

		CHECK(bytes >= data * capacity_payload_bytes(rows, chunk, 1, batch));
		CHECK(bytes < (uint64_t)rows * data * BLOCK_BYTES);
	}
}

/* Admits all that fits, spread over some classes. Returns the segments that it takes if packed. */
static uint64_t admit_all(const struct capacity *capacity, struct parity parity)
{
	const uint32_t price = capacity_price(capacity, parity), classes = draw(1, MOST_CLASSES);
	struct commitments made = { 0 };
	uint64_t segments = 0;

	while (++made.classes <= classes &&
	       capacity_taken_bytes(capacity, &made) < capacity->bytes) {
		const uint64_t room = capacity_user_bytes(
			capacity->bytes - capacity_taken_bytes(capacity, &made), price);
		const uint64_t bytes = made.classes == classes ? room : min_u64(room, BLOCK_BYTES);

		made.stored_bytes += capacity_cost_bytes(bytes, price);
		CHECK(capacity_taken_bytes(capacity, &made) <= capacity->bytes);
		segments += divide_up(bytes, capacity->zone_bytes * parity.data);
	}
	return segments;
}

/* Why free space can be written: a full group, once packed, has segments left above its floor. */
static void whatever_is_admitted_leaves_room_to_clean(void **state)
{
	uint32_t filled = 0;

	(void)state;
	for_each_seed() {
		const struct capacity_terms terms = draw_group();
		const struct capacity capacity = capacity_measure(&terms);
		uint32_t zones[MAX_MEMBERS] = { 0 };

		for (uint32_t i = 0; i < terms.member_count; i++) {
			const struct member_description *const member =
				&terms.members[i].description;

			zones[i] = member->zone_count - LABEL_ZONES -
				   terms.members[i].retired_zones -
				   floors_zones(member, PURPOSE_USER);
		}
		filled += capacity.bytes != 0;
		CHECK(admit_all(&capacity, terms.parity) + capacity.spare_segments / 2 + 2 <=
		      allocate_all(zones, terms.member_count, terms.widest));
	}
	assert_true(filled > SEEDS * 9 / 10);
}

static void capacity_grows_only_with_more_zones(void **state)
{
	(void)state;
	for_each_seed() {
		const struct capacity_terms terms = draw_group();
		const uint64_t bytes = capacity_measure(&terms).bytes;
		const uint32_t chosen = draw(0, terms.member_count - 1);
		struct capacity_terms added = terms, worn = terms, absent = terms, spared = terms;

		added.members[added.member_count++] = terms.members[chosen];
		worn.members[chosen].retired_zones += draw(1, 20);
		absent.members[chosen].absent = true;
		spared.spare_percent += draw(1, 10);
		CHECK(capacity_measure(&added).bytes >= bytes);
		CHECK(capacity_measure(&worn).bytes <= bytes);
		CHECK(capacity_measure(&absent).bytes <= bytes);
		CHECK(capacity_measure(&spared).bytes <= bytes);
	}
}

/* Whatever its parity, what is promised must fit on the members that are there. */
static void a_degraded_group_promises_no_more_than_its_members_hold(void **state)
{
	(void)state;
	for_each_seed() {
		struct capacity_terms terms = draw_group();
		const struct parity asked = { (uint8_t)draw(1, terms.parity.data),
					      (uint8_t)draw(0, terms.parity.redundancy) };
		uint64_t zones = 0;

		for (uint32_t i = 0; i < terms.member_count; i++) {
			terms.members[i].absent = i < terms.parity.redundancy && draw(0, 1);
			zones += terms.members[i].absent ? 0
							 : terms.members[i].description.zone_count;
		}

		const struct capacity capacity = capacity_measure(&terms);
		const uint32_t price = capacity_price(&capacity, asked);

		CHECK(price >= capacity_lasting_price(&capacity, asked));
		CHECK(capacity_user_bytes(capacity.bytes, price) / asked.data *
			      min_u32(parity_width(asked), capacity.present_members) <=
		      zones * capacity.zone_bytes);
	}
}

static void a_stripe_gives_up_redundancy_only_when_it_must(void **state)
{
	(void)state;
	for_each_seed() {
		struct capacity_terms terms = draw_group();
		const struct parity asked = terms.parity;

		for (uint32_t i = draw(0, asked.redundancy); i; i--)
			terms.members[i - 1].absent = true;

		const struct capacity capacity = capacity_measure(&terms);
		const uint32_t members = capacity.present_members;
		const struct parity empty = capacity_parity(&capacity, asked, members, 0, true);
		const struct parity full = capacity_parity(
			&capacity, asked, members,
			capacity_user_bytes(capacity.bytes, capacity_price(&capacity, asked)),
			true);

		CHECK(parity_valid(empty) && parity_valid(full));
		CHECK(!capacity.column_bytes ||
		      (parity_width(empty) <= members &&
		       empty.redundancy == min_u32(asked.redundancy, members - 1)));
		CHECK(full.data <= members && full.data >= empty.data);
		CHECK(members < parity_width(asked) ||
		      (full.data == asked.data && full.redundancy == asked.redundancy));
	}
}

static void each_purpose_leaves_zones_to_those_that_it_needs(void **state)
{
	(void)state;
	for_each_seed() {
		const struct member_description member = draw_group().members[0].description;

		for (enum purpose purpose = PURPOSE_USER; purpose < PURPOSE_CHECKPOINT; purpose++)
			CHECK(floors_zones(&member, purpose) > floors_zones(&member, purpose + 1));
		CHECK(floors_checkpoint_pages(&member) <
		      (uint64_t)floors_zones(&member, PURPOSE_CLEAN) * member.zone_capacity_blocks);
	}
}

static void writers_pause_longer_the_less_room_is_left(void **state)
{
	(void)state;
	for_each_seed() {
		const struct capacity_terms terms = draw_group();
		const struct margin_bounds bounds = capacity_measure(&terms).margin;
		const uint32_t percent = draw(1, 99), margin = floors_margin(bounds, percent);

		CHECK(margin >= 1 && margin <= bounds.most_zones);
		CHECK(margin >= floors_margin(bounds, percent + 1));
		CHECK(!floors_pause_ns(margin, margin, SECOND_NS));
		for (uint32_t room = 0; room < margin; room++) {
			const uint64_t pause_ns = floors_pause_ns(margin, room, SECOND_NS);

			CHECK(pause_ns > floors_pause_ns(margin, room + 1, SECOND_NS));
			/* Below a third of the margin, room is freed faster than it is taken. */
			CHECK((pause_ns >= SECOND_NS) == (3 * room < margin));
		}
	}
}

static void charges_add_up_exactly_and_leave_nothing_behind(void **state)
{
	(void)state;
	for_each_seed() {
		const uint32_t price = draw(BLOCK_BYTES, 4 * BLOCK_BYTES);
		struct charged_class classes[2] = { 0 };
		struct charge charges[MOST_CLASSES];
		struct commitments made = { 0 };
		uint64_t blocks = 0;

		for (uint32_t i = 0; i < MOST_CLASSES; i++) {
			charges[i] = (struct charge){
				.class = &classes[i % 2],
				.price = price,
				.stored_bytes = draw(1, UINT32_MAX / 2) * BLOCK_BYTES,
				.reserved_bytes = draw(0, 8192) * BLOCK_BYTES,
				.guaranteed_bytes = draw(0, UINT32_MAX / 2) * BLOCK_BYTES
			};
			blocks += charge_promised_bytes(&charges[i]) / BLOCK_BYTES;
			charge_book(&charges[i], &made, 1);
		}
		CHECK(made.stored_bytes + made.reserved_bytes == blocks * price &&
		      made.classes == 2);
		for (uint32_t i = 0; i < MOST_CLASSES; i++)
			charge_book(&charges[i], &made, -1);
		CHECK(!made.stored_bytes && !made.reserved_bytes && !made.classes);
	}
}

/* The figures of the example in docs/design.md. */
static void four_zns_drives_hold_what_the_design_says(void **state)
{
	struct capacity_terms terms = { GROUP, { 3, 1 }, 4, 10, 1280, 2, 2, 2, .member_count = 4 };

	(void)state;
	for (uint32_t i = 0; i < terms.member_count; i++)
		terms.members[i].description =
			(struct member_description){ .kind = DEVICE_ZNS,
						     .group = GROUP,
						     .zone_count = 1000,
						     .zone_capacity_blocks = GIB / BLOCK_BYTES,
						     .write_unit_blocks = 1 };

	const struct capacity capacity = capacity_measure(&terms);

	assert_int_equal(capacity.floor_zones, 5);
	assert_int_equal(capacity.zone_bytes / MIB, 1007);
	assert_int_equal(capacity.bytes / GIB, 3508);
	assert_int_equal(capacity_price(&capacity, terms.parity), 5461);
	assert_int_equal(capacity_user_bytes(capacity.bytes, 5461) / GIB, 2631);
	assert_int_equal(capacity.spare_segments, 99);
	assert_int_equal(floors_margin(capacity.margin, 0), 9);
	assert_int_equal(floors_margin(capacity.margin, 1), 25);
	assert_int_equal(capacity.free_classes, 25);

	terms.members[0].absent = true;

	const struct capacity degraded = capacity_measure(&terms);

	assert_int_equal(degraded.bytes, capacity.bytes);
	assert_int_equal(capacity_parity(&degraded, terms.parity, 3, 1266 * GIB, true).data, 2);
	assert_int_equal(capacity_parity(&degraded, terms.parity, 3, 1267 * GIB, true).data, 3);
	assert_int_equal(capacity_price(&degraded, terms.parity), 5461);
	assert_int_equal(capacity_price(&degraded, (struct parity){ 2, 1 }), 8192);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(the_count_of_segments_is_what_allocation_reaches),
		cmocka_unit_test(a_segment_holds_at_least_what_its_zones_are_counted_for),
		cmocka_unit_test(whatever_is_admitted_leaves_room_to_clean),
		cmocka_unit_test(capacity_grows_only_with_more_zones),
		cmocka_unit_test(a_degraded_group_promises_no_more_than_its_members_hold),
		cmocka_unit_test(a_stripe_gives_up_redundancy_only_when_it_must),
		cmocka_unit_test(each_purpose_leaves_zones_to_those_that_it_needs),
		cmocka_unit_test(writers_pause_longer_the_less_room_is_left),
		cmocka_unit_test(charges_add_up_exactly_and_leave_nothing_behind),
		cmocka_unit_test(four_zns_drives_hold_what_the_design_says),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
