#include "volume/read.h"

#include "segment/read/reader.h"
#include "volume/transform/encryption.h"
#include "volume/transform/expansion.h"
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
	const struct volume *volume;  /* whose key opens frames, or NULL */
	struct expansion *expansion;  /* NULL until it meets a frame */
	bool scans;		      /* it starts where the last one ended */
	bool met_disks;
};

/* `uncounted` of the blocks, from the first, do not add to their heat. */
static void read_stored(struct reading *reading, struct segment *segment, const struct read *read,
			uint32_t uncounted)
{
	struct store *const store = reading->set->store;
	const uint32_t position = location_position(read->location);
	struct misses *const misses = reading->misses;

	if (!segment || segment_is_condemned(segment)) {
		reader_add(&reading->reader, read);
		return;
	}

	const bool may_be_cached = misses && segment_group(segment) != CACHE_GROUP;

	segment_pin(segment);
	if (!reader_try_buffer(store, read) &&
	    !(may_be_cached &&
	      read_cache_get(store, segment, position, read->blocks, read->buffer))) {
		if (may_be_cached)
			misses->extents[misses->count++] = (typeof(misses->extents[0])){
				segment_serial(segment), position + uncounted,
				read->blocks - uncounted, read->buffer + uncounted * BLOCK_BYTES
			};
		reader_add(&reading->reader, read);
	}
	segment_unpin(store, segment);
}

static int read_extent(struct reading *reading, uint64_t address, struct extent extent,
		       uint8_t *buffer)
{
	struct store *const store = reading->set->store;
	struct segment *const segment = table_segment(store, location_segment(extent.location));
	const bool of_frame = location_is_frame(extent.location);
	struct read read = { .location = extent.location,
			     .blocks = (uint32_t)extent.blocks,
			     .buffer = buffer };
	uint32_t uncounted = (uint32_t)min_u64(
		reading->counts_from - min_u64(reading->counts_from, address), read.blocks);

	if (of_frame && !segment)
		return -EIO;
	if (reading->sealed && !of_frame)
		sealed_note(reading->sealed, address, read.blocks);
	if (segment) {
		store_note_use(store, segment_group(segment));
		reading->met_disks |= segment_is_on_disks(segment);
	}
	if (segment && (*reading->top)->destination.cold_queue)
		promotion_note_read(reading->set, *reading->top, segment, address + uncounted,
				    read.blocks - uncounted);
	if (of_frame) {
		read = expansion_add(reading->expansion, segment, address, extent, buffer);
		/* A scan of small reads comes back to the same frame for each. */
		uncounted =
			uncounted || (reading->scans && address % CLUSTER_BLOCKS) ? read.blocks : 0;
	}
	if (read.blocks)
		read_stored(reading, segment, &read, uncounted);
	return 0;
}

/* Completes all that has been begun. The read cache copies it before any of it is opened. */
static int finish_reads(struct reading *reading, int result)
{
	struct misses *const misses = reading->misses;

	result = reader_finish(&reading->reader) ?: result;
	for (uint32_t i = 0; misses && i < misses->count && !result; i++)
		read_cache_offer(reading->set->store, misses->extents[i].serial,
				 misses->extents[i].position, misses->extents[i].blocks,
				 misses->extents[i].data);
	if (misses)
		misses->count = 0;
	if (reading->expansion) {
		result = result ?: expansion_run(reading->expansion, reading->volume);
		expansion_clear(reading->expansion);
	}
	return result;
}

static bool has_room_for_frame(const struct reading *reading)
{
	return reading->expansion && !expansion_is_full(reading->expansion);
}

static int make_room_for_frame(struct reading *reading, uint64_t blocks)
{
	if (reading->expansion)
		return finish_reads(reading, 0);
	reading->expansion = expansion_new(blocks);
	return 0;
}

static int read_range(struct reading *reading, uint64_t address, uint64_t blocks, uint8_t *buffer)
{
	struct extent extent;
	int result = 0;

	reading->met_disks = false;
	reading->expansion = NULL;
	reader_init(&reading->reader, reading->set->store);
	for (uint64_t done = 0; done < blocks && !result; done += extent.blocks) {
		uint8_t *const part = buffer + done * BLOCK_BYTES;

		result = view_lookup(reading->set, reading->top, address + done, blocks - done,
				     &extent);
		if (result || extent.location == LOCATION_LOST) {
			result = -EIO;
		} else if (location_is_frame(extent.location) && !has_room_for_frame(reading)) {
			/* That waits, so the frame is looked up again. */
			result = make_room_for_frame(reading, blocks - done);
			extent.blocks = 0;
		} else if (location_is_data(extent.location)) {
			result = read_extent(reading, address + done, extent, part);
		} else {
			memset(part, 0, extent.blocks * BLOCK_BYTES);
		}
	}
	result = finish_reads(reading, result);
	expansion_free(reading->expansion);
	if (result == -EIO)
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
	reading->volume = NULL;
	reading->scans = false;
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
	reading.volume = volume;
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
	reading.volume = volume;
	reading.scans = request->offset_bytes == volume->read_end_bytes;
	/*
	 * A read that starts where the last one ended may share a block with it. That is still one
	 * scan, and must not make the block look hot.
	 */
	reading.counts_from =
		reading.scans ? divide_up(request->offset_bytes, BLOCK_BYTES) : address;
	reading.misses =
		blocks <= READ_CACHE_MOST_BLOCKS && read_cache_exists(store) ? &misses : NULL;
	reading.sealed = volume->key ? sealed_init(&sealed, address, blocks) : NULL;
	volume->read_end_bytes = request->offset_bytes + request->length_bytes;
	if (volume->reads_disks)
		prefetch_begin(&scan_read, volume, address, blocks);

	const int result = read_range(&reading, address, blocks, request->buffer);

	prefetch_end(&scan_read);
	volume->reads_disks |= reading.met_disks;
	/* Only now, since the read cache copies from the same buffer. */
	return result || !reading.sealed ? result
					 : encryption_open_noted(volume, &sealed, request->buffer);
}
