#include "segment/resident.h"

#include <string.h>

#include "runtime/platform.h"
#include "segment/index.h"

#define CHUNK_BLOCKS 64

/* Enough of a block for the processor to go on with the rest by itself. */
#define PREFETCH_BYTES 1024

/* With less memory, rounds of destaging would be too short to sort or to fill stripes. */
#define LEAST_LIMIT_BLOCKS (4 * CHUNK_BLOCKS)

struct resident {
	bool cut_short; /* memory ran out, so it ends here */
	uint32_t end;	/* every data block before this position is in a chunk */
	uint32_t chunk_count;
	uint8_t *chunks[];
};

static uint8_t *block_at(const struct resident *resident, uint32_t position)
{
	return resident->chunks[position / CHUNK_BLOCKS] + position % CHUNK_BLOCKS * BLOCK_BYTES;
}

bool resident_is_filling(const struct store *store)
{
	return store->residents.blocks > store->residents.limit_blocks / 2;
}

static bool add_chunk(struct store *store, struct resident *resident)
{
	struct residents *const residents = &store->residents;

	if (residents->blocks + CHUNK_BLOCKS > residents->limit_blocks ||
	    residents->limit_blocks < LEAST_LIMIT_BLOCKS)
		return false;

	void *const chunk =
		(void *)list_pop(&residents->spares) ?: platform_allocate_blocks(CHUNK_BLOCKS);

	if (!chunk)
		return false;
	resident->chunks[resident->chunk_count++] = chunk;
	residents->blocks += CHUNK_BLOCKS;
	if (resident_is_filling(store))
		condition_broadcast(&store->attention);
	return true;
}

void resident_keep(struct store *store, struct segment *segment, uint32_t position, uint32_t blocks,
		   const uint8_t *data)
{
	/* A copy starts with the segment's first block of data, which follows a summary. */
	if (!segment->resident && position == 1)
		segment->resident = platform_allocate(
			sizeof(struct resident) +
			divide_up(shape_blocks(&segment->shape), CHUNK_BLOCKS) * sizeof(void *));

	struct resident *const resident = segment->resident;

	while (resident && !resident->cut_short &&
	       resident->chunk_count * CHUNK_BLOCKS < position + blocks)
		resident->cut_short = !add_chunk(store, resident);
	if (!resident || resident->cut_short)
		return;
	for (uint32_t i = 0; i < blocks; i++)
		memcpy(block_at(resident, position + i), data + i * BLOCK_BYTES, BLOCK_BYTES);
	resident->end = position + blocks;
}

static bool holds(const struct segment *segment, uint32_t end)
{
	return segment->resident && end <= segment->resident->end;
}

void resident_prefetch(const struct store *store, const struct segment *segment, uint32_t position)
{
	if (!holds(segment, position + 1))
		return;
	index_prefetch(store, segment, position);
	for (size_t at = 0; at < PREFETCH_BYTES; at += CACHE_LINE_BYTES)
		__builtin_prefetch(block_at(segment->resident, position) + at);
}

bool resident_read(struct store *store, struct segment *segment, uint32_t position, uint32_t blocks,
		   uint8_t *buffer, uint32_t *checksums)
{
	if (holds(segment, position + blocks))
		index_checksums(store, segment, position, blocks, checksums);
	if (!holds(segment, position + blocks))
		return false;
	for (uint32_t i = 0; i < blocks; i++, buffer += BLOCK_BYTES) {
		memcpy(buffer, block_at(segment->resident, position + i), BLOCK_BYTES);
		if (block_checksum(buffer) != checksums[i])
			return false;
	}
	return true;
}

uint32_t resident_blocks(const struct segment *segment)
{
	return segment->resident && !segment->resident->cut_short ? segment->resident->end : 0;
}

void resident_drop(struct store *store, struct segment *segment)
{
	struct resident *const resident = segment->resident;

	for (uint32_t i = 0; resident && i < resident->chunk_count; i++) {
		/* The chunk that was used last is the likeliest to be in the processor's cache. */
		list_append(store->residents.spares.next,
			    (struct list *)(void *)resident->chunks[i]);
		store->residents.blocks -= CHUNK_BLOCKS;
	}
	platform_free(resident);
	segment->resident = NULL;
}

void resident_trim(struct store *store)
{
	while (!list_empty(&store->residents.spares))
		platform_free(list_pop(&store->residents.spares));
}
