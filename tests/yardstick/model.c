#include "model.h"

#include <stdlib.h>
#include <string.h>

#include "../sim/world.h"
#include "runtime/platform.h"
#include "runtime/timer.h"

#define PIECE_BLOCKS 512
#define STREAM_BLOCKS 256		     /* a disk seeks for a stream once in so many at most */
#define WRITE_CACHE_NS (30 * MILLISECOND_NS) /* of a disk */
#define REPORTED_ZONE_NS 2000

/* Rounded from data sheets. A ZN540 resets a zone in 2 to 15 ms, by how much it holds. */
static const struct timing {
	double read_rate, write_rate;
	uint64_t read_ns, write_ns, seek_ns, least_reset_ns, most_reset_ns;
} timings[DEVICE_KINDS] = {
	[DEVICE_CACHE] = { 6000e6, 2500e6, 15000, 15000, 0, 100000, 100000 },
	[DEVICE_QLC] = { 3000e6, 1000e6, 110000, 20000, 0, 1000000, 1000000 },
	[DEVICE_ZNS] = { 2000e6, 1000e6, 80000, 15000, 0, 2000000, 15000000 },
	[DEVICE_SMR] = { 250e6, 250e6, 0, 0, 8000000, 2000000, 2000000 },
};

struct model_handle {
	struct device device;
	struct model_drive *drive;
};

/* Lives in the back end's part of a struct device_io. */
struct __attribute__((may_alias)) flight {
	struct list link;
	struct device_io *io;
	uint64_t due_ns;
};

static struct list flights = { &flights, &flights }; /* soonest first */

double model_read_rate(enum device_kind kind)
{
	return timings[kind].read_rate;
}

double model_write_rate(enum device_kind kind)
{
	return timings[kind].write_rate;
}

static uint64_t transfer_ns(uint64_t blocks, double rate)
{
	return (uint64_t)((double)(blocks * BLOCK_BYTES) * SECOND_NS / rate);
}

static uint32_t piece_count(const struct model_drive *drive)
{
	return (uint32_t)divide_up(drive->geometry.zone_capacity_blocks, PIECE_BLOCKS);
}

static const uint8_t *find_block(const struct model_zone *zone, uint32_t offset)
{
	uint8_t *const *const piece = zone->pieces ? zone->pieces[offset / PIECE_BLOCKS] : NULL;

	return piece ? piece[offset % PIECE_BLOCKS] : NULL;
}

static void keep_block(const struct model_drive *drive, struct model_zone *zone, uint32_t offset,
		       const uint8_t *block)
{
	static const uint8_t zeroes[BLOCK_BYTES];

	if (!find_block(zone, offset) && !memcmp(block, zeroes, BLOCK_BYTES))
		return;
	zone->pieces = zone->pieces ?: world_allocate(piece_count(drive) * sizeof(void *));

	uint8_t ***const piece = &zone->pieces[offset / PIECE_BLOCKS];

	*piece = *piece ?: world_allocate(PIECE_BLOCKS * sizeof(void *));

	uint8_t **const kept = &(*piece)[offset % PIECE_BLOCKS];

	*kept = memcpy(*kept ?: world_allocate(BLOCK_BYTES), block, BLOCK_BYTES);
}

static void drop_blocks(const struct model_drive *drive, struct model_zone *zone)
{
	for (uint32_t piece = 0; zone->pieces && piece < piece_count(drive); piece++) {
		for (uint32_t i = 0; zone->pieces[piece] && i < PIECE_BLOCKS; i++)
			free(zone->pieces[piece][i]);
		free(zone->pieces[piece]);
	}
	free(zone->pieces);
	zone->pieces = NULL;
}

static bool is_active(const struct model_drive *drive, const struct model_zone *zone)
{
	return zone->written_blocks && zone->written_blocks < drive->geometry.zone_capacity_blocks;
}

static void set_pointer(struct model_drive *drive, struct model_zone *zone, uint32_t blocks)
{
	drive->active_zones -= is_active(drive, zone);
	zone->written_blocks = blocks;
	drive->active_zones += is_active(drive, zone);
	EXPECT(!drive->geometry.max_active || drive->active_zones <= drive->geometry.max_active,
	       "%s has too many active zones", drive->name);
}

void model_fill_zone(struct model_drive *drive, uint32_t zone)
{
	set_pointer(drive, &drive->zones[zone], drive->geometry.zone_capacity_blocks);
}

