/*
 * What a segment says about its own contents. A record is a summary and then the blocks that it
 * describes. A footer gathers a sealed segment's entries and checksums.
 */
#pragma once

#include "format/block.h"
#include "format/entry.h"

#define CHECKSUM_BYTES 4
#define SUMMARY_ROOM_BYTES (BLOCK_PAYLOAD_BYTES - 24)
#define SUMMARY_MAX_ENTRIES 768
#define SUMMARY_MAX_BLOCKS ((SUMMARY_ROOM_BYTES - ENTRY_MOST_BYTES) / CHECKSUM_BYTES)
#define FOOTER_ROOM_BYTES (BLOCK_PAYLOAD_BYTES - 12)
#define FOOTER_BODY (BLOCK_BYTES - FOOTER_ROOM_BYTES)
#define FOOTER_PAGE_CHECKSUMS ((uint32_t)(FOOTER_ROOM_BYTES / CHECKSUM_BYTES))

/* A page may end short of an entry, and its first entry is packed against nothing. */
#define FOOTER_SURE_BYTES (FOOTER_ROOM_BYTES - 2 * ENTRY_MOST_BYTES)

struct summary {
	uint32_t next;	  /* the position of the next summary, past any padding */
	uint32_t durable; /* the segment was known to be flushed this far */
	uint32_t entry_count;
	uint32_t block_count;
	bool moved; /* copies, which replay skips: their sources outlive the checkpoint */
	uint64_t wall_seconds;
};

/* Every block of a footer starts with this. */
struct footer {
	uint32_t length; /* of the records, and so the footer's own position */
	uint32_t entry_count;
	uint32_t entry_bytes; /* that they would take, packed one after another */
};

void summary_encode(const struct summary *summary, const struct entry *entries,
		    const uint32_t *checksums, void *block);
int summary_decode(struct summary *summary, struct entry entries[SUMMARY_MAX_ENTRIES],
		   uint32_t checksums[SUMMARY_MAX_BLOCKS], uint32_t position, const void *block);

/* A footer is checksums by position, entries from where those end, and then padding. */
static inline uint32_t footer_first_entry_page(const struct footer *footer)
{
	return footer->length / FOOTER_PAGE_CHECKSUMS;
}

static inline uint32_t footer_entry_pages(const struct footer *footer)
{
	return (uint32_t)divide_up(footer->length % FOOTER_PAGE_CHECKSUMS * CHECKSUM_BYTES +
					   footer->entry_bytes,
				   FOOTER_SURE_BYTES);
}

static inline uint32_t footer_blocks(const struct footer *footer)
{
	return footer_first_entry_page(footer) + footer_entry_pages(footer);
}

static inline bool footer_equal(const struct footer *a, const struct footer *b)
{
	return a->length == b->length && a->entry_count == b->entry_count &&
	       a->entry_bytes == b->entry_bytes;
}

/*
 * `entries` and `checksums` are the whole segment's. Pages are made in order, and `*packed` counts
 * the entries on those before.
 */
void footer_encode(const struct footer *footer, uint32_t page, const struct entry *entries,
		   uint32_t *packed, const uint32_t *checksums, void *block);
int footer_decode(struct footer *footer, const void *block);

/* Beyond the footer's length, what this gives means nothing. */
void footer_decode_checksums(uint32_t checksums[FOOTER_PAGE_CHECKSUMS], const void *block);

/* For a page from footer_first_entry_page() on. The results are those of entries_unpack(). */
struct unpacker footer_entries(const struct footer *footer, uint32_t page, const void *block);
int footer_next_entry(const struct footer *footer, struct unpacker *unpacker);
