#include "segment/read/fetch.h"

#include "runtime/platform.h"
#include "segment/read/degraded.h"
#include "segment/read/index.h"
#include "store/health.h"

void fetch_init(struct fetch_batch *batch, struct store *store)
{
	batch->store = store;
	batch->count = batch->blocks = batch->io_count = batch->vector_count = 0;
	batch->countdown = (struct countdown){ 0 };
	batch->link = (struct list){ 0 };
}

uint32_t fetch_room(const struct fetch_batch *batch)
{
	if (batch->count == FETCH_MAX_COUNT || batch->io_count >= FETCH_MAX_COUNT)
		return 0;
	return FETCH_MAX_BLOCKS - batch->blocks;
}

uint32_t fetch_column_to_read(struct store *store, const struct segment *segment, uint32_t column)
{
	const struct shape *const shape = &segment->shape;

	for (uint32_t copy = 0; shape->parity.data == 1 && copy < parity_width(shape->parity);
	     copy++)
		if (member_working(store_column_member(store, shape, copy)) &&
		    !(segment->state.damaged_columns >> copy & 1))
			return copy;
	return column;
}

/* Returns an empty read from row `place` of a column; or NULL, and leaves the column to repair. */
static struct device_io *begin_read(struct fetch_batch *batch, struct fetch *fetch, uint32_t column,
				    uint32_t place)
{
	const struct shape *const shape = &fetch->segment->shape;
	const struct member *const member = store_column_member(batch->store, shape, column);

	if (!member_working(member) || place == ROW_NONE || batch->io_count == FETCH_MAX_IOS) {
		fetch->failed_columns |= UINT32_C(1) << column;
		return NULL;
	}

	struct fetch_io *const slot = &batch->ios[batch->io_count++];

	slot->fetch = fetch;
	slot->column = column;
	slot->io = (struct device_io){
		.operation = DEVICE_READ,
		.zone = shape->columns[column].zone,
		.offset_blocks = shape->header_rows + place,
		.vectors = &batch->vectors[batch->vector_count],
		.device = member_device(member),
	};
	return &slot->io;
}

static void extend_read(struct fetch_batch *batch, struct device_io *io, const struct fetch *fetch,
			uint32_t position, uint32_t blocks)
{
	batch->vectors[batch->vector_count++] =
		(struct iovec){ fetch->buffer + (position - fetch->position) * BLOCK_BYTES,
				blocks * BLOCK_BYTES };
	io->vector_count++;
	io->count += blocks;
}

/*
 * Prepares one I/O for the chunk that holds `position` and the fetch's later chunks of its column.
 */
static void plan_column(struct fetch_batch *batch, struct fetch *fetch, uint32_t position)
{
	const struct shape *const shape = &fetch->segment->shape;
	const uint32_t end = fetch->position + fetch->blocks;
	const uint32_t chunk = shape->parity.data == 1 ? shape->rows : shape->chunk_rows;
	const uint32_t column = fetch_column_to_read(batch->store, fetch->segment,
						     shape_column_of(shape, position));
	struct device_io *const io =
		begin_read(batch, fetch, column, shape_row_of(shape, position));

	while (io && position < end) {
		const uint32_t blocks = min_u32(chunk - position % chunk, end - position);

		extend_read(batch, io, fetch, position, blocks);
		position += blocks + (shape->parity.data - 1) * chunk;
	}
}

static void plan_in_order(struct fetch_batch *batch, struct fetch *fetch)
{
	const struct shape *const shape = &fetch->segment->shape;
	uint32_t position = fetch->position;

	for (uint32_t i = 0; i < shape->parity.data && position < fetch->position + fetch->blocks;
	     i++) {
		plan_column(batch, fetch, position);
		position += shape->chunk_rows - position % shape->chunk_rows;
	}
}

/* One I/O for each run of rows that the drive kept together. Out of line, for its stack. */
static __attribute__((noinline)) void plan_appended(struct fetch_batch *batch, struct fetch *fetch)
{
	const struct shape *const shape = &fetch->segment->shape;
	const uint32_t data = shape->parity.data, width = parity_width(shape->parity);
	const uint32_t end = fetch->position + fetch->blocks, first_row = fetch->position / data;
	uint8_t table[FETCH_MAX_BLOCKS * (1 + MAX_PARITY) + 2 * MAX_WIDTH];

	index_order(batch->store, fetch->segment, first_row, (end - 1) / data + 1 - first_row,
		    table);
	for (uint32_t start = fetch->position; start < min_u32(end, fetch->position + data);
	     start++) {
		const uint32_t column =
			fetch_column_to_read(batch->store, fetch->segment, start % data);
		struct device_io *io = NULL;

		for (uint32_t position = start; position < end; position += data) {
			const uint32_t row = position / data;
			const uint32_t place = order_place(
				table[(row - first_row) * width + column], row, shape->rows);

			if (!io || place != io->offset_blocks + io->count - shape->header_rows)
				io = begin_read(batch, fetch, column, place);
			if (!io)
				break;
			extend_read(batch, io, fetch, position, 1);
		}
	}
}

static void await_windows(struct store *store, const struct fetch *fetch)
{
	const struct shape *const shape = &fetch->segment->shape;
	const uint32_t stripe = shape_stripe_blocks(shape);

	window_await(fetch->segment, window_data_columns(store, fetch->segment),
		     shape_first_row(shape, fetch->position),
		     (uint32_t)divide_up(fetch->position + fetch->blocks, stripe) *
			     shape->chunk_rows);
}