static void transfer(struct model_drive *drive, const struct device_io *io)
{
	struct model_zone *const zone = &drive->zones[io->zone];
	uint32_t offset = io->offset_blocks;

	for (const struct iovec *vector = io->vectors; vector < io->vectors + io->vector_count;
	     vector++) {
		uint8_t *const start = vector->iov_base;

		if (io->operation == DEVICE_READ)
			memset(start, 0, vector->iov_len);
		for (uint8_t *block = start; block < start + vector->iov_len;
		     block += BLOCK_BYTES, offset++) {
			const uint8_t *const kept = find_block(zone, offset);

			if (io->operation == DEVICE_WRITE)
				keep_block(drive, zone, offset, block);
			else if (kept)
				memcpy(block, kept, BLOCK_BYTES);
		}
	}
}

/* How long a disk's head needs to get there. A short gap passes under it like data. */
static uint64_t position_ns(struct model_drive *drive, const struct device_io *io)
{
	const struct timing *const timing = &timings[drive->geometry.kind];
	const int64_t address =
		(int64_t)io->zone * drive->geometry.zone_size_blocks + io->offset_blocks;
	uint32_t index = 0;

	while (index < MODEL_STREAMS && llabs(address - drive->streams[index].next) > STREAM_BLOCKS)
		index++;

	struct model_stream stream =
		index < MODEL_STREAMS ? drive->streams[index] : (struct model_stream){ address, 0 };
	const int64_t gap = address > stream.next ? address - stream.next : 0;
	const bool seeks = index && stream.credit < gap + io->count;

	drive->seeks += seeks;
	stream.credit = (seeks ? STREAM_BLOCKS : stream.credit) - gap - io->count;
	stream.next = address + io->count > stream.next ? address + io->count : stream.next;
	memmove(drive->streams + 1, drive->streams,
		min_u32(index, MODEL_STREAMS - 1) * sizeof(stream));
	drive->streams[0] = stream;
	return seeks ? timing->seek_ns : transfer_ns((uint64_t)gap, timing->read_rate);
}

static uint64_t occupy(uint64_t *free_ns, uint64_t busy_ns)
{
	*free_ns = max_u64(*free_ns, platform_now_ns()) + busy_ns;
	return *free_ns;
}

static uint64_t book_read(struct model_drive *drive, const struct device_io *io)
{
	const struct timing *const timing = &timings[drive->geometry.kind];

	drive->read_blocks += io->count;
	return occupy(&drive->free_ns, transfer_ns(io->count, timing->read_rate) +
					       (timing->seek_ns ? position_ns(drive, io) : 0)) +
	       timing->read_ns;
}

/* A write shares the drive with any finish that is under way. */
static uint64_t book_write(struct model_drive *drive, const struct device_io *io)
{
	const struct timing *const timing = &timings[drive->geometry.kind];
	const uint64_t own_ns = transfer_ns(io->count, timing->write_rate);
	const uint64_t shared_ns = drive->finished_ns > platform_now_ns() ? 2 * own_ns : own_ns;
	struct model_zone *const zone = &drive->zones[io->zone];

	EXPECT(drive->geometry.software_zones || io->offset_blocks == zone->written_blocks,
	       "a write to %s misses the pointer of zone %u", drive->name, io->zone);
	set_pointer(drive, zone, io->offset_blocks + io->count);
	transfer(drive, io);
	drive->written_blocks += io->count;
	if (!timing->seek_ns)
		return occupy(&drive->free_ns, shared_ns) + timing->write_ns;
	return max_u64(occupy(&drive->free_ns, shared_ns + position_ns(drive, io)),
		       WRITE_CACHE_NS) -
	       WRITE_CACHE_NS;
}

static uint64_t book_reset(struct model_drive *drive, struct model_zone *zone)
{
	const struct timing *const timing = &timings[drive->geometry.kind];
	const uint64_t delay_ns =
		timing->least_reset_ns + (timing->most_reset_ns - timing->least_reset_ns) *
						 zone->written_blocks / (GIB / BLOCK_BYTES);

	set_pointer(drive, zone, 0);
	drop_blocks(drive, zone);
	return platform_now_ns() + delay_ns;
}

/* It takes as long as writing the rest of the zone, and one at a time. */
static uint64_t book_finish(struct model_drive *drive, struct model_zone *zone)
{
	const uint32_t capacity = drive->geometry.zone_capacity_blocks;

	if (drive->geometry.software_zones || !is_active(drive, zone))
		return platform_now_ns();

	const uint32_t padding = capacity - zone->written_blocks;

	drive->padded_blocks += padding;
	return occupy(&drive->finished_ns,
		      transfer_ns(padding, timings[drive->geometry.kind].write_rate));
}

