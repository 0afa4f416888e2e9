#include "segment/write/write_buffer.h"

#include <string.h>

#include "format/frame.h"
#include "runtime/platform.h"
#include "segment/table.h"
#include "segment/write/linger.h"
#include "store/store.h"
#include "util/cold_copy.h"

#define CHUNK_BLOCKS 64

/* With less memory, rounds of destaging would be too short to sort or to fill stripes. */
#define LEAST_LIMIT_BLOCKS (4 * CHUNK_BLOCKS)

/* A large buffer comes in huge pages: destaging takes its blocks in no order. */
#define SLAB_CHUNKS (PLATFORM_HUGE_BLOCKS / CHUNK_BLOCKS)
#define LEAST_SLABS 16

struct chunk {
	struct list link; /* while it is spare */
	uint8_t *blocks;
};

struct slab {
	struct list link;
	uint32_t count;
	struct chunk chunks[];
};

struct buffered_segment {
	uint32_t holds; /* with the segment's own */
	bool cut_short; /* memory ran out, so it ends here */
	uint32_t end;	/* every data block before this position is in a chunk */
	uint32_t chunk_count;
	struct chunk *chunks[];
};

static uint8_t *block_at(const struct buffered_segment *buffered, uint32_t position)
{
	return buffered->chunks[position / CHUNK_BLOCKS]->blocks +
	       position % CHUNK_BLOCKS * BLOCK_BYTES;
}

bool write_buffer_is_filling(const struct store *store)
{
	return store_segments(store)->write_buffer.blocks >
	       store_segments(store)->write_buffer.limit_blocks / 2;
}

static bool add_slab(struct write_buffer *write_buffer)
{
	const bool huge = write_buffer->limit_blocks >= LEAST_SLABS * PLATFORM_HUGE_BLOCKS;
	const uint32_t count = huge ? SLAB_CHUNKS : 1;
	struct slab *const slab = platform_allocate(sizeof(*slab) + count * sizeof(struct chunk));
	uint8_t *const blocks =
		huge ? platform_allocate_huge() : platform_allocate_blocks(CHUNK_BLOCKS);

	if (!slab || !blocks) {
		platform_free(slab);
		platform_free(blocks);
		return false;
	}
	for (; slab->count < count; slab->count++) {
		slab->chunks[slab->count].blocks =
			blocks + (size_t)slab->count * CHUNK_BLOCKS * BLOCK_BYTES;
		list_append(&write_buffer->spares, &slab->chunks[slab->count].link);
	}
	list_append(&write_buffer->slabs, &slab->link);
	return true;
}

static bool add_chunk(struct store *store, struct buffered_segment *buffered)
{
	struct write_buffer *const write_buffer = &store_segments(store)->write_buffer;

	if (write_buffer->blocks + CHUNK_BLOCKS > write_buffer->limit_blocks ||
	    write_buffer->limit_blocks < LEAST_LIMIT_BLOCKS)
		return false;
	if (list_empty(&write_buffer->spares) && !add_slab(write_buffer))
		return false;
	buffered->chunks[buffered->chunk_count++] =
		CONTAINER_OF(list_pop(&write_buffer->spares), struct chunk, link);
	write_buffer->blocks += CHUNK_BLOCKS;
	if (write_buffer_is_filling(store))
		store_call_attention(store);
	return true;
}

/* Blocks that linger must be no reason to destage. */
static bool deserves_chunk(const struct store *store, const struct segment *segment)
{
	const struct write_buffer *const write_buffer = &store_segments(store)->write_buffer;

	return !linger_holds(store, segment) ||
	       write_buffer->blocks + CHUNK_BLOCKS <= write_buffer->limit_blocks / 2;
}

