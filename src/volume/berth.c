#include "volume/berth.h"

#include "runtime/platform.h"
#include "segment/allocate.h"
#include "segment/stream.h"
#include "volume/lane.h"
#include "volume/space.h"

#define ABANDONED_NS (10 * SECOND_NS)
#define OBJECT_PATIENCE_WRITES 512

/* What it takes to give a berth to a new tenant, in order of preference: few should be open. */
enum cost {
	COST_NOTHING, /* it goes on in the same segment */
	COST_CLOSING, /* the rest of the segment is wasted, until it is cleaned */
	COST_MIXING,  /* one run follows another that never came to much */
	COST_OPENING,
	COST_TOO_HIGH,
};

static struct stream *stream_of(const struct lane *lane, const struct berth *berth)
{
	return &lane->family->streams[MAX_TEMPERATURES + (berth - lane->berths.berths)];
}

static bool is_finished(const struct berth *berth)
{
	return berth->written_blocks >= berth->tenant.blocks;
}

static bool seems_over(const struct lane *lane, const struct berth *berth)
{
	const uint32_t patience = berth->tenant.blocks == TENANT_LENGTH_UNKNOWN
					  ? RUN_PATIENCE_WRITES
					  : OBJECT_PATIENCE_WRITES;

	return is_finished(berth) || lane->berths.clock - berth->used_at > patience;
}

static bool shares_segments(enum temperature temperature)
{
	return temperature >= TEMPERATURE_SHORT && temperature <= TEMPERATURE_LONG;
}

static enum cost cost_of(const struct lane *lane, const struct berth *berth,
			 const struct tenant *tenant)
{
	const struct segment *const segment = stream_of(lane, berth)->segment;
	const bool alike = berth->tenant.temperature == tenant->temperature;
	const bool abandoned = platform_now_ns() - berth->used_at_ns >= ABANDONED_NS;

	if (berth->users || !(abandoned || seems_over(lane, berth)))
		return COST_TOO_HIGH;
	if (!segment)
		return COST_OPENING;

	const uint32_t payload =
		allocate_payload_of(lane->set->store, &segment->shape, segment->shape.parity.data);

	if (alike && shares_segments(tenant->temperature))
		return segment->state.length + tenant->blocks <= payload ? COST_NOTHING
									 : COST_CLOSING;
	if (abandoned || berth->written_blocks >= payload / 2 ||
	    (berth->tenant.temperature == TEMPERATURE_OBJECT && berth->in_order))
		return COST_CLOSING;
	return alike && tenant->temperature == TEMPERATURE_RUN ? COST_MIXING : COST_TOO_HIGH;
}

static struct berth *find(struct lane *lane, const struct tenant *tenant)
{
	for (struct berth *berth = lane->berths.berths;
	     berth < lane->berths.berths + PRIVATE_STREAMS; berth++)
		if (berth->tenant.temperature == tenant->temperature &&
		    berth->tenant.volume == tenant->volume &&
		    berth->tenant.number == tenant->number && !is_finished(berth))
			return berth;
	return NULL;
}

static struct berth *lend(struct lane *lane, const struct tenant *tenant)
{

	struct berth *by_cost[COST_TOO_HIGH + 1] = { NULL };

	for (struct berth *berth = lane->berths.berths + PRIVATE_STREAMS;
	     berth-- > lane->berths.berths;)
		by_cost[cost_of(lane, berth, tenant)] = berth;
	if (!space_allows_stream(lane->set, lane->family->placement.group))
		by_cost[COST_OPENING] = NULL;
	for (enum cost cost = COST_NOTHING; cost < COST_TOO_HIGH; cost++) {
		struct berth *const berth = by_cost[cost];

		if (!berth)
			continue;
		*berth = (struct berth){ .tenant = *tenant, .in_order = tenant->write.blocks != 0 };
		stream_of(lane, berth)->temperature = (uint8_t)tenant->temperature;
		stream_of(lane, berth)->renew |= cost == COST_CLOSING;
		return berth;
	}
	return NULL;
}

/* A writer that began part way through an object is done when it reaches the end. */
static void follow(struct berth *berth, const struct tenant *tenant)
{
	berth->in_order &= tenant->write.blocks &&
			   tenant->write.offset == berth->tenant.write.offset + berth->taken_blocks;
	berth->taken_blocks += tenant->write.blocks;
	if (berth->in_order && tenant->write.offset + tenant->write.blocks == tenant->blocks)
		berth->tenant.blocks = berth->taken_blocks;
}

uint8_t berth_take(struct lane *lane, const struct tenant *tenant)
{
	struct berth *berth = find(lane, tenant);

	lane->berths.clock++;
	/* One that starts again has given up what it wrote. */
	if (berth && berth->in_order && !berth->users && tenant->write.blocks &&
	    !tenant->write.offset) {
		berth->tenant.blocks = 0;
		berth = NULL;
	}
	/* Its segment was closed to free a zone, which it must not now take from another. */
	if (berth && !berth->users && !stream_of(lane, berth)->segment &&
	    !space_allows_stream(lane->set, lane->family->placement.group))
		return 0;
	berth = berth ?: lend(lane, tenant);
	if (!berth)
		return 0;
	follow(berth, tenant);
	berth->users++;
	berth->used_at = lane->berths.clock;
	berth->used_at_ns = platform_now_ns();
	return (uint8_t)(stream_of(lane, berth) - lane->family->streams);
}

void berth_leave(struct lane *lane, uint8_t stream, uint64_t written_blocks)
{
	if (stream < MAX_TEMPERATURES)
		return;

	struct berth *const berth = &lane->berths.berths[stream - MAX_TEMPERATURES];
	struct segment *const segment = stream_of(lane, berth)->segment;

	berth->written_blocks += written_blocks;
	if (berth->users == 1 && segment && is_finished(berth) &&
	    !shares_segments(berth->tenant.temperature))
		stream_close_segment(lane->set->store, segment);
	berth->users--;
}

uint8_t berth_common(struct lane *lane, enum temperature wanted, enum temperature otherwise)
{
	const struct stream *const stream = &lane->family->streams[wanted];

	return wanted == otherwise || stream->segment || stream->twin->segment ||
			       space_allows_stream(lane->set, lane->family->placement.group)
		       ? wanted
		       : otherwise;
}