static uint64_t book_report(const struct model_drive *drive, const struct device_io *io)
{
	for (uint32_t i = 0; i < io->count; i++) {
		const struct model_zone *const zone = &drive->zones[io->zone + i];

		if (drive->geometry.software_zones)
			io->reports[i] = (struct zone_report){ ZONE_CONVENTIONAL, 0 };
		else if (is_active(drive, zone))
			io->reports[i] = (struct zone_report){ ZONE_ACTIVE, zone->written_blocks };
		else
			io->reports[i] =
				(struct zone_report){ zone->written_blocks ? ZONE_FULL : ZONE_EMPTY,
						      0 };
	}
	return platform_now_ns() + 100 * MICROSECOND_NS + (uint64_t)io->count * REPORTED_ZONE_NS;
}

/* Returns when the operation is to be answered. */
static uint64_t book(struct model_drive *drive, const struct device_io *io)
{
	switch (io->operation) {
	case DEVICE_READ:
		return book_read(drive, io);
	case DEVICE_WRITE:
		return book_write(drive, io);
	case DEVICE_FLUSH:
		return occupy(&drive->free_ns, 0) + timings[drive->geometry.kind].write_ns;
	case DEVICE_RESET:
		return book_reset(drive, &drive->zones[io->zone]);
	case DEVICE_FINISH:
		return book_finish(drive, &drive->zones[io->zone]);
	case DEVICE_RESET_ALL:
		world_fail("%s is wiped", drive->name);
	default:
		return book_report(drive, io);
	}
}

/* NULL once the handle has been disconnected. */
static struct model_drive *drive_of(struct device *device)
{
	struct model_handle *const handle = CONTAINER_OF(device, struct model_handle, device);

	return handle->drive->handle == handle ? handle->drive : NULL;
}

static struct flight *flight_of(struct list *link)
{
	return CONTAINER_OF(link, struct flight, link);
}

static void submit(struct device *device, struct device_io *io)
{
	struct model_drive *const drive = drive_of(device);
	struct flight *const flight = (struct flight *)io->backend;
	struct list *earlier = flights.previous;

	*flight = (struct flight){ .io = io, .due_ns = drive ? book(drive, io) : 0 };
	while (earlier != &flights && flight_of(earlier)->due_ns > flight->due_ns)
		earlier = earlier->previous;
	list_append(earlier->next, &flight->link);
}

static void land(struct device_io *io)
{
	struct model_drive *const drive = drive_of(io->device);

	if (drive && io->operation == DEVICE_READ)
		transfer(drive, io);
	if (drive && io->operation == DEVICE_FINISH)
		model_fill_zone(drive, io->zone);
	device_complete(io, drive ? 0 : -ENODEV);
}

void model_advance(void)
{
	const uint64_t due_ns =
		min_u64(list_empty(&flights) ? TIMER_NEVER : flight_of(flights.next)->due_ns,
			timer_next_deadline_ns());

	EXPECT(due_ns != TIMER_NEVER, "every task waits, and nothing is due");
	world_advance(due_ns);
	while (!list_empty(&flights) && flight_of(flights.next)->due_ns <= platform_now_ns())
		land(flight_of(list_pop(&flights))->io);
	timer_run_due();
}

static void close_handle(struct device *device)
{
	if (drive_of(device))
		model_disconnect(drive_of(device));
	free(CONTAINER_OF(device, struct model_handle, device));
}

struct device *model_open(struct model_drive *drive)
{
	static const struct device_backend backend = { .submit = submit, .close = close_handle };

	drive->handle = world_allocate(sizeof(*drive->handle));
	*drive->handle = (struct model_handle){
		{ .backend = &backend, .path = drive->name, .geometry = drive->geometry }, drive
	};
	return &drive->handle->device;
}

void model_disconnect(struct model_drive *drive)
{
	drive->handle = NULL;
}

void model_init(struct model_drive *drive, const struct device_geometry *geometry)
{
	*drive = (struct model_drive){ .geometry = *geometry,
				       .zones = world_allocate(geometry->zone_count *
							       sizeof(struct model_zone)) };
}

void model_free(struct model_drive *drive)
{
	for (uint32_t zone = 0; zone < drive->geometry.zone_count; zone++)
		drop_blocks(drive, &drive->zones[zone]);
	free(drive->zones);
}
