#include "format/record.h"

#include "format/bytes.h"

#define SUMMARY_BODY (BLOCK_BYTES - SUMMARY_ROOM_BYTES)

/* Checksums are on the path of every write, so they bypass the codec. */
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
	codec_require(&codec, summary->entry_count <= SUMMARY_MAX_ENTRIES &&
				      summary->block_count <= SUMMARY_MAX_BLOCKS);
	return codec_result(&codec);
}

void summary_encode(const struct summary *summary, const struct entry *entries,
		    const uint32_t *checksums, void *block)
{
	uint8_t *const body = (uint8_t *)block + SUMMARY_BODY;
	struct summary copy = *summary;

	ASSERT(code_summary(block_writer(block), &copy) == 0);
	store_checksums(body, checksums, copy.block_count);
	ASSERT(entries_pack(entries, copy.entry_count,
			    body + (size_t)copy.block_count * CHECKSUM_BYTES,
			    body + SUMMARY_ROOM_BYTES) == copy.entry_count);
}

int summary_decode(struct summary *summary, struct entry entries[SUMMARY_MAX_ENTRIES],
		   uint32_t checksums[SUMMARY_MAX_BLOCKS], uint32_t position, const void *block)
{
	const uint8_t *const body = (const uint8_t *)block + SUMMARY_BODY;
	uint64_t end = (uint64_t)position + 1;
	uint32_t grain = 0; /* where the last frame ends, in the block before `end` */

	*summary = (struct summary){ 0 };
	if (code_summary(block_reader(block), summary) || summary->durable > position)
		return -EBADMSG;

	struct unpacker unpacker = { body + (size_t)summary->block_count * CHECKSUM_BYTES,
				     body + SUMMARY_ROOM_BYTES, ENTRY_ORIGIN };

	for (uint32_t i = 0; i < summary->entry_count; i++) {
		if (entries_unpack(&unpacker) != 1)
			return -EBADMSG;
		entries[i] = unpacker.entry;
		if (entries[i].kind == ENTRY_ZERO) {
			if (entries[i].position != position)
				return -EBADMSG;
			continue;
		}
		grain = entries[i].kind == ENTRY_FRAME ? grain : 0;
		if (entries[i].position != end - (grain != 0) ||
		    slot_first_grain(entries[i].slot) != grain)
			return -EBADMSG;
		end = entries[i].position + entry_span_blocks(&entries[i]);
		grain = slot_end_grain(entries[i].slot) % BLOCK_GRAINS;
	}
	if (end != (uint64_t)position + 1 + summary->block_count || end > summary->next)
		return -EBADMSG;
	load_checksums(checksums, body, summary->block_count);
	return 0;
}

static int code_footer(struct codec codec, struct footer *footer)
{
	CODEC_FIELD(&codec, footer->length, 4);
	CODEC_FIELD(&codec, footer->entry_count, 4);
	CODEC_FIELD(&codec, footer->entry_bytes, 4);
	codec_require(&codec, footer->length <= MAX_SEGMENT_BLOCKS &&
				      footer->entry_count <= MAX_SEGMENT_BLOCKS);
	codec_require(&codec, footer->entry_bytes <= footer->entry_count * ENTRY_MOST_BYTES);
	return codec_result(&codec);
}

static uint32_t checksums_on_page(const struct footer *footer, uint32_t page)
{
	return page > footer_first_entry_page(footer)
		       ? 0
		       : min_u32(FOOTER_PAGE_CHECKSUMS,
				 footer->length - page * FOOTER_PAGE_CHECKSUMS);
}

void footer_encode(const struct footer *footer, uint32_t page, const struct entry *entries,
		   uint32_t *packed, const uint32_t *checksums, void *block)
{
	uint8_t *const body = (uint8_t *)block + FOOTER_BODY;
	const uint32_t count = checksums_on_page(footer, page);
	struct footer copy = *footer;

	ASSERT(code_footer(block_writer(block), &copy) == 0);
	if (count)
		store_checksums(body, &checksums[(size_t)page * FOOTER_PAGE_CHECKSUMS], count);
	*packed += entries_pack(&entries[*packed], footer->entry_count - *packed,
				body + (size_t)count * CHECKSUM_BYTES, body + FOOTER_ROOM_BYTES);
	ASSERT(page + 1 < footer_blocks(footer) || *packed == footer->entry_count);
}

int footer_decode(struct footer *footer, const void *block)
{
	*footer = (struct footer){ 0 };
	return code_footer(block_reader(block), footer);
}

struct unpacker footer_entries(const struct footer *footer, uint32_t page, const void *block)
{
	const uint8_t *const body = (const uint8_t *)block + FOOTER_BODY;

	return (struct unpacker){ body + (size_t)checksums_on_page(footer, page) * CHECKSUM_BYTES,
				  body + FOOTER_ROOM_BYTES, ENTRY_ORIGIN };
}

int footer_next_entry(const struct footer *footer, struct unpacker *unpacker)
{
	const struct entry *const entry = &unpacker->entry;
	const int result = entries_unpack(unpacker);

	if (result == 1 && entry->position + max_u64(entry_span_blocks(entry), 1) > footer->length)
		return -EBADMSG;
	return result;
}

void footer_decode_checksums(uint32_t checksums[FOOTER_PAGE_CHECKSUMS], const void *block)
{
	load_checksums(checksums, (const uint8_t *)block + FOOTER_BODY, FOOTER_PAGE_CHECKSUMS);
}
