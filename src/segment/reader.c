#include "segment/reader.h"

#include "segment/index.h"

void reader_init(struct reader *reader, struct store *store)
{
	reader->result = 0;
	fetch_init(&reader->batch, store);
}

int reader_finish(struct reader *reader)
{
	struct fetch_batch *const batch = &reader->batch;
	const uint32_t count = batch->count;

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
	struct fetch fetch = { .segment = store_segment(batch->store,
							location_segment(read->location)) };

	if (!fetch.segment || fetch.segment->dying ||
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
