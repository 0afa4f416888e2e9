#include "volume/placement/lease.h"

#include "runtime/platform.h"
#include "segment/write/stream.h"
#include "space/admission.h"
#include "volume/write_queue.h"

#define ABANDONED_NS (10 * SECOND_NS)
#define OBJECT_PATIENCE_WRITES 512
/* Active zones kept for the streams that cannot be done without. */
#define ESSENTIAL_STREAMS 2
/* Laying small objects whole saves little, so it gets only this part of the room for open segments.
 */
#define PACKING_DIVISOR 4

/* What it takes to give a lease to a new lessee, in order of preference: few should be open. */
enum cost {
	COST_NOTHING, /* it goes on in the same segment */
	COST_CLOSING, /* the rest of the segment is wasted, until it is cleaned */
	COST_MIXING,  /* it follows another that left much of a segment */
	COST_OPENING,
	COST_TOO_HIGH,
};

static struct stream *stream_of(const struct write_queue *queue, const struct lease *lease)
{
	return class_stream(queue->class, MAX_TEMPERATURES + (lease - queue->leases.leases));
}

static bool is_hinted(enum temperature temperature)
{
	return temperature >= TEMPERATURE_OBJECT && temperature <= TEMPERATURE_LONG;
}

static bool shares_segments(enum temperature temperature)
{
	return is_hinted(temperature) && temperature != TEMPERATURE_OBJECT;
}

/* Whether the group has the room, and the active zones, for so many more streams. */
static bool has_room_for(const struct write_queue *queue, uint64_t segments, uint32_t zones)
{
	const struct store *const store = queue->set->store;
	const uint8_t group = class_placement(queue->class)->group;
	uint32_t opening = 0;

	for (const struct lease *lease = queue->leases.leases;
	     lease < queue->leases.leases + PRIVATE_STREAMS; lease++)
		opening += lease->users && !stream_segment(stream_of(queue, lease));
	return stream_open_segments(store, group) + segments <=
		       admission_open_segments(store, group) &&
	       stream_spare_slots(store, group) >= ESSENTIAL_STREAMS + opening + zones;
}

static bool may_open_stream(const struct write_queue *queue)
{
	return has_room_for(queue, 1, 1);
}

/* Objects that get no stream wait in the cache, and need one zone to leave it by. */
static bool may_open_for(const struct write_queue *queue, const struct lessee *lessee)
{
	const struct store *const store = queue->set->store;
	const uint64_t open = stream_open_segments(store, class_placement(queue->class)->group);

	if (!is_hinted(lessee->temperature))
		return may_open_stream(queue);
	return has_room_for(
		queue, shares_segments(lessee->temperature) ? (PACKING_DIVISOR - 1) * open + 1 : 1,
		store_present_members(store, CACHE_GROUP) ? 2 : 1);
}

static bool is_finished(const struct lease *lease)
{
	return lease->written_blocks >= lease->lessee.blocks;
}

static bool seems_over(const struct write_queue *queue, const struct lease *lease)
{
	const uint32_t patience = lease->lessee.blocks == LESSEE_LENGTH_UNKNOWN
					  ? RUN_PATIENCE_WRITES
					  : OBJECT_PATIENCE_WRITES;

	return is_finished(lease) || queue->leases.clock - lease->used_at > patience;
}

static bool is_nearly_full(const struct write_queue *queue, const struct segment *segment)
{
	return segment_length(segment) >=
	       space_payload_blocks(queue->set->store, segment_shape(segment)) / 8 * 7;
}

