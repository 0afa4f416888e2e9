#include "volume/read.h"

#include "segment/read/reader.h"
#include "volume/transform/encryption.h"
#include "volume/view.h"

/* The extents of a user's read that came from capacity drives, and that the cache may want. */
struct misses {
	uint32_t count;
	struct {
		uint64_t serial;
		uint32_t position, blocks;
		const uint8_t *data;
	} extents[READ_CACHE_MOST_BLOCKS];
};

struct reading {
	struct volume_set *set;
	struct layer *const *top;
	struct reader reader;
	uint64_t counts_from;	      /* the address from which it adds to the blocks' heat */
	struct misses *misses;	      /* NULL if the cache is not to be tried */
	struct sealed_blocks *sealed; /* NULL if nothing is to be opened */
	bool met_disks;
};

static void read_extent(struct reading *reading, uint64_t address, struct extent extent,
			uint8_t *buffer)
{
	struct store *const store = reading->set->store;
	struct segment *const segment = table_segment(store, location_segment(extent.location));
	const struct read read = { .location = extent.location,
				   .blocks = (uint32_t)extent.blocks,
				   .buffer = buffer };
	const uint32_t position = location_position(extent.location);
	const uint32_t uncounted = (uint32_t)min_u64(
		reading->counts_from - min_u64(reading->counts_from, address), read.blocks);
	struct misses *const misses = reading->misses;

	if (reading->sealed)
		sealed_note(reading->sealed, address, read.blocks);
	if (segment) {
		store_note_use(store, segment_group(segment));
		reading->met_disks |= segment_is_on_disks(segment);
	}
	if (segment && (*reading->top)->destination.cold_queue)
		promotion_note_read(reading->set, *reading->top, segment, address + uncounted,
				    read.blocks - uncounted);
	if (!misses || !segment || segment_is_condemned(segment) ||
	    segment_group(segment) == CACHE_GROUP) {
		reader_add(&reading->reader, &read);
		return;
	}
	segment_pin(segment);
	if (!read_cache_get(store, segment, position, read.blocks, buffer)) {
		misses->extents[misses->count++] =
			(typeof(misses->extents[0])){ segment_serial(segment), position + uncounted,
						      read.blocks - uncounted,
						      buffer + uncounted * BLOCK_BYTES };
		reader_add(&reading->reader, &read);
	}
	segment_unpin(store, segment);
}

static int read_range(struct reading *reading, uint64_t address, uint64_t blocks, uint8_t *buffer)
{
	struct extent extent;
	int result = 0;

	reading->met_disks = false;
	reader_init(&reading->reader, reading->set->store);
	for (uint64_t done = 0; done < blocks && !result; done += extent.blocks) {
		uint8_t *const part = buffer + done * BLOCK_BYTES;

		result = view_lookup(reading->set, reading->top, address + done, blocks - done,
				     &extent);
		if (result || extent.location == LOCATION_LOST)
			result = -EIO;
		else if (location_is_data(extent.location))
			read_extent(reading, address + done, extent, part);
		else
			memset(part, 0, extent.blocks * BLOCK_BYTES);
	}
	result = reader_finish(&reading->reader) ?: result;
	if (result)
		losses_suspect(*reading->top, address, blocks);
	return result;
}

/* For a read that the read cache and the tiers know nothing of. */
static void begin_unnoticed(struct reading *reading, struct volume_set *set,
			    struct layer *const *top)
{
	reading->set = set;
	reading->top = top;
	reading->counts_from = UINT64_MAX;
	reading->misses = NULL;
	reading->sealed = NULL;
}

int read_blocks(struct volume_set *set, struct layer *const *top, uint64_t address, uint64_t blocks,
		uint8_t *buffer)
{
	struct reading reading;

	begin_unnoticed(&reading, set, top);
	return read_range(&reading, address, blocks, buffer);
}

int read_contents(struct volume *volume, uint64_t address, uint64_t blocks, uint8_t *buffer)
{
	struct reading reading;
	struct sealed_blocks sealed;

	begin_unnoticed(&reading, volume->set, &volume->layer);
	reading.sealed = volume->key ? sealed_init(&sealed, address, blocks) : NULL;

	const int result = read_range(&reading, address, blocks, buffer);

	return result || !reading.sealed ? result : encryption_open_noted(volume, &sealed, buffer);
}

int read_data(struct volume *volume, const struct request *request)
{
	struct store *const store = volume->set->store;
	const uint64_t address = request->offset_bytes / BLOCK_BYTES;
	const uint64_t blocks =
		request_buffer_bytes(request->offset_bytes, request->length_bytes) / BLOCK_BYTES;
	struct reading reading;
	struct scan_read scan_read = { 0 };
	struct misses misses;
	struct sealed_blocks sealed;

	misses.count = 0;
	reading.set = volume->set;
	reading.top = &volume->layer;
	/*
	 * A read that starts where the last one ended may share a block with it. That is still one
	 * scan, and must not make the block look hot.
	 */
	reading.counts_from = request->offset_bytes == volume->read_end_bytes
				      ? divide_up(request->offset_bytes, BLOCK_BYTES)
				      : address;
	reading.misses =
		blocks <= READ_CACHE_MOST_BLOCKS && read_cache_exists(store) ? &misses : NULL;
	reading.sealed = volume->key ? sealed_init(&sealed, address, blocks) : NULL;
	volume->read_end_bytes = request->offset_bytes + request->length_bytes;
	if (volume->reads_disks)
		prefetch_begin(&scan_read, volume, address, blocks);

	const int result = read_range(&reading, address, blocks, request->buffer);

	prefetch_end(&scan_read);
	volume->reads_disks |= reading.met_disks;
	for (uint32_t i = 0; i < misses.count && !result; i++)
		read_cache_offer(store, misses.extents[i].serial, misses.extents[i].position,
				 misses.extents[i].blocks, misses.extents[i].data);
	/* Only now, since the read cache copies from the same buffer. */
	return result || !reading.sealed ? result
					 : encryption_open_noted(volume, &sealed, request->buffer);
}
