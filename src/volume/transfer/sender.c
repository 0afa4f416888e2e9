#include "volume/transfer/sender.h"

#include <inttypes.h>

#include "runtime/platform.h"
#include "segment/read/reader.h"
#include "volume/diff.h"
#include "volume/read.h"
#include "volume/transfer/frames.h"
#include "volume/transfer/read_ahead.h"
#include "volume/transform/encryption.h"

#define LOADS 4 /* while one record is written, the others are read */

/* The items that make one record. */
struct load {
	const struct send_plan *plan;
	size_t first, end;
	bool keeps_frames;
	struct send_changes changes;
	struct countdown reading;
	int result;
	uint64_t lost; /* after an error that `failures` does not show */
	bool failures[SEND_RECORD_BLOCKS];
};

struct sender {
	struct send_stream *stream;
	struct send_plan plan;
	struct read_ahead ahead;
	struct load loads[LOADS];
};

/* Gives blocks as the volume would store them: an encrypted frame is opened, and sealed anew. */
static int read_by_address(const struct send_plan *plan, uint64_t address, uint32_t blocks,
			   uint8_t *buffer)
{
	struct volume *const snapshot = (struct volume *)plan->snapshot;
	const int result = read_blocks(snapshot->set, &snapshot->layer, address, blocks, buffer);

	if (result != -ENOKEY || !encryption_cipher(snapshot))
		return result;
	return read_contents(snapshot, address, blocks, buffer)
		       ?: encryption_seal_blocks(snapshot, address, blocks, buffer);
}

/* The last of the frames that follow each other from `item` on. They are read together. */
static const struct plan_item *last_frame(const struct plan_item *item, const struct plan_item *end)
{
	while (item + 1 < end && location_is_frame(item[1].location) &&
	       item[1].address == (uint64_t)item->address + item->blocks)
		item++;
	return item;
}

/* Every block of data enters a stream here. Out of line, for the reader that is on its stack. */
static __attribute__((noinline)) void read_items(struct load *load)
{
	const struct send_plan *const plan = load->plan;
	struct volume_set *const set = plan->snapshot->set;
	struct reader reader;
	uint32_t done = 0;

	memset(load->failures, 0, sizeof(load->failures));
	reader_init(&reader, set->store);
	for (const struct plan_item *item = &plan->items[load->first];
	     item < &plan->items[load->end]; item++) {
		const struct segment *const segment = plan_segment(plan, item);
		const struct read read = { .location = item->location,
					   .blocks = item->blocks,
					   .buffer = load->changes.data + done * BLOCK_BYTES,
					   .failures = &load->failures[done] };

		if (item->location == LOCATION_HOLE ||
		    (load->keeps_frames && location_is_frame(item->location)))
			continue;
		if (segment && !location_is_frame(item->location)) {
			store_note_use(set->store, segment_group(segment));
			reader_add(&reader, &read);
			done += read.blocks;
			continue;
		}

		const uint64_t address = item->address;

		if (!load->keeps_frames)
			item = last_frame(item, &plan->items[load->end]);

		const uint32_t blocks = (uint32_t)(item->address - address) + item->blocks;

		*read.failures = read_by_address(plan, address, blocks, read.buffer);
		done += blocks;
	}
	load->result = reader_finish(&reader);
}

static void fill_load(void *argument)
{
	struct load *const load = argument;

	read_items(load);
	load->lost = load->changes.ranges->address;
	if (!load->result && load->changes.frame_bytes)
		load->result = frames_load(load->plan, load->first, load->end, &load->changes,
					   &load->lost);
	countdown_done(&load->reading);
}

static struct send_range range_of(const struct load *load, const struct plan_item *item)
{
	struct send_range range = { .address = item->address,
				    .blocks = item->blocks,
				    .zeroes = item->location == LOCATION_HOLE };

	if (load->keeps_frames && location_is_frame(item->location)) {
		range.live = (uint8_t)((1U << range.blocks) - 1);
		range.grains = plan_item_grains(item);
	}
	return range;
}

/* Returns false if the record is full. */
static bool add_range(struct send_changes *changes, struct send_range range, uint32_t most_blocks)
{
	const size_t bytes = send_data_blocks(&range) * BLOCK_BYTES + send_frame_bytes(&range);
	struct send_range *const last =
		changes->count ? &changes->ranges[changes->count - 1] : NULL;

	if (send_data_bytes(changes) + bytes > most_blocks * BLOCK_BYTES)
		return false;
	if (last && !last->live && !range.live && last->zeroes == range.zeroes &&
	    last->address + last->blocks == range.address &&
	    last->blocks <= SEND_RANGE_MOST_BLOCKS - range.blocks)
		last->blocks += range.blocks;
	else if (changes->count < SEND_RECORD_RANGES)
		changes->ranges[changes->count++] = range;
	else
		return false;
	changes->data_blocks += send_data_blocks(&range);
	changes->frame_bytes += (uint32_t)send_frame_bytes(&range);
	return true;
}

/* Returns the first item that it has left. */
static size_t start_load(const struct send_plan *plan, struct load *load, size_t first)
{
	struct send_changes *const changes = &load->changes;

	load->plan = plan;
	load->first = load->end = first;
	changes->count = changes->data_blocks = changes->frame_bytes = 0;
	while (load->end < plan->count &&
	       add_range(changes, range_of(load, &plan->items[load->end]), plan->piece_blocks))
		load->end++;
	changes->settled = load->end == plan->count ? plan->end
			   : plan->sorted	    ? plan->address
						    : plan->items[load->end].address;
	changes->data = changes->data ?: wait_allocate_blocks(plan->piece_blocks);
	countdown_add(&load->reading);
	wait_spawn(fill_load, load);
	return load->end;
}

