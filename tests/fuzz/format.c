/*
 * The on-disk decoders. An input is a payload, padded with zeroes: the frame's checksum has its own
 * target. Whatever decodes must encode again, to bytes that decode to the same.
 */
#include <stdlib.h>

#include "format/catalog_page.h"
#include "format/hint.h"
#include "format/label.h"
#include "format/manifest.h"
#include "format/order.h"
#include "format/page.h"
#include "format/record.h"
#include "format/root.h"
#include "targets.h"

static uint8_t block[BLOCK_BYTES], again[BLOCK_BYTES];

static void load_payload(const uint8_t *bytes, size_t count)
{
	memset(block, 0, sizeof(block));
	memcpy(block + BLOCK_FRAME_BYTES, bytes, min_u64(count, BLOCK_PAYLOAD_BYTES));
}

/* Takes a number from the front of the input, for an argument that the caller would supply. */
static uint32_t take_number(const uint8_t **bytes, size_t *count, size_t width)
{
	const size_t taken = min_u64(width, *count);
	const uint32_t number = (uint32_t)bytes_load(*bytes, taken);

	*bytes += taken;
	*count -= taken;
	return number;
}

/* An encoder pads with zeroes where a decoder ignores the rest, and must agree elsewhere. */
static void assert_same_payload(void)
{
	uint8_t differences = 0;

	for (size_t i = BLOCK_FRAME_BYTES; i < BLOCK_BYTES; i++)
		differences |= again[i] > 1 && again[i] != block[i];
	ASSERT(!differences);
}

void fuzz_frame(const uint8_t *bytes, size_t count)
{
	const uint32_t type = take_number(&bytes, &count, 1);
	const uint32_t bit = take_number(&bytes, &count, 2) % (BLOCK_BYTES * 8);
	struct block_address address = { 0 };
	uint32_t version;

	memset(block, 0, sizeof(block));
	memcpy(block, bytes, min_u64(count, BLOCK_BYTES));
	block_inspect(block, &address, &version);
	block_seal(block, type, &address);
	if (block_verify(block, &address) == BLOCK_INVALID)
		return;
	ASSERT(block_verify(block, &address) == type);
	block[bit / 8] ^= (uint8_t)(1 << bit % 8);
	ASSERT(block_verify(block, &address) == BLOCK_INVALID);
}

void fuzz_label(const uint8_t *bytes, size_t count)
{
	struct label label;

	load_payload(bytes, count);
	if (label_decode(&label, block))
		return;
	ASSERT(strlen(label.pool_name) < NAME_BYTES && label.slot < MAX_MEMBERS);
	label_encode(&label, again);
	assert_same_payload();
}

static void assert_shape(const struct shape *shape)
{
	const uint32_t last = shape_blocks(shape) - 1;

	ASSERT(last < MAX_SEGMENT_BLOCKS && parity_width(shape->parity) <= MAX_WIDTH);
	ASSERT(shape_row_of(shape, last) < shape->rows);
	ASSERT(shape_position_at(shape, shape_column_of(shape, last), shape_row_of(shape, last)) ==
	       last);
	for (uint32_t i = 0; i < parity_width(shape->parity); i++)
		ASSERT(shape->columns[i].slot < MAX_MEMBERS || shape->columns[i].slot == SLOT_NONE);
}

/* Setting each record of a list in turn must make that list. */
static void assert_extensions(const struct extensions *list)
{
	struct extensions copy = { 0 };

	for (struct extension record = { 0 }; extensions_next(list, &record);)
		ASSERT(!extensions_set(&copy, record));
	ASSERT(copy.bytes == list->bytes && !memcmp(copy.records, list->records, list->bytes));
}

void fuzz_root(const uint8_t *bytes, size_t count)
{
	struct root root;

	load_payload(bytes, count);
	if (root_decode(&root, block))
		return;
	for (uint32_t i = 0; i < root.run_count; i++)
		assert_shape(&root.runs[i].shape);
	assert_extensions(&root.extensions);
	root_encode(&root, again);
	assert_same_payload();
}

void fuzz_header(const uint8_t *bytes, size_t count)
{
	struct header header;

	load_payload(bytes, count);
	if (header_decode(&header, block))
		return;
	assert_shape(&header.shape);
	header_encode(&header, again);
	assert_same_payload();
}

void fuzz_table(const uint8_t *bytes, size_t count)
{
	struct segment_description descriptions[TABLE_PAGE_SEGMENTS];

	load_payload(bytes, count);
	if (table_page_decode(descriptions, block))
		return;
	for (uint32_t i = 0; i < TABLE_PAGE_SEGMENTS; i++)
		if (descriptions[i].shape.id)
			assert_shape(&descriptions[i].shape);
	table_page_encode(descriptions, again);
	assert_same_payload();
}

static void assert_entries(const struct entry *entries, uint32_t count, uint32_t end)
{
	for (const struct entry *entry = entries; entry < entries + count; entry++) {
		ASSERT(entry->blocks && entry->address + entry->blocks <= MAX_VOLUME_BLOCKS);
		ASSERT(entry->position + max_u64(entry_span_blocks(entry), 1) <= end);
		ASSERT(entry->kind != ENTRY_FRAME ||
		       entry->address % CLUSTER_BLOCKS + entry->blocks <= CLUSTER_BLOCKS);
	}
}

