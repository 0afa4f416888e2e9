/* What takes as many bytes as its contents need: entries, footers and descriptions. */
#include "format/record.h"

#include <stdlib.h>

#include "format/label.h"
#include "format/shape.h"
#include "in_loop.h"

#define MOST_ENTRIES 3000
#define MOST_LENGTH 4000

static struct entry entries[MOST_ENTRIES];

/* Below `bound`, and as likely to be short as long. */
static uint64_t draw(uint64_t bound)
{
	const uint64_t bits =
		(uint64_t)random() << 33 ^ (uint64_t)random() << 2 ^ (uint64_t)random();
	const uint64_t number = (bits >> random() % 64) % bound;

	return random() % 2 ? number : bound - 1 - number;
}

/* Returns the bytes that they take. */
static uint32_t draw_entries(uint32_t count, uint32_t length)
{
	uint32_t bytes = 0;

	for (uint32_t i = 0; i < count; i++) {
		struct entry *const entry = &entries[i];

		entry->kind = random() % 4 ? ENTRY_DATA : ENTRY_ZERO;
		entry->sequence = draw(UINT64_MAX);
		entry->branch = (uint32_t)draw(UINT64_C(1) << 32);
		entry->position = (uint32_t)draw(length);
		entry->blocks = 1 + draw(entry->kind == ENTRY_DATA ? length - entry->position
								   : MAX_VOLUME_BLOCKS);
		entry->address = draw(MAX_VOLUME_BLOCKS - entry->blocks + 1);

		const uint32_t own = entry_packed_bytes(i ? entry - 1 : &ENTRY_ORIGIN, entry);

		assert_in_range(own, 1, ENTRY_MOST_BYTES);
		bytes += own;
	}
	return bytes;
}

static void extreme_entries_come_back(void **state)
{
	static uint8_t packed[MOST_ENTRIES * ENTRY_MOST_BYTES];

	(void)state;
	for (int round = 0; round < 50; round++) {
		const uint8_t *const end = packed + draw_entries(MOST_ENTRIES, MAX_SEGMENT_BLOCKS);
		struct unpacker unpacker = { packed, end, ENTRY_ORIGIN };

		assert_int_equal(entries_pack(entries, MOST_ENTRIES, packed, end - 1),
				 MOST_ENTRIES - 1);
		assert_int_equal(entries_pack(entries, MOST_ENTRIES, packed, end), MOST_ENTRIES);
		for (uint32_t i = 0; i < MOST_ENTRIES; i++) {
			assert_int_equal(entries_unpack(&unpacker), 1);
			assert_memory_equal(&unpacker.entry, &entries[i], sizeof(entries[i]));
		}
		assert_int_equal(entries_unpack(&unpacker), 0);
	}
}

static void an_entry_that_is_cut_short_is_refused(void **state)
{
	uint8_t packed[ENTRY_MOST_BYTES];

	(void)state;
	for (int round = 0; round < 1000; round++) {
		const uint32_t bytes = draw_entries(1, MAX_SEGMENT_BLOCKS);

		entries_pack(entries, 1, packed, packed + bytes);
		for (uint32_t kept = 1; kept < bytes; kept++)
			assert_int_equal(entries_unpack(&(struct unpacker){ packed, packed + kept,
									    ENTRY_ORIGIN }),
					 -EBADMSG);
	}
}

static void assert_footer_comes_back(const struct footer *footer, const uint32_t *checksums)
{
	_Alignas(BLOCK_BYTES) uint8_t block[BLOCK_BYTES];
	uint32_t found[FOOTER_PAGE_CHECKSUMS], packed = 0, unpacked = 0;

	for (uint32_t page = 0; page < footer_blocks(footer); page++) {
		const uint32_t first = page * FOOTER_PAGE_CHECKSUMS;

		footer_encode(footer, page, entries, &packed, checksums, block);
		footer_decode_checksums(found, block);
		for (uint32_t i = 0; i < FOOTER_PAGE_CHECKSUMS && first + i < footer->length; i++)
			assert_int_equal(found[i], checksums[first + i]);

		struct unpacker unpacker = footer_entries(footer, page, block);

		while (footer_next_entry(footer, &unpacker) == 1)
			assert_memory_equal(&unpacker.entry, &entries[unpacked++],
					    sizeof(*entries));
	}
	assert_int_equal(unpacked, footer->entry_count);
}

static void a_footer_holds_its_entries_wherever_its_checksums_end(void **state)
{
	static uint32_t checksums[MOST_LENGTH];

	(void)state;
	for (uint32_t i = 0; i < MOST_LENGTH; i++)
		checksums[i] = (uint32_t)random();
	for (uint32_t length = 1; length <= MOST_LENGTH; length++) {
		const uint32_t count = 1 + (uint32_t)random() % 600;
		const struct footer footer = { length, count, draw_entries(count, length) };

		assert_footer_comes_back(&footer, checksums);
	}
}

static void a_description_is_as_long_as_manifests_allow_for(void **state)
{
	_Alignas(BLOCK_BYTES) uint8_t block[BLOCK_BYTES];
	const struct parity mirror = { 1, MAX_PARITY };
	struct segment_description description = { .shape = { .id = 1,
							      .placement.parity = mirror,
							      .parity = mirror,
							      .chunk_rows = 1,
							      .header_rows = 1,
							      .rows = 1 } };
	struct codec codec = block_writer(block);

	(void)state;
	for (uint32_t slot = 0; slot < parity_width(mirror); slot++)
		description.shape.columns[slot] = (struct column){ (uint8_t)slot, LABEL_ZONES };
	description_code(&codec, &description);
	assert_int_equal(codec.used, DESCRIPTION_BYTES(MAX_PARITY + 1));
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(extreme_entries_come_back),
		cmocka_unit_test(an_entry_that_is_cut_short_is_refused),
		cmocka_unit_test(a_footer_holds_its_entries_wherever_its_checksums_end),
		cmocka_unit_test(a_description_is_as_long_as_manifests_allow_for),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
