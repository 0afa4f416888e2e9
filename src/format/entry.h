/*
 * An entry, and its packed form in summaries and footers. Each is packed as its difference from the
 * one before, so a scattered block takes about four bytes, or seven once it has been moved.
 */
#pragma once

#include "format/location.h"

#define ENTRY_MOST_BYTES 32

enum entry_kind {
	ENTRY_DATA = 1,
	ENTRY_ZERO,
	ENTRY_FRAME,
};

/* One change to one layer. Of two that overlap, the higher sequence number is the newer. */
struct entry {
	uint64_t sequence;
	uint64_t address;
	uint64_t blocks;
	uint32_t branch;		   /* with the sequence number, this says which layer */
	uint32_t position : POSITION_BITS; /* of the first block; for zeroes, of the summary */
	uint32_t kind : 8;
	frame_slot_t slot; /* of a frame */
	uint8_t live; /* likewise: a bit for each block, from `address` on, that it stands for */
};

/* What the first entry in a block is compared with. */
#define ENTRY_ORIGIN ((struct entry){ 0 })

static inline location_t entry_location(const struct entry *entry, uint32_t segment)
{
	return location_of_frame(
		location_make(segment, entry->kind == ENTRY_ZERO ? POSITION_ZERO : entry->position),
		entry->slot);
}

/* How many blocks of its segment it touches, from its position on. */
static inline uint64_t entry_span_blocks(const struct entry *entry)
{
	return entry->kind == ENTRY_DATA ? entry->blocks : slot_span_blocks(entry->slot);
}

/* What it is charged. */
static inline uint64_t entry_stored_bytes(const struct entry *entry)
{
	if (entry->kind == ENTRY_FRAME)
		return slot_cost_bytes(entry->slot);
	return entry->kind == ENTRY_DATA ? entry->blocks * BLOCK_BYTES : 0;
}

/* Has a frame's entry stand for these blocks of its cluster, a bit for each. There must be some. */
static inline void entry_set_live(struct entry *entry, uint32_t blocks)
{
	entry->address =
		round_down(entry->address, CLUSTER_BLOCKS) + (uint32_t)__builtin_ctz(blocks);
	entry->live = (uint8_t)(blocks >> __builtin_ctz(blocks));
	entry->blocks = 32 - (uint32_t)__builtin_clz(entry->live);
}

uint32_t entry_packed_bytes(const struct entry *previous, const struct entry *entry);

/* Packs as many of the entries as fit before `end`, and returns how many. */
uint32_t entries_pack(const struct entry *entries, uint32_t count, uint8_t *at, const uint8_t *end);

struct unpacker {
	const uint8_t *at, *end;
	struct entry entry; /* the last that was taken; ENTRY_ORIGIN at first */
};

/* Returns 1 with the next entry, 0 if there is none, or -EBADMSG. */
int entries_unpack(struct unpacker *unpacker);
