#include "volume/placement/hinted.h"

#include <stdlib.h>

#include "space/admission.h"
#include "volume/write_queue.h"

#define MEDIUM_DIVISOR 16 /* of a segment */

/* A deep queue may deliver small writes out of order by about so much. */
#define REORDERED_BLOCKS 256

/* Cleaning costs next to nothing below this fullness, and then rises with it. */
#define ROOMY_PERCENT 50
#define HARMLESS_PERCENT 4

/* The streams among which lifetimes divide a batch: one for each, and one for unhinted blocks. */
#define SHARED_STREAMS 4

const struct object_range *hinted_find(const struct volume_set *set, uint32_t volume,
				       uint64_t address, uint64_t *blocks)
{
	const struct hint *const hint = objects_find(&set->objects, volume, address, blocks);

	return hint && !hint->writer.scatters ? &hint->range : NULL;
}

uint64_t hinted_segment_blocks(const struct write_queue *queue)
{
	return space_segment_blocks(queue->set->store, class_placement(queue->class)) * 7 / 8;
}

enum object_size hinted_size(const struct write_queue *queue, const struct object_range *range)
{
	const uint64_t segment = hinted_segment_blocks(queue);

	if (range->object_blocks >= segment)
		return OBJECT_LARGE;
	return range->object_blocks >= segment / MEDIUM_DIVISOR ? OBJECT_MEDIUM : OBJECT_SMALL;
}

void hinted_save_later(struct volume_set *set)
{
	set->requests++;
	store_add_replay(set->store, !store_replay_blocks(set->store));
	store_call_attention(set->store);
}

void hinted_begin_write(struct hint *hint, uint64_t address, uint64_t blocks)
{
	struct hint_writer *const writer = &hint->writer;

	writer->scatters = blocks < LARGE_WRITE_BLOCKS && address != hint->range.address &&
			   llabs((int32_t)((uint32_t)address - writer->end)) > REORDERED_BLOCKS;
	writer->end = (uint32_t)(address + blocks);
	if (!writer->flying_blocks)
		writer->burst_blocks /= 2;
	writer->flying_blocks = (uint16_t)min_u64(writer->flying_blocks + blocks, UINT16_MAX);
	writer->burst_blocks = (uint16_t)max_u32(writer->burst_blocks, writer->flying_blocks);
}

/* The range may have been hinted anew meanwhile. */
void hinted_end_write(struct hint *hint, uint64_t blocks)
{
	hint->writer.flying_blocks -= (uint16_t)min_u64(hint->writer.flying_blocks, blocks);
}

uint8_t hinted_shared_stream(struct write_queue *queue, const struct object_range *range)
{
	/* Such a hint says nothing, and what the volume infers of lifetimes is worth more. */
	if (range->lifetime == LIFETIME_MEDIUM && hinted_size(queue, range) == OBJECT_SMALL)
		return TEMPERATURE_FRESH;
	return lease_common_stream(queue, TEMPERATURE_SHORT + range->lifetime, TEMPERATURE_FRESH);
}

/* Of the object, from an address on, if it is written in order. */
static uint64_t blocks_left(const struct object_range *range, uint64_t address)
{
	const uint64_t end = range->address + range->blocks;

	return end - min_u64(end, address) + range->later_blocks;
}

static struct hinted_streams lease_for(struct write_queue *queue, const struct object_range *range,
				       uint64_t address)
{
	const bool large = hinted_size(queue, range) == OBJECT_LARGE;
	const struct lessee lessee = {
		large ? TEMPERATURE_OBJECT : TEMPERATURE_SHORT + range->lifetime, range->volume,
		range->object, blocks_left(range, address),
		.ends = large && blocks_left(range, address) < hinted_segment_blocks(queue)
	};
	const uint8_t stream = lease_take(queue, &lessee);

	return (struct hinted_streams){ stream, hinted_shared_stream(queue, range),
					stream && lessee.ends };
}

uint8_t hinted_choose_for_move(struct write_queue *queue, const struct object_range *range,
			       uint64_t address, bool *ends)
{
	const struct hinted_streams streams = lease_for(queue, range, address);

	*ends = streams.ends;
	return streams.stream ?: streams.overflow;
}

/* What an object's own stream may add to it, in percent: less than the cleaning that it saves. */
static uint64_t affordable_percent(const struct write_queue *queue,
				   const struct object_range *range)
{
	const struct placement *const placement = class_placement(queue->class);
	const struct room room =
		admission_room(queue->set->store, placement->group, placement->parity, false);
	const uint64_t full_percent = room.used_bytes / (room.size_bytes / 100 + 1);
	const uint64_t saved = full_percent - min_u64(full_percent, ROOMY_PERCENT);
	const uint64_t segment = hinted_segment_blocks(queue);

	if (range->object_blocks >= segment)
		return HARMLESS_PERCENT + saved;
	/* Such objects are still cleaned, and the room that padding takes makes that dearer. */
	return range->object_blocks >= segment / 4 ? saved * range->object_blocks / segment / 4 : 0;
}

static uint64_t stripe_blocks(const struct write_queue *queue)
{
	return append_stripe_blocks(queue->set->store,
				    class_stream(queue->class, TEMPERATURE_FRESH));
}

/* The journal takes the rest of each stripe, so nothing is padded. */
static struct hinted_streams choose_behind_cache(struct write_queue *queue, const struct hint *hint,
						 uint64_t address)
{
	const enum object_size size = hinted_size(queue, &hint->range);
	const uint64_t burst = hint->writer.burst_blocks;

	if (size == OBJECT_SMALL)
		return (struct hinted_streams){ .stream =
							hinted_shared_stream(queue, &hint->range) };
	if (size == OBJECT_LARGE && burst >= LEAST_BLOCKS_PAST_CACHE &&
	    (burst + 1) % stripe_blocks(queue) <= burst / 8)
		return lease_for(queue, &hint->range, address);
	return (struct hinted_streams){ 0 };
}

/* The summary and padding of a burst that is written alone, less its share of a common batch's. */
static uint64_t extra_blocks(const struct write_queue *queue, uint64_t burst, uint64_t blocks)
{
	const uint64_t overhead = round_up(burst + 1, stripe_blocks(queue)) - burst;

	return overhead - overhead / max_u64(queue->usual_changes * blocks / burst, 1);
}

struct hinted_streams hinted_choose(struct write_queue *queue, const struct hint *hint,
				    uint64_t address, uint64_t blocks, bool has_cache)
{
	if (has_cache)
		return choose_behind_cache(queue, hint, address);

	const uint64_t stripe = stripe_blocks(queue), burst = hint->writer.burst_blocks;
	const uint64_t shared_burst = burst * max_u32(queue->usual_changes / SHARED_STREAMS, 1);
	struct hinted_streams streams = { 0 };

	if (100 * extra_blocks(queue, burst, blocks) <
	    affordable_percent(queue, &hint->range) * burst)
		streams = lease_for(queue, &hint->range, address);
	if (!streams.stream && 100 * (1 + stripe / 2) <= HARMLESS_PERCENT * shared_burst)
		streams.stream = hinted_shared_stream(queue, &hint->range);
	return streams;
}