static int report_loss(const struct send_plan *plan, uint64_t address, struct error *error)
{
	char name[FULL_NAME_BYTES];

	losses_suspect(plan->snapshot->layer, address, plan->piece_blocks);
	volume_full_name(&plan->snapshot->description, name);
	return error_set(error, -EIO,
			 "cannot send %s/%s: its data at or just after offset %" PRIu64
			 " is lost or cannot be read; see 'shale pool status %s'",
			 store_name(plan->snapshot->set->store), name, address * BLOCK_BYTES,
			 store_name(plan->snapshot->set->store));
}

static int check_load(const struct load *load, struct error *error)
{
	const struct send_changes *const changes = &load->changes;
	const bool *failure = load->failures;

	for (const struct send_range *range = changes->ranges;
	     range < changes->ranges + changes->count; range++)
		for (uint32_t i = 0; i < send_data_blocks(range); i++)
			if (*failure++)
				return report_loss(load->plan, range->address + i, error);
	return load->result ? report_loss(load->plan, load->lost, error) : 0;
}

/* The snapshot is pinned, and so stays unlocked. */
static int open_changes(const struct sender *sender, const struct send_changes *changes)
{
	const struct volume *const snapshot = sender->plan.snapshot;
	uint8_t *data = changes->data;
	int result = 0;

	if (!snapshot->key || sender->stream->header.encrypted)
		return 0;
	for (const struct send_range *range = changes->ranges;
	     range < changes->ranges + changes->count && !result; range++) {
		if (range->zeroes)
			continue;
		result = encryption_open_blocks(snapshot, range->address, range->blocks, data);
		data += range->blocks * BLOCK_BYTES;
	}
	return result;
}

/*
 * A conversion of the snapshot has outdated the plan's frames. That took the key, which stays while
 * the snapshot is pinned, so the rest of the plan can go as blocks.
 */
static void give_up_frames(struct sender *sender)
{
	for (struct load *load = sender->loads; load < sender->loads + LOADS; load++) {
		countdown_wait(&load->reading);
		load->keeps_frames = false;
	}
}

static int send_items(struct sender *sender, size_t next, struct error *error)
{
	const struct send_plan *const plan = &sender->plan;
	size_t started = 0, finished = 0;
	int result = 0;

	for (uint32_t i = 0; i < LOADS; i++)
		sender->loads[i].keeps_frames = sender->stream->header.framed;
	sender->ahead = (struct read_ahead){ 0 };
	read_ahead_advance(&sender->ahead, plan, next);
	for (;;) {
		while (!result && next < plan->count && started < finished + LOADS)
			next = start_load(plan, &sender->loads[started++ % LOADS], next);
		if (finished == started)
			break;

		struct load *const load = &sender->loads[finished++ % LOADS];

		countdown_wait(&load->reading);
		if (result)
			continue;
		if (load->result == -ESTALE) {
			give_up_frames(sender);
			next = load->first;
			finished = started;
			continue;
		}
		read_ahead_advance(&sender->ahead, plan, load->end);
		result = check_load(load, error) ?: open_changes(sender, &load->changes);
		result = result ?: send_write_changes(sender->stream, &load->changes, error);
		if (!result && *sender->stream->conduit->cancelled)
			result = -ESHUTDOWN;
	}
	read_ahead_advance(&sender->ahead, plan, plan->count);
	return result;
}

static int plan_more(struct sender *sender, struct error *error)
{
	const int result = plan_next(&sender->plan, sender->stream->conduit->cancelled);

	return result == -EIO ? report_loss(&sender->plan, sender->plan.end, error) : result;
}

/* As if the changes were spread evenly. */
static uint64_t estimate_blocks(const struct send_plan *plan, const struct send_header *header)
{
	const double share = 1 - (double)header->start.address / (double)send_size_blocks(header);
	const uint64_t blocks =
		(uint64_t)(share * (double)diff_most_blocks(plan->base, plan->snapshot));

	return blocks - min_u64(blocks, header->start.blocks);
}

static int send_all(struct sender *sender, struct error *error)
{
	struct send_stream *const stream = sender->stream;
	struct send_header *const header = &stream->header;
	int result = plan_more(sender, error);

	if (result)
		return result;

	const size_t done = plan_count_done(&sender->plan, header->start);

	if (!done)
		header->start = (struct send_point){ .address = header->start.address };
	header->estimated_blocks = estimate_blocks(&sender->plan, header);
	stream->conduit->total_bytes = header->estimated_blocks * BLOCK_BYTES;
	result = send_write_header(stream, error) ?: send_items(sender, done, error);
	while (!result && sender->plan.end < send_size_blocks(header))
		result = plan_more(sender, error) ?: send_items(sender, 0, error);
	return result ?: send_write_end(stream, error);
}

int sender_run(struct volume *base, struct volume *snapshot, struct send_stream *stream,
	       struct error *error)
{
	struct sender *const sender = wait_allocate(sizeof(*sender));

	sender->stream = stream;
	sender->plan = (struct send_plan){
		.base = base,
		.snapshot = snapshot,
		.piece_blocks =
			min_u32(SEND_RECORD_BLOCKS, store_batch_blocks(snapshot->set->store)),
		.end = stream->header.start.address,
	};
	stream->header.framed = stream->header.encrypted && frames_are_possible(snapshot);

	const int result = send_all(sender, error);

	for (uint32_t i = 0; i < LOADS; i++)
		platform_free(sender->loads[i].changes.data);
	plan_free(&sender->plan);
	platform_free(sender);
	return result;
}