/* NULL if the blocks are not to be kept. */
static struct buffered_segment *extend(struct store *store, struct segment *segment,
				       uint32_t position, uint32_t blocks)
{
	/* A copy starts with the segment's first block of data, which follows a summary. */
	if (!segment->buffered && position == 1) {
		segment->buffered = platform_allocate(
			sizeof(struct buffered_segment) +
			divide_up(shape_blocks(&segment->shape), CHUNK_BLOCKS) * sizeof(void *));
		if (segment->buffered)
			write_buffer_hold(segment->buffered);
	}

	struct buffered_segment *const buffered = segment->buffered;

	while (buffered && !buffered->cut_short &&
	       buffered->chunk_count * CHUNK_BLOCKS < position + blocks)
		buffered->cut_short =
			!deserves_chunk(store, segment) || !add_chunk(store, buffered);
	if (!buffered || buffered->cut_short)
		return NULL;
	buffered->end = position + blocks;
	return buffered;
}

void write_buffer_keep(struct store *store, struct segment *segment, uint32_t position,
		       uint32_t blocks, const uint8_t *data)
{
	const struct buffered_segment *const buffered = extend(store, segment, position, blocks);

	for (uint32_t i = 0; buffered && i < blocks; i++)
		cold_copy_block(block_at(buffered, position + i), data + i * BLOCK_BYTES);
}

void write_buffer_keep_frame(struct store *store, struct segment *segment,
			     const struct entry *entry, const uint8_t *frame)
{
	const struct buffered_segment *const buffered =
		extend(store, segment, entry->position, slot_span_blocks(entry->slot));
	const size_t start = slot_first_grain(entry->slot) * GRAIN_BYTES;
	size_t left = slot_grains(entry->slot) * GRAIN_BYTES, offset = start;

	if (!buffered)
		return;
	for (uint32_t position = entry->position; left; position++, offset = 0) {
		uint8_t *const at = block_at(buffered, position) + offset;
		const size_t bytes = min_u64(left, BLOCK_BYTES - offset);

		memcpy(at, frame, bytes);
		memset(at + bytes, 0, BLOCK_BYTES - offset - bytes);
		frame += bytes;
		left -= bytes;
	}
	frame_set_origin(block_at(buffered, entry->position) + start, entry);
}

uint32_t write_buffer_blocks(const struct segment *segment)
{
	return segment->buffered && !segment->buffered->cut_short ? segment->buffered->end : 0;
}

struct buffered_segment *write_buffer_copy_of(const struct segment *segment)
{
	return segment->buffered;
}

void write_buffer_hold(struct buffered_segment *buffered)
{
	cold_copy_settle();
	buffered->holds++;
}

void write_buffer_release(struct store *store, struct buffered_segment *buffered)
{
	struct write_buffer *const write_buffer = &store_segments(store)->write_buffer;

	if (--buffered->holds)
		return;
	/* The chunk that was used last is the likeliest to be in the processor's cache. */
	for (uint32_t i = 0; i < buffered->chunk_count; i++)
		list_append(write_buffer->spares.next, &buffered->chunks[i]->link);
	write_buffer->blocks -= (uint64_t)buffered->chunk_count * CHUNK_BLOCKS;
	platform_free(buffered);
}

void write_buffer_drop(struct store *store, struct segment *segment)
{
	if (segment->buffered)
		write_buffer_release(store, segment->buffered);
	segment->buffered = NULL;
}

static bool is_spare(const struct slab *slab)
{
	for (uint32_t i = 0; i < slab->count; i++)
		if (!list_linked(&slab->chunks[i].link))
			return false;
	return true;
}

void write_buffer_trim(struct store *store)
{
	list_for_each_safe(link, &store_segments(store)->write_buffer.slabs) {
		struct slab *const slab = CONTAINER_OF(link, struct slab, link);

		if (!is_spare(slab))
			continue;
		for (uint32_t i = 0; i < slab->count; i++)
			list_remove(&slab->chunks[i].link);
		list_remove(link);
		platform_free(slab->chunks[0].blocks);
		platform_free(slab);
	}
}

const uint8_t *write_buffer_block(const struct segment *segment, uint32_t position)
{
	return segment->buffered && position < segment->buffered->end
		       ? block_at(segment->buffered, position)
		       : NULL;
}

uint64_t write_buffer_limit_blocks(const struct store *store)
{
	return store_segments(store)->write_buffer.limit_blocks;
}
