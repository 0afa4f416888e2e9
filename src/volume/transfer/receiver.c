#include "volume/transfer/receiver.h"

#include "runtime/platform.h"
#include "volume/write.h"

#define MOST_BATCHES 8
/* A short receive gets checkpoints of its own, so that a crash costs half of it at most. */
#define FIRST_CHECKPOINT_BLOCKS (4 * MIB / BLOCK_BYTES)

/* The requests that write one record. */
struct batch {
	struct send_changes changes;
	struct countdown unanswered;
	uint32_t write_count;
	struct piece frames[SEND_RECORD_RANGES];
	struct range_write {
		struct frames_request write; /* of which others than frames use only the request */
		struct batch *batch;
	} writes[SEND_RECORD_RANGES];
};

struct receiver {
	struct volume *stage;
	struct send_point point;
	uint64_t blocks, checkpoint_blocks; /* of data so far; and when to ask for the next */
	int result;			    /* the first of any write */
	struct batch *batches[MOST_BATCHES];
};

static void take_answer(struct request *request)
{
	countdown_done(
		&CONTAINER_OF(request, struct range_write, write.request)->batch->unanswered);
}

static struct frames_request *add_write(struct batch *batch, struct request request)
{
	struct range_write *const added = &batch->writes[batch->write_count++];

	request.done = take_answer;
	*added = (struct range_write){ { .request = request }, batch };
	return &added->write;
}

/* Every block of data leaves a stream here, or as a frame. */
static void add_blocks(struct batch *batch, uint64_t size_bytes, bool stored)
{
	const uint64_t end_bytes = stored ? round_up(size_bytes, BLOCK_BYTES) : size_bytes;
	uint8_t *data = batch->changes.data;

	for (const struct send_range *range = batch->changes.ranges;
	     range < batch->changes.ranges + batch->changes.count; range++) {
		const uint64_t offset_bytes = range->address * BLOCK_BYTES;
		const uint64_t bytes = range->blocks * BLOCK_BYTES;

		if (range->live)
			continue;
		add_write(batch, (struct request){
					 .kind = range->zeroes ? REQUEST_ZERO : REQUEST_WRITE,
					 .flags = stored ? REQUEST_STORED : 0,
					 .offset_bytes = offset_bytes,
					 .length_bytes = min_u64(bytes, end_bytes - offset_bytes),
					 .buffer = range->zeroes ? NULL : data });
		data += send_data_blocks(range) * BLOCK_BYTES;
	}
}

static bool continues(const struct request *request, const struct entry *frame)
{
	return request->offset_bytes + request->length_bytes == frame->address * BLOCK_BYTES &&
	       entry_stored_bytes(frame) <= frame->blocks * BLOCK_BYTES;
}

static void add_frames(struct batch *batch)
{
	const uint8_t *data = send_frames(&batch->changes);
	struct piece *frame = batch->frames;
	struct frames_request *run = NULL;

	for (const struct send_range *range = batch->changes.ranges;
	     range < batch->changes.ranges + batch->changes.count; range++) {
		if (!range->live)
			continue;
		*frame = (struct piece){ .entry = { .kind = ENTRY_FRAME,
						    .address = range->address,
						    .blocks = range->blocks,
						    .slot = slot_make(0, range->grains),
						    .live = range->live },
					 .data = data };
		if (!run || !continues(&run->request, &frame->entry)) {
			run = add_write(batch, (struct request){ .kind = REQUEST_FRAMES,
								 .flags = REQUEST_STORED,
								 .offset_bytes = range->address *
										 BLOCK_BYTES });
			run->frames = frame;
		}
		run->request.length_bytes += range->blocks * BLOCK_BYTES;
		run->count++;
		data += send_frame_bytes(range);
		frame++;
	}
}

static void submit(struct volume *stage, struct batch *batch, bool stored)
{
	batch->write_count = 0;
	add_blocks(batch, stage->description.size_bytes, stored);
	add_frames(batch);
	for (uint32_t i = 0; i < batch->write_count; i++) {
		countdown_add(&batch->unanswered);
		volume_submit(stage, &batch->writes[i].write.request);
	}
}

/* In the stream's order. After one that has failed, the point stays where it is. */
static void complete(struct receiver *receiver, struct batch *batch)
{
	countdown_wait(&batch->unanswered);
	for (uint32_t i = 0; i < batch->write_count; i++)
		receiver->result = receiver->result ?: batch->writes[i].write.request.result;
	if (receiver->result)
		return;
	send_point_pass(&receiver->point, &batch->changes);
	stage_set_point(receiver->stage, receiver->point);
	receiver->blocks += send_data_bytes(&batch->changes) / BLOCK_BYTES;
	if (receiver->blocks >= receiver->checkpoint_blocks) {
		receiver->checkpoint_blocks = 2 * receiver->blocks;
		store_want_checkpoint(receiver->stage->set->store);
	}
}

static struct batch *batch_at(struct receiver *receiver, uint64_t index)
{
	if (!receiver->batches[index]) {
		receiver->batches[index] = wait_allocate(sizeof(struct batch));
		receiver->batches[index]->changes.data = wait_allocate_blocks(SEND_RECORD_BLOCKS);
	}
	return receiver->batches[index];
}

int receiver_run(struct volume *stage, struct send_stream *stream, struct error *error)
{
	const uint64_t depth = clamp_u64(
		2 * store_batch_blocks(stage->set->store) / SEND_RECORD_BLOCKS, 2, MOST_BATCHES);
	struct receiver receiver = { .stage = stage,
				     .point = stream->header.start,
				     .checkpoint_blocks = FIRST_CHECKPOINT_BLOCKS };
	uint64_t submitted = 0, completed = 0;
	int result = 0;

	while (!result && !receiver.result && !stream->ended) {
		struct batch *const batch = batch_at(&receiver, submitted % depth);

		result = *stream->conduit->cancelled
				 ? -ESHUTDOWN
				 : send_read_changes(stream, &batch->changes, error);
		if (result)
			break;
		submit(stage, batch, stream->header.encrypted);
		submitted++;
		wait_pace(WORK_SLICE_STEPS / 4);
		while (completed < submitted &&
		       (completed + depth == submitted ||
			!receiver.batches[completed % depth]->unanswered.pending))
			complete(&receiver, receiver.batches[completed++ % depth]);
	}
	while (completed < submitted)
		complete(&receiver, receiver.batches[completed++ % depth]);
	for (uint32_t i = 0; i < MOST_BATCHES && receiver.batches[i]; i++) {
		platform_free(receiver.batches[i]->changes.data);
		platform_free(receiver.batches[i]);
	}
	if (receiver.result)
		error->code = 0;
	return receiver.result ?: result;
}