/* A table that passes must send each column's rows to as many different places. */
static void assert_order(uint32_t rows, uint32_t width)
{
	const uint8_t *const table = block + BLOCK_BYTES - (size_t)ORDER_GROUP_ROWS * width;

	for (uint32_t column = 0; column < width && order_group_valid(table, rows, width);
	     column++) {
		uint64_t places = 0;

		ASSERT(rows > 0 && rows <= ORDER_GROUP_ROWS);
		for (uint32_t row = 0; row < rows; row++) {
			const uint32_t place = order_place(table[row * width + column], row, rows);

			ASSERT(place < ORDER_GROUP_ROWS);
			places |= UINT64_C(1) << place;
		}
		ASSERT(places == UINT64_MAX >> (64 - rows));
	}
}

void fuzz_summary(const uint8_t *bytes, size_t count)
{
	static struct entry entries[SUMMARY_MAX_ENTRIES], entries_again[SUMMARY_MAX_ENTRIES];
	static uint32_t checksums[SUMMARY_MAX_BLOCKS];
	const uint32_t position = take_number(&bytes, &count, 3);
	struct summary summary;

	load_payload(bytes, count);
	if (summary_decode(&summary, entries, checksums, position, block))
		return;
	ASSERT(summary.next > position);
	assert_order(summary.next - position, 1 + position % MAX_WIDTH);
	assert_entries(entries, summary.entry_count, summary.next);
	/* An entry can be packed in more ways than one. */
	summary_encode(&summary, entries, checksums, again);
	ASSERT(!summary_decode(&summary, entries_again, checksums, position, again));
	ASSERT(!memcmp(entries, entries_again, summary.entry_count * sizeof(*entries)));
}

void fuzz_footer(const uint8_t *bytes, size_t count)
{
	static uint32_t checksums[FOOTER_PAGE_CHECKSUMS];
	const uint32_t page = take_number(&bytes, &count, 2);
	struct footer footer;

	load_payload(bytes, count);
	if (footer_decode(&footer, block))
		return;
	footer_decode_checksums(checksums, block);

	struct unpacker unpacker = footer_entries(&footer, page, block);

	while (footer_next_entry(&footer, &unpacker) == 1)
		assert_entries(&unpacker.entry, 1, footer.length);
}

void fuzz_page(const uint8_t *bytes, size_t count)
{
	static struct page page;
	uint64_t covered = 0;

	load_payload(bytes, count);
	if (page_decode(&page, block))
		return;
	for (uint32_t run = 0; !page.dense && run < page.runs; run++)
		covered += page_run_end(&page, run) - page_run_address(&page, run);
	if (page.dense)
		covered = page_is_narrow(&page) ? PAGE_NARROW_BLOCKS : page_dense_blocks(&page);
	ASSERT(covered == page.end - page.first);
	page_encode(&page, again);
	assert_same_payload();
}

void fuzz_note(const uint8_t *bytes, size_t count)
{
	struct note note;

	load_payload(bytes, count);
	if (note_decode(&note, block))
		return;
	ASSERT(strlen(note.volume.name) < NAME_BYTES && note.volume.group < MAX_GROUPS);
	assert_extensions(&note.volume.extensions);
	note_encode(&note, again);
	assert_same_payload();
}

void fuzz_catalog(const uint8_t *bytes, size_t count)
{
	load_payload(bytes, count);

	struct codec reader = block_reader(block), writer = block_writer(again);

	for (uint32_t left = catalog_page_code_count(&reader, 0); left; left--) {
		struct catalog_record record = { 0 };
		const size_t start = reader.used;

		catalog_record_code(&reader, &record);
		if (reader.failed)
			return;
		ASSERT(reader.used - start ==
		       catalog_record_bytes(record.has_volume ? &record.volume : NULL));
		assert_extensions(&record.volume.extensions);
		catalog_record_code(&writer, &record);
		ASSERT(!writer.failed && writer.used + CATALOG_COUNT_BYTES == reader.used);
	}
}

static void assert_hints(const struct manifest *manifest)
{
	struct codec reader = codec_reader(manifest->hints, manifest->counts.hint_bytes);

	for (struct object_range previous = { 0 }, range = { 0 };; previous = range) {
		struct codec writer = codec_writer(again, HINT_MOST_BYTES);

		hint_code(&reader, &previous, &range);
		if (reader.failed)
			return;
		ASSERT(object_range_precedes(&previous, range.volume, range.address));
		hint_code(&writer, &previous, &range);
		ASSERT(!writer.failed);
	}
}

void fuzz_manifest(const uint8_t *bytes, size_t count)
{
	struct manifest manifest, copy;

	if (manifest_decode(&manifest, bytes, count) == 0) {
		const size_t room = manifest_most_bytes(&manifest.counts);
		uint8_t *const encoded = calloc(1, room);

		ASSERT(encoded);
		for (uint32_t i = 0; i < manifest.counts.extension_lists; i++)
			assert_extensions(&manifest.extension_lists[i].list);
		if (manifest.hints)
			assert_hints(&manifest);
		manifest_encode(&manifest, encoded, room);
		ASSERT(manifest_decode(&copy, encoded, room) == 0);
		ASSERT(memcmp(&copy.counts, &manifest.counts, sizeof(copy.counts)) == 0);
		manifest_free(&copy);
		free(encoded);
	}
	manifest_free(&manifest);
}
