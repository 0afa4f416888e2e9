#include "segment/read/reader.h"

#include <string.h>

#include "segment/read/index.h"
#include "store/mark.h"

/* Enough of a block for the processor to go on with the rest by itself. */
#define PREFETCH_BYTES 1024

#define BUFFERED_STEP_BLOCKS 64

void reader_init(struct reader *reader, struct store *store)
{
	reader->result = 0;
	fetch_init(&reader->batch, store);
}

int reader_finish(struct reader *reader)
{
	struct fetch_batch *const batch = &reader->batch;
	const uint32_t count = batch->count;

	mark(MARK_READ_LOCATED);
	/* The other small reads of this round go ahead while memory answers. */
	if (count == 1 &&
	    index_prefetch(batch->store, batch->fetches->segment, batch->fetches->position))
		task_yield();
	/* The data is already on its way, so a checksum page that misses costs no more time. */
	for (uint32_t i = 0; i < count; i++)
		index_checksums(batch->store, batch->fetches[i].segment, batch->fetches[i].position,
				batch->fetches[i].blocks, reader->wanted[i]);
	reader->result = fetch_finish(batch) ?: reader->result;
	for (uint32_t i = 0; i < count; i++)
		segment_unpin(batch->store, batch->fetches[i].segment);
	return reader->result;
}

void reader_add(struct reader *reader, const struct read *read)
{
	struct fetch_batch *const batch = &reader->batch;
	struct fetch fetch = { .segment = table_segment(batch->store,
							location_segment(read->location)) };

	if (!fetch.segment || segment_is_condemned(fetch.segment) ||
	    location_position(read->location) + read->blocks >
		    shape_blocks(&fetch.segment->shape)) {
		for (uint32_t i = 0; read->failures && i < read->blocks; i++)
			read->failures[i] = true;
		reader->result = -EIO;
		return;
	}
	segment_pin(fetch.segment);
	for (uint32_t done = 0; done < read->blocks; done += fetch.blocks) {
		if (!fetch_room(batch))
			reader_finish(reader);

		uint32_t *const checksums = read->checksums ? read->checksums + done
							    : &reader->checksums[batch->blocks];

		fetch.position = location_position(read->location) + done;
		fetch.blocks = min_u32(read->blocks - done, fetch_room(batch));
		fetch.buffer = read->buffer + done * BLOCK_BYTES;
		fetch.checksums = checksums;
		fetch.failures = read->failures ? read->failures + done : NULL;
		reader->wanted[batch->count] = checksums;
		segment_pin(fetch.segment);
		fetch_add(batch, &fetch);
	}
	segment_unpin(batch->store, fetch.segment);
}

int reader_probe(struct store *store, location_t location, uint32_t blocks, uint8_t *buffer,
		 bool *failures)
{
	const bool of_frame = location_is_frame(location);
	bool of_span[FRAME_MOST_SPAN_BLOCKS] = { false };
	struct reader reader;

	reader_init(&reader, store);
	reader_add(&reader, &(struct read){ location_block(location),
					    (uint32_t)location_span_blocks(location, blocks),
					    buffer, NULL, of_frame ? of_span : failures });

	const int result = reader_finish(&reader);

	if (of_frame && result)
		memset(failures, true, blocks);
	return result;
}

bool reader_copy_buffered(const struct fetch *fetch)
{
	if (!write_buffer_block(fetch->segment, fetch->position + fetch->blocks - 1))
		return false;
	for (uint32_t i = 0; i < fetch->blocks; i++) {
		uint8_t *const block = fetch->buffer + i * BLOCK_BYTES;

		memcpy(block, write_buffer_block(fetch->segment, fetch->position + i), BLOCK_BYTES);
		if (block_checksum(block) != fetch->checksums[i])
			return false;
	}
	return true;
}

bool reader_try_buffer(struct store *store, const struct read *read)
{
	const uint32_t position = location_position(read->location);
	struct fetch fetch = { .segment = table_segment(store, location_segment(read->location)) };
	uint32_t own[BUFFERED_STEP_BLOCKS];
	bool whole = write_buffer_block(fetch.segment, position + read->blocks - 1);

	for (uint32_t done = 0; done < read->blocks && whole; done += fetch.blocks) {
		uint32_t *const checksums = read->checksums ? read->checksums + done : own;

		fetch.position = position + done;
		fetch.blocks = min_u32(read->blocks - done, BUFFERED_STEP_BLOCKS);
		fetch.buffer = read->buffer + done * BLOCK_BYTES;
		fetch.checksums = checksums;
		index_checksums(store, fetch.segment, fetch.position, fetch.blocks, checksums);
		whole = reader_copy_buffered(&fetch);
	}
	return whole;
}

void reader_prefetch_buffer(const struct store *store, const struct segment *segment,
			    uint32_t position)
{
	const uint8_t *const block = write_buffer_block(segment, position);

	if (!block)
		return;
	index_prefetch(store, segment, position);
	for (size_t at = 0; at < PREFETCH_BYTES; at += CACHE_LINE_BYTES)
		__builtin_prefetch(block + at);
}
