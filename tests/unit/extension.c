/* Extension records as bytes: in lists, roots, notes and manifests. */
#include <string.h>

#include "format/manifest.h"
#include "format/root.h"
#include "in_loop.h"

#define LONGEST (EXTENSIONS_MOST_BYTES - EXTENSION_HEAD_BYTES)

static uint8_t filler[EXTENSIONS_MOST_BYTES], block[BLOCK_BYTES];

static int set_text(struct extensions *list, uint16_t tag, const char *text)
{
	return extensions_set(list, (struct extension){ tag, text ? strlen(text) : 0, text });
}

static struct extensions full_list(size_t bytes)
{
	struct extensions list = { 0 };

	memset(filler, 0xee, sizeof(filler));
	assert_int_equal(extensions_set(&list, (struct extension){ 1, bytes - EXTENSION_HEAD_BYTES,
								   filler }),
			 0);
	return list;
}

static void records_are_kept_by_rising_tag(void **state)
{
	static const char expected[] = "\2\0\3\0new"
				       "\5\0\0\0"
				       "\xff\xff\1\0z";
	struct extensions list = { 0 };

	(void)state;
	assert_int_equal(set_text(&list, UINT16_MAX, "z") || set_text(&list, 2, "older") ||
				 set_text(&list, 3, "gone") || set_text(&list, 5, "") ||
				 set_text(&list, 2, "new") || set_text(&list, 3, NULL),
			 0);
	assert_int_equal(list.bytes, sizeof(expected) - 1);
	assert_memory_equal(list.records, expected, list.bytes);
	assert_non_null(extensions_find(&list, 5).value);
	assert_null(extensions_find(&list, 3).value);
}

static void a_refused_record_changes_nothing(void **state)
{
	const struct extensions full = full_list(EXTENSIONS_MOST_BYTES);
	struct extensions list = full;

	(void)state;
	assert_int_equal(set_text(&list, 2, ""), -E2BIG);
	assert_int_equal(extensions_set(&list, (struct extension){ 1, LONGEST + 1, filler }),
			 -E2BIG);
	assert_int_equal(extensions_set(&list, (struct extension){ 1, SIZE_MAX, filler }), -E2BIG);
	assert_int_equal(set_text(&list, 0, ""), -EINVAL);
	assert_memory_equal(&list, &full, sizeof(list));
}

static void malformed_lists_are_refused(void **state)
{
	static const uint8_t lists[][10] = {
		{ 4, 0, 0, 0, 0, 0 },		  /* the tag 0 */
		{ 8, 0, 2, 0, 0, 0, 1, 0, 0, 0 }, /* falling tags */
		{ 8, 0, 1, 0, 0, 0, 1, 0, 0, 0 }, /* one tag twice */
		{ 5, 0, 1, 0, 2, 0, 7, 7 },	  /* a value that passes the end */
		{ 4, 0, 1, 0, 0xff, 0xff },	  /* by far */
		{ 6, 0, 1, 0, 0, 0, 2, 0 },	  /* half a record */
		{ 4, 4, 1, 0, 0, 4 },		  /* too long a list */
	};

	(void)state;
	for (size_t i = 0; i < ARRAY_COUNT(lists); i++) {
		struct codec codec = codec_reader(block, sizeof(block));
		struct extensions list;

		memset(block, 0, sizeof(block));
		memcpy(block, lists[i], sizeof(lists[i]));
		extensions_code(&codec, &list);
		assert_int_equal(codec_result(&codec), -EBADMSG);
	}
}