static enum cost cost_of(const struct write_queue *queue, const struct lease *lease,
			 const struct lessee *lessee)
{
	const struct segment *const segment = stream_segment(stream_of(queue, lease));
	const bool alike = lease->lessee.temperature == lessee->temperature;
	const bool abandoned = platform_now_ns() - lease->used_at_ns >= ABANDONED_NS;

	if (lease->users || !(abandoned || seems_over(queue, lease)))
		return COST_TOO_HIGH;
	if (!segment)
		return COST_OPENING;

	const uint32_t payload = space_payload_blocks(queue->set->store, segment_shape(segment));

	if (alike && shares_segments(lessee->temperature))
		return COST_NOTHING;
	if (alike && lessee->temperature == TEMPERATURE_OBJECT)
		return is_nearly_full(queue, segment) ? COST_CLOSING : COST_MIXING;
	if (is_hinted(lease->lessee.temperature))
		return abandoned || is_nearly_full(queue, segment) ? COST_CLOSING : COST_TOO_HIGH;
	/* A writer of unknown length leaves no nearly empty segment behind, but to the next such.
	 */
	if ((lease->lessee.blocks == LESSEE_LENGTH_UNKNOWN || !lease->lessee.volume) &&
	    segment_length(segment) < payload / 4)
		return lessee->blocks == LESSEE_LENGTH_UNKNOWN &&
				       (abandoned || lessee->temperature == TEMPERATURE_RUN)
			       ? COST_MIXING
			       : COST_TOO_HIGH;
	if (abandoned || lease->written_blocks >= payload / 2)
		return COST_CLOSING;
	return alike && lessee->temperature == TEMPERATURE_RUN ? COST_MIXING : COST_TOO_HIGH;
}

static struct lease *find(struct write_queue *queue, const struct lessee *lessee)
{
	for (struct lease *lease = queue->leases.leases;
	     lease < queue->leases.leases + PRIVATE_STREAMS; lease++)
		if (lease->lessee.temperature == lessee->temperature &&
		    lease->lessee.volume == lessee->volume &&
		    lease->lessee.number == lessee->number &&
		    (is_hinted(lessee->temperature) || !is_finished(lease)))
			return lease;
	return NULL;
}

static struct lease *lend(struct write_queue *queue, const struct lessee *lessee)
{
	struct lease *by_cost[COST_TOO_HIGH + 1] = { NULL };

	for (struct lease *lease = queue->leases.leases + PRIVATE_STREAMS;
	     lease-- > queue->leases.leases;)
		by_cost[cost_of(queue, lease, lessee)] = lease;
	if (!may_open_for(queue, lessee))
		by_cost[COST_OPENING] = NULL;
	for (enum cost cost = COST_NOTHING; cost < COST_TOO_HIGH; cost++) {
		struct lease *const lease = by_cost[cost];

		if (!lease)
			continue;
		*lease = (struct lease){ .lessee = *lessee };
		stream_redirect(stream_of(queue, lease), lessee->temperature, cost == COST_CLOSING);
		return lease;
	}
	return NULL;
}

uint8_t lease_take(struct write_queue *queue, const struct lessee *lessee)
{
	struct lease *lease = find(queue, lessee);

	queue->leases.clock++;
	if (lease && is_hinted(lessee->temperature))
		lease->lessee.blocks = lease->written_blocks + lessee->blocks;
	if (lessee->ends && !(lease && stream_segment(stream_of(queue, lease)))) {
		if (lease)
			lease->lessee.blocks = 0;
		return 0;
	}
	/*
	 * Its segment was closed because active zones ran short. Opening another would only close
	 * someone else's.
	 */
	if (lease && !lease->users && !stream_segment(stream_of(queue, lease)) &&
	    !may_open_for(queue, lessee))
		return 0;
	lease = lease ?: lend(queue, lessee);
	if (!lease)
		return 0;
	lease->users++;
	lease->used_at = queue->leases.clock;
	lease->used_at_ns = platform_now_ns();
	return (uint8_t)(MAX_TEMPERATURES + (lease - queue->leases.leases));
}

void lease_return(struct write_queue *queue, uint8_t stream, uint64_t written_blocks)
{
	if (stream < MAX_TEMPERATURES)
		return;

	struct lease *const lease = &queue->leases.leases[stream - MAX_TEMPERATURES];
	struct segment *const segment = stream_segment(stream_of(queue, lease));

	lease->written_blocks += written_blocks;
	if (lease->users == 1 && segment && is_finished(lease) &&
	    !shares_segments(lease->lessee.temperature) &&
	    (lease->lessee.temperature != TEMPERATURE_OBJECT || is_nearly_full(queue, segment)))
		stream_close_segment(queue->set->store, segment);
	lease->users--;
}

uint8_t lease_common_stream(struct write_queue *queue, enum temperature wanted,
			    enum temperature otherwise)
{
	const struct stream *const stream = class_stream(queue->class, wanted);

	return wanted == otherwise || stream_is_open(stream) || may_open_stream(queue) ? wanted
										       : otherwise;
}
