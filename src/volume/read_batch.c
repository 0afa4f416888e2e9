/* A batch's reads are begun together, and each is answered as it arrives. */
#include "segment/read/quick.h"
#include "volume/batch.h"
#include "volume/read.h"
#include "volume/transform/compression.h"
#include "volume/transform/encryption.h"
#include "volume/view.h"

_Static_assert(BATCH_MOST_BLOCKS <= QUICK_MOST_BLOCKS, "a batch's reads may be quick");

enum stage {
	STAGE_STRAY,
	STAGE_HOLE,
	STAGE_READING,
	STAGE_SEALED, /* it has what the devices hold, or a result that says why not */
	STAGE_DONE,
};

struct small_read {
	struct list link;
	struct read_batch *batch;
	struct request *request;
	enum stage stage;
	int result;
	struct segment *segment;
	uint32_t position;
	struct quick_read quick;
};

struct read_batch {
	struct volume *volume;
	struct task *task;
	struct list due; /* the reads that have something for the task to do */
	struct small_read reads[BATCH_MOST_REQUESTS];
};

bool read_batch_suits(const struct volume *volume)
{
	return !volume->reads_disks && !compression_of(volume).compressor;
}

static uint64_t address_of(const struct small_read *read)
{
	return read->request->offset_bytes / BLOCK_BYTES;
}

static uint32_t blocks_of(const struct small_read *read)
{
	return (uint32_t)(read->request->length_bytes / BLOCK_BYTES);
}

static void make_due(struct small_read *read)
{
	list_append(&read->batch->due, &read->link);
	task_wake(read->batch->task);
}

static void note_arrival(struct device_io *io)
{
	make_due(io->context);
}

static enum stage locate(struct volume *volume, struct small_read *read)
{
	struct store *const store = volume->set->store;
	location_t location;

	if (!view_peek(volume->layer, address_of(read), blocks_of(read), &location) ||
	    location == LOCATION_LOST || location_is_frame(location))
		return STAGE_STRAY;
	if (!location_is_data(location))
		return STAGE_HOLE;
	read->segment = table_segment(store, location_segment(location));
	read->position = location_position(location);
	if (!read->segment || segment_is_on_disks(read->segment))
		return STAGE_STRAY;
	quick_read_prefetch(store, read->segment, read->position);
	return STAGE_READING;
}

static void begin(struct volume *volume, struct small_read *read)
{
	struct store *const store = volume->set->store;
	const struct fetch fetch = { .segment = read->segment,
				     .position = read->position,
				     .blocks = blocks_of(read),
				     .buffer = read->request->buffer };
	const enum quick_start start =
		quick_read_start(store, &read->quick, &fetch, note_arrival, read);

	if (start == QUICK_REFUSED) {
		read->stage = STAGE_STRAY;
		make_due(read);
		return;
	}
	store_note_use(store, segment_group(read->segment));
	if (volume->layer->destination.cold_queue)
		promotion_note_read(volume->set, volume->layer, read->segment, address_of(read),
				    blocks_of(read));
	if (start == QUICK_COPIED) {
		read->stage = STAGE_SEALED;
		make_due(read);
	}
}

static void read_alone(void *argument)
{
	struct small_read *const read = argument;

	read->result = read_data(read->batch->volume, read->request);
	read->stage = STAGE_DONE;
	make_due(read);
}

static void repair(void *argument)
{
	struct small_read *const read = argument;
	struct volume *const volume = read->batch->volume;

	read->result = quick_read_repair(volume->set->store, &read->quick);
	if (read->result)
		losses_suspect(volume->layer, address_of(read), blocks_of(read));
	read->stage = STAGE_SEALED;
	make_due(read);
}

/* Returns whether the read has its result. Otherwise a task will make it due again. Waits. */
static bool advance(struct volume *volume, struct small_read *read)
{
	if (read->stage == STAGE_STRAY) {
		wait_spawn(read_alone, read);
		return false;
	}
	if (read->stage == STAGE_DONE)
		return true;
	if (read->stage == STAGE_READING && !quick_read_finish(volume->set->store, &read->quick)) {
		wait_spawn(repair, read);
		return false;
	}
	volume->read_end_bytes = read->request->offset_bytes + read->request->length_bytes;
	if (read->stage == STAGE_HOLE)
		memset(read->request->buffer, 0, read->request->length_bytes);
	else if (volume->key && !read->result)
		read->result = encryption_open_blocks(volume, address_of(read), blocks_of(read),
						      read->request->buffer);
	return true;
}

/* In two passes with no wait, so that the misses in the processor's cache overlap. */
static void begin_all(struct read_batch *batch, const struct request_batch *requests)
{
	for (uint32_t i = 0; i < requests->count; i++) {
		struct small_read *const read = &batch->reads[i];

		read->batch = batch;
		read->request = requests->requests[i];
		read->result = 0;
		read->stage = locate(batch->volume, read);
	}
	for (struct small_read *read = batch->reads; read < batch->reads + requests->count;
	     read++) {
		if (read->stage == STAGE_READING)
			begin(batch->volume, read);
		else
			make_due(read);
	}
}

void read_batch_serve(const struct request_batch *requests)
{
	struct read_batch batch;

	batch.volume = requests->volume;
	batch.task = task_current();
	list_init(&batch.due);
	begin_all(&batch, requests);
	for (uint32_t left = requests->count; left;) {
		while (list_empty(&batch.due))
			task_suspend();

		struct small_read *const read =
			CONTAINER_OF(list_pop(&batch.due), struct small_read, link);

		if (advance(batch.volume, read)) {
			requests->answer(read->request, read->result);
			left--;
		}
	}
}