static void the_largest_root_has_room_for_a_full_list(void **state)
{
	const struct parity mirror = { 1, MAX_PARITY };
	struct root root = { .run_count = ROOT_MAX_RUNS,
			     .extensions = full_list(EXTENSIONS_OF_ROOT_MOST_BYTES) },
		    copy;

	(void)state;
	for (uint32_t i = 0; i < MAX_GROUPS; i++)
		root.membership.groups[i] = (struct group_description){ "group", mirror };
	for (uint32_t i = 0; i < MAX_MEMBERS; i++)
		root.membership.members[i] = (struct member_description){ .state = MEMBER_ONLINE,
									  .zone_count = 8,
									  .zone_capacity_blocks = 8,
									  .write_unit_blocks = 1 };
	for (uint32_t i = 0; i < ROOT_MAX_RUNS; i++) {
		root.runs[i] = (struct manifest_run){ .shape = { .id = 1,
								 .placement.parity = mirror,
								 .parity = mirror,
								 .chunk_rows = 1,
								 .header_rows = 1,
								 .rows = 1 },
						      .blocks = 1 };
		for (uint32_t column = 0; column < parity_width(mirror); column++)
			root.runs[i].shape.columns[column].slot = SLOT_NONE;
	}
	root_encode(&root, block);
	assert_int_equal(root_decode(&copy, block), 0);
	assert_memory_equal(&copy.extensions, &root.extensions, sizeof(root.extensions));
}

static void a_note_gives_up_spans_for_its_records(void **state)
{
	struct note copy, note = { .volume = { .name = "v",
					       .layer = 1,
					       .group = 1,
					       .parity = { 1, 0 },
					       .sector_bytes = 512 } };

	(void)state;
	assert_int_equal(note_most_spans(&note.volume), NOTE_MAX_SPANS);
	for (uint32_t i = 0; i < NOTE_MAX_SPANS; i++)
		note.spans[i] = (struct span){ NOTE_MAX_SPANS - i, 1 };
	for (size_t bytes = 0; bytes <= LONGEST; bytes++) {
		extensions_set(&note.volume.extensions, (struct extension){ 1, bytes, filler });
		note.span_count = note_most_spans(&note.volume);
		note_encode(&note, block);
		assert_int_equal(note_decode(&copy, block), 0);
		assert_int_equal(extensions_find(&copy.volume.extensions, 1).bytes, bytes);
	}
	assert_int_equal(note.span_count, 231);
}

static int decode_manifest(size_t bytes, uint32_t lists)
{
	struct manifest manifest;
	const int result = manifest_decode(&manifest, block, bytes);

	if (!result)
		assert_int_equal(manifest.counts.extension_lists, lists);
	manifest_free(&manifest);
	return result;
}

static void a_manifest_grows_only_if_it_has_records(void **state)
{
	static const uint8_t added[] = { 1, 0, 0, 0, 3, 9, 0, 0, 0, 5, 0, 7, 0, 1, 0, 'x' };
	struct owned_extensions owned = { .owner = { EXTENSION_OF_SEGMENT, 9 } };
	struct manifest manifest = { .extension_lists = &owned };
	const size_t plain = manifest_most_bytes(&manifest.counts), whole = plain + sizeof(added);

	(void)state;
	assert_int_equal(plain, 45);
	memset(block, 0, sizeof(block));
	manifest_encode(&manifest, block, plain);
	for (size_t bytes = plain; bytes <= whole; bytes++)
		assert_int_equal(decode_manifest(bytes, 0), 0);

	set_text(&owned.list, 7, "x");
	manifest.counts = (struct manifest_counts){ .extension_lists = 1, .extension_bytes = 5 };
	assert_int_equal(manifest_most_bytes(&manifest.counts), whole);
	manifest_encode(&manifest, block, whole);
	assert_memory_equal(block + plain, added, sizeof(added));
	assert_int_equal(decode_manifest(whole, 1), 0);
	assert_int_equal(decode_manifest(whole - 1, 1), -EBADMSG);
	block[plain + 4] = EXTENSION_OF_SEGMENT + 1;
	assert_int_equal(decode_manifest(whole, 1), -EBADMSG);
	memset(block + plain, 0xff, 4);
	assert_int_equal(decode_manifest(whole, 1), -EBADMSG);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(records_are_kept_by_rising_tag),
		cmocka_unit_test(a_refused_record_changes_nothing),
		cmocka_unit_test(malformed_lists_are_refused),
		cmocka_unit_test(the_largest_root_has_room_for_a_full_list),
		cmocka_unit_test(a_note_gives_up_spans_for_its_records),
		cmocka_unit_test(a_manifest_grows_only_if_it_has_records),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
