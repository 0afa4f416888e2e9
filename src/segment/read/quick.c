#include "segment/read/quick.h"

#include "segment/read/index.h"
#include "segment/read/reader.h"

static bool may_be_cached(const struct store *store, const struct segment *segment)
{
	return segment_group(segment) != CACHE_GROUP && read_cache_exists(store);
}

void quick_read_prefetch(const struct store *store, const struct segment *segment,
			 uint32_t position)
{
	index_prefetch(store, segment, position);
	if (may_be_cached(store, segment))
		read_cache_prefetch(store, segment, position);
}

static bool is_one_command(const struct fetch *fetch)
{
	const struct shape *const shape = &fetch->segment->shape;

	return !shape->appended &&
	       (shape->parity.data == 1 ||
		fetch->position % shape->chunk_rows + fetch->blocks <= shape->chunk_rows);
}

static bool suits(struct store *store, const struct fetch *fetch, uint32_t *checksums)
{
	const struct segment *const segment = fetch->segment;

	return !segment_is_condemned(segment) &&
	       fetch->position + fetch->blocks <= shape_blocks(&segment->shape) &&
	       !(may_be_cached(store, segment) &&
		 read_cache_has(store, segment, fetch->position, fetch->blocks)) &&
	       index_peek_checksums(store, segment, fetch->position, fetch->blocks, checksums);
}

/* On any thread. */
static bool matches_checksums(const struct device_io *io)
{
	const struct quick_read *const read = CONTAINER_OF(io, struct quick_read, io);

	for (uint32_t i = 0; i < read->fetch.blocks; i++)
		if (block_checksum(read->fetch.buffer + i * BLOCK_BYTES) != read->checksums[i])
			return false;
	return true;
}

enum quick_start quick_read_start(struct store *store, struct quick_read *read,
				  const struct fetch *wanted, void (*arrived)(struct device_io *io),
				  void *context)
{
	const struct shape *const shape = &wanted->segment->shape;

	ASSERT(wanted->blocks <= QUICK_MOST_BLOCKS);
	if (!suits(store, wanted, read->checksums))
		return QUICK_REFUSED;
	read->fetch = *wanted;
	read->fetch.checksums = read->checksums;
	if (reader_copy_buffered(&read->fetch))
		return QUICK_COPIED;
	read->column = fetch_column_to_read(store, wanted->segment,
					    shape_column_of(shape, wanted->position));

	const struct member *const member = store_column_member(store, shape, read->column);

	if (!is_one_command(wanted) || !member_working(member))
		return QUICK_REFUSED;
	read->vector = (struct iovec){ wanted->buffer, wanted->blocks * BLOCK_BYTES };
	read->io = (struct device_io){
		.operation = DEVICE_READ,
		.zone = shape->columns[read->column].zone,
		.offset_blocks = shape->header_rows + shape_row_of(shape, wanted->position),
		.count = wanted->blocks,
		.vectors = &read->vector,
		.vector_count = 1,
		.check = matches_checksums,
		.done = arrived,
		.context = context,
	};
	segment_pin(wanted->segment);
	store_begin_read(store, &read->link);
	device_submit(member_device(member), &read->io);
	return QUICK_STARTED;
}

static bool arrived_whole(const struct store *store, const struct quick_read *read, uint32_t index)
{
	return !read->io.result &&
	       (read->io.checked || fetch_block_valid(store, &read->fetch, index));
}

bool quick_read_finish(struct store *store, struct quick_read *read)
{
	const struct fetch *const fetch = &read->fetch;

	fetch_note_health(store, fetch, read->column, &read->io);
	store_end_read(store, &read->link);
	for (uint32_t index = 0; index < fetch->blocks; index++)
		if (!arrived_whole(store, read, index))
			return false;
	if (may_be_cached(store, fetch->segment))
		read_cache_offer(store, segment_serial(fetch->segment), fetch->position,
				 fetch->blocks, fetch->buffer);
	segment_unpin(store, fetch->segment);
	return true;
}

int quick_read_repair(struct store *store, struct quick_read *read)
{
	int result = 0;

	for (uint32_t first = 0, end = 0; first < read->fetch.blocks; first = ++end) {
		while (end < read->fetch.blocks && !arrived_whole(store, read, end))
			end++;
		if (end > first)
			result = degraded_read(store, &read->fetch, first, end - first) ?: result;
	}
	segment_unpin(store, read->fetch.segment);
	return result;
}
