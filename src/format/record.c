#include "format/record.h"

#include "format/bytes.h"

#define SUMMARY_BODY (BLOCK_BYTES - SUMMARY_ROOM_BYTES)

/* Entries and checksums are on the path of every write, so they bypass the codec. */
static uint8_t *store_entries(uint8_t *at, const struct entry *entries, uint32_t count)
{
	for (uint32_t i = 0; i < count; i++, at += ENTRY_BYTES) {
		bytes_store(at, 8, entries[i].sequence);
		bytes_store(at + 8, 4, entries[i].branch);
		bytes_store(at + 12, 5, entries[i].address);
		bytes_store(at + 17, 5, entries[i].blocks);
		bytes_store(at + 22, 3, entries[i].position);
		bytes_store(at + 25, 1, entries[i].kind);
	}
	return at;
}

static bool load_entry(struct entry *entry, const uint8_t *at)
{
	*entry = (struct entry){
		.sequence = bytes_load(at, 8),
		.branch = (uint32_t)bytes_load(at + 8, 4),
		.address = bytes_load(at + 12, 5),
		.blocks = bytes_load(at + 17, 5),
		.position = (uint32_t)bytes_load(at + 22, 3),
		.kind = at[25],
	};
	return (entry->kind == ENTRY_DATA || entry->kind == ENTRY_ZERO) && entry->blocks &&
	       entry->address + entry->blocks <= MAX_VOLUME_BLOCKS;
}

static void store_checksums(uint8_t *at, const uint32_t *checksums, uint32_t count)
{
	for (size_t i = 0; i < count; i++)
		bytes_store(at + i * CHECKSUM_BYTES, CHECKSUM_BYTES, checksums[i]);
}

static void load_checksums(uint32_t *checksums, const uint8_t *at, uint32_t count)
{
	for (size_t i = 0; i < count; i++)
		checksums[i] = (uint32_t)bytes_load(at + i * CHECKSUM_BYTES, CHECKSUM_BYTES);
}

static int code_summary(struct codec codec, struct summary *summary)
{
	CODEC_FIELD(&codec, summary->next, 4);
	CODEC_FIELD(&codec, summary->durable, 4);
	CODEC_FIELD(&codec, summary->entry_count, 2);
	CODEC_FIELD(&codec, summary->block_count, 2);
	CODEC_FIELD(&codec, summary->moved, 4);
	CODEC_FIELD(&codec, summary->wall_seconds, 8);
	codec_require(&codec, summary->entry_count > 0 && summary->next <= MAX_SEGMENT_BLOCKS);
	codec_require(&codec,
		      summary->entry_count * ENTRY_BYTES + summary->block_count * CHECKSUM_BYTES <=
			      SUMMARY_ROOM_BYTES);
	return codec_result(&codec);
}

void summary_encode(const struct summary *summary, const struct entry *entries,
		    const uint32_t *checksums, void *block)
{
	struct summary copy = *summary;

	ASSERT(code_summary(block_writer(block), &copy) == 0);
	store_checksums(store_entries((uint8_t *)block + SUMMARY_BODY, entries, copy.entry_count),
			checksums, copy.block_count);
}

int summary_decode(struct summary *summary, struct entry entries[SUMMARY_MAX_ENTRIES],
		   uint32_t checksums[SUMMARY_MAX_BLOCKS], uint32_t position, const void *block)
{
	const uint8_t *at = (const uint8_t *)block + SUMMARY_BODY;
	uint64_t end = (uint64_t)position + 1;

	*summary = (struct summary){ 0 };
	if (code_summary(block_reader(block), summary) || summary->durable > position)
		return -EBADMSG;
	for (uint32_t i = 0; i < summary->entry_count; i++, at += ENTRY_BYTES) {
		if (!load_entry(&entries[i], at) ||
		    entries[i].position != (entries[i].kind == ENTRY_DATA ? end : position))
			return -EBADMSG;
		if (entries[i].kind == ENTRY_DATA)
			end += entries[i].blocks;
	}
	if (end != (uint64_t)position + 1 + summary->block_count || end > summary->next)
		return -EBADMSG;
	load_checksums(checksums, at, summary->block_count);
	return 0;
}

static int code_footer(struct codec codec, struct footer *footer)
{
	CODEC_FIELD(&codec, footer->length, 4);
	CODEC_FIELD(&codec, footer->entry_count, 4);
	codec_require(&codec, footer->length <= MAX_SEGMENT_BLOCKS &&
				      footer->entry_count <= MAX_SEGMENT_BLOCKS);
	return codec_result(&codec);
}

static uint32_t entries_on_page(const struct footer *footer, uint32_t page)
{
	return min_u32(FOOTER_PAGE_ENTRIES, footer->entry_count - page * FOOTER_PAGE_ENTRIES);
}

void footer_encode(const struct footer *footer, uint32_t page, const struct entry *entries,
		   const uint32_t *checksums, void *block)
{
	uint8_t *const body = (uint8_t *)block + FOOTER_BODY;
	struct footer copy = *footer;

	ASSERT(code_footer(block_writer(block), &copy) == 0);
	if (page < footer_entry_pages(footer)) {
		store_entries(body, &entries[(size_t)page * FOOTER_PAGE_ENTRIES],
			      entries_on_page(footer, page));
	} else if (page < footer_blocks(footer)) {
		const uint32_t first = (page - footer_entry_pages(footer)) * FOOTER_PAGE_CHECKSUMS;

		store_checksums(body, &checksums[first],
				min_u32(FOOTER_PAGE_CHECKSUMS, footer->length - first));
	}
}

int footer_decode(struct footer *footer, const void *block)
{
	*footer = (struct footer){ 0 };
	return code_footer(block_reader(block), footer);
}

int footer_decode_entries(const struct footer *footer, uint32_t page,
			  struct entry entries[FOOTER_PAGE_ENTRIES], const void *block)
{
	const uint8_t *at = (const uint8_t *)block + FOOTER_BODY;

	if (page >= footer_entry_pages(footer))
		return -EBADMSG;

	const uint32_t count = entries_on_page(footer, page);

	for (uint32_t i = 0; i < count; i++, at += ENTRY_BYTES) {
		if (!load_entry(&entries[i], at))
			return -EBADMSG;
		if (entries[i].position + (entries[i].kind == ENTRY_DATA ? entries[i].blocks : 1) >
		    footer->length)
			return -EBADMSG;
	}
	return (int)count;
}

void footer_decode_checksums(uint32_t checksums[FOOTER_PAGE_CHECKSUMS], const void *block)
{
	load_checksums(checksums, (const uint8_t *)block + FOOTER_BODY, FOOTER_PAGE_CHECKSUMS);
}
