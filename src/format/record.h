/*
 * What a segment says about its own contents. A record is a summary and then the blocks that it
 * describes. A footer gathers a sealed segment's entries and checksums.
 */
#pragma once

#include "format/block.h"
#include "format/location.h"

#define ENTRY_BYTES 26
#define CHECKSUM_BYTES 4
#define SUMMARY_ROOM_BYTES (BLOCK_PAYLOAD_BYTES - 24)
#define SUMMARY_MAX_ENTRIES (SUMMARY_ROOM_BYTES / ENTRY_BYTES)
#define SUMMARY_MAX_BLOCKS ((SUMMARY_ROOM_BYTES - ENTRY_BYTES) / CHECKSUM_BYTES)
#define FOOTER_ROOM_BYTES (BLOCK_PAYLOAD_BYTES - 8)
#define FOOTER_BODY (BLOCK_BYTES - FOOTER_ROOM_BYTES)
#define FOOTER_PAGE_ENTRIES ((uint32_t)(FOOTER_ROOM_BYTES / ENTRY_BYTES))
#define FOOTER_PAGE_CHECKSUMS ((uint32_t)(FOOTER_ROOM_BYTES / CHECKSUM_BYTES))

enum entry_kind {
	ENTRY_DATA = 1,
	ENTRY_ZERO,
};

/* One change to one layer. Of two that overlap, the higher sequence number is the newer. */
struct entry {
	uint64_t sequence;
	uint64_t address;
	uint64_t blocks;
	uint32_t branch;		   /* with the sequence number, this says which layer */
	uint32_t position : POSITION_BITS; /* of the first block; for zeroes, of the summary */
	uint32_t kind : 8;
};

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
};

static inline location_t entry_location(const struct entry *entry, uint32_t segment)
{
	return location_make(segment, entry->kind == ENTRY_DATA ? entry->position : POSITION_ZERO);
}

void summary_encode(const struct summary *summary, const struct entry *entries,
		    const uint32_t *checksums, void *block);
int summary_decode(struct summary *summary, struct entry entries[SUMMARY_MAX_ENTRIES],
		   uint32_t checksums[SUMMARY_MAX_BLOCKS], uint32_t position, const void *block);

/* A footer is pages of entries, pages of checksums by position, then padding with neither. */
static inline uint32_t footer_entry_pages(const struct footer *footer)
{
	return (uint32_t)divide_up(footer->entry_count, FOOTER_PAGE_ENTRIES);
}

static inline uint32_t footer_blocks(const struct footer *footer)
{
	return footer_entry_pages(footer) +
	       (uint32_t)divide_up(footer->length, FOOTER_PAGE_CHECKSUMS);
}

/* `entries` and `checksums` are the whole segment's. */
void footer_encode(const struct footer *footer, uint32_t page, const struct entry *entries,
		   const uint32_t *checksums, void *block);
int footer_decode(struct footer *footer, const void *block);

/* Returns how many entries the page holds, or -EBADMSG. */
int footer_decode_entries(const struct footer *footer, uint32_t page,
			  struct entry entries[FOOTER_PAGE_ENTRIES], const void *block);
void footer_decode_checksums(uint32_t checksums[FOOTER_PAGE_CHECKSUMS], const void *block);