void fetch_add(struct fetch_batch *batch, const struct fetch *wanted)
{
	ASSERT(wanted->blocks && wanted->blocks <= fetch_room(batch));

	struct fetch *const fetch = &batch->fetches[batch->count++];
	const struct shape *const shape = &wanted->segment->shape;
	const uint32_t first_io = batch->io_count;

	ASSERT(wanted->position + wanted->blocks <= shape_blocks(shape));
	*fetch = *wanted;
	fetch->failed_columns = 0;
	fetch->first_in_batch = batch->blocks;
	batch->blocks += fetch->blocks;
	if (window_any(fetch->segment))
		await_windows(batch->store, fetch);
	if (!list_linked(&batch->link))
		store_begin_read(batch->store, &batch->link);
	if (shape->appended)
		plan_appended(batch, fetch);
	else
		plan_in_order(batch, fetch);
	for (struct fetch_io *slot = &batch->ios[first_io]; slot < &batch->ios[batch->io_count];
	     slot++)
		if (!window_any(fetch->segment) ||
		    !window_supply(fetch->segment, slot->column, &slot->io))
			device_start(slot->io.device, &slot->io, &batch->countdown);
}

/* Checks some of a batch's blocks, counted across all its fetches. */
static void verify(void *context, uint32_t first, uint32_t end)
{
	struct fetch_batch *const batch = context;
	const struct fetch *fetch = batch->fetches;

	for (uint32_t at = first; at < end; at++) {
		while (at >= fetch->first_in_batch + fetch->blocks)
			fetch++;
		batch->valid[at] =
			fetch_block_valid(batch->store, fetch, at - fetch->first_in_batch);
	}
}

static bool arrived_whole(const struct fetch_batch *batch, const struct fetch *fetch,
			  uint32_t index)
{
	const struct shape *const shape = &fetch->segment->shape;

	if (fetch->failed_columns &&
	    (shape->parity.data == 1 ||
	     fetch->failed_columns >> shape_column_of(shape, fetch->position + index) & 1))
		return false;
	return batch->valid[fetch->first_in_batch + index];
}

static int check(const struct fetch_batch *batch, const struct fetch *fetch)
{
	const struct shape *const shape = &fetch->segment->shape;
	const uint32_t chunk = shape->parity.data == 1 ? DEGRADED_MAX_ROWS : shape->chunk_rows;
	int result = 0;

	for (uint32_t index = 0; index < fetch->blocks;) {
		uint32_t bad = 0;

		while (index + bad < fetch->blocks && bad < DEGRADED_MAX_ROWS &&
		       (!bad || (fetch->position + index + bad) % chunk) &&
		       !arrived_whole(batch, fetch, index + bad))
			bad++;
		if (bad && degraded_read(batch->store, fetch, index, bad))
			result = -EIO;
		index += max_u32(bad, 1);
	}
	return result;
}

void fetch_note_health(struct store *store, const struct fetch *fetch, uint32_t column,
		       const struct device_io *io)
{
	const struct shape *const shape = &fetch->segment->shape;
	struct member *const member = store_column_member(store, shape, column);

	/* A rebuild may have moved the column meanwhile. */
	if (shape->columns[column].slot != SLOT_NONE && member_device(member) == io->device &&
	    (!(fetch->probing || segment_may_be_torn(fetch->segment)) || io->result == -ENODEV))
		health_note(member, DEVICE_READ, io->result);
}

int fetch_finish(struct fetch_batch *batch)
{
	int result = 0;

	countdown_wait(&batch->countdown);
	for (uint32_t i = 0; i < batch->io_count; i++) {
		const struct fetch_io *const slot = &batch->ios[i];

		if (slot->io.result)
			slot->fetch->failed_columns |= UINT32_C(1) << slot->column;
		fetch_note_health(batch->store, slot->fetch, slot->column, &slot->io);
	}
	store_end_read(batch->store, &batch->link);
	platform_spread(verify, batch, batch->blocks, BLOCK_BYTES);
	for (uint32_t i = 0; i < batch->count; i++)
		result = check(batch, &batch->fetches[i]) ?: result;
	fetch_init(batch, batch->store);
	return result;
}

int fetch_run(struct store *store, const struct fetch *whole)
{
	struct fetch_batch batch;
	struct fetch part = *whole;
	int result = 0;

	fetch_init(&batch, store);
	for (uint32_t done = 0; done < whole->blocks; done += part.blocks) {
		part.position = whole->position + done;
		part.blocks = min_u32(FETCH_MAX_BLOCKS, whole->blocks - done);
		part.buffer = whole->buffer + done * BLOCK_BYTES;
		part.checksums = whole->checksums ? whole->checksums + done : NULL;
		part.failures = whole->failures ? whole->failures + done : NULL;
		fetch_add(&batch, &part);
		result = fetch_finish(&batch) ?: result;
	}
	return result;
}

int fetch_metadata(struct store *store, location_t location, enum block_type type, void *block)
{
	struct segment *const segment = table_segment(store, location_segment(location));
	const struct fetch fetch = { .segment = segment,
				     .position = location_position(location),
				     .blocks = 1,
				     .buffer = block };

	if (!segment || segment_is_condemned(segment) ||
	    fetch.position >= shape_blocks(&segment->shape))
		return -EIO;

	const struct block_address address = store_address(store, &segment->shape, fetch.position);

	segment_pin(segment);

	const int result = fetch_run(store, &fetch);

	segment_unpin(store, segment);
	return result ?: (block_verify(block, &address) == type ? 0 : -EIO);
}

int fetch_by_shape(struct store *store, const struct shape *shape, uint32_t position,
		   uint32_t blocks, uint8_t *buffer)
{
	struct segment segment = { .shape = *shape, .phase = SEGMENT_CLOSED };

	return fetch_run(store,
			 &(struct fetch){ &segment, position, blocks, buffer, .probing = true });
}
