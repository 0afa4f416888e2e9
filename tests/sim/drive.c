#include "drive.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "format/label.h"
#include "runtime/platform.h"
#include "runtime/timer.h"
#include "spread.h"
#include "world.h"

#define POINTER_UNKNOWN UINT32_MAX
#define POINTER_APPENDED (UINT32_MAX - 1)
#define LEAST_ZONE_BLOCKS 16
#define MOST_SOFTWARE_ZONES 131072

struct handle {
	struct device device;
	struct drive *drive;
	bool writable;
	uint32_t in_flight;
	uint32_t *pointers; /* where each zone should be written next */
};

/* Lives in the back end's part of a struct device_io. */
struct __attribute__((may_alias)) flight {
	struct list link;
	struct device_io *io;
	uint64_t due_ns;
	uint64_t changes; /* what a flush covers */
	enum mishap mishap;
};

_Static_assert(sizeof(struct flight) <= sizeof(((struct device_io *)0)->backend), "no room");

static const char *const operation_names[] = { "read",	 "write",  "flush",    "reset",
					       "finish", "report", "reset-all" };
static const char *const mishap_names[] = {
	"", " (slow)", " (held)", " (made to fail)", " (lost)", " (misdirected)", " (flipped)"
};

const struct drive_observer *drive_observer;

static struct list flights = { &flights, &flights }; /* soonest first */
static const struct drive_hooks *hooks;
static uint32_t open_handles;

static struct flight *flight_of(struct list *link)
{
	return CONTAINER_OF(link, struct flight, link);
}

static struct handle *handle_of(const struct device_io *io)
{
	return CONTAINER_OF(io->device, struct handle, device);
}

static bool is_connected(const struct handle *handle)
{
	return handle->drive->handle == handle || handle->drive->shared == handle;
}

static uint64_t address_of(const struct device_io *io)
{
	return (uint64_t)io->zone * io->device->geometry.zone_size_blocks + io->offset_blocks;
}

static bool changes_zone(const struct device_io *io)
{
	return io->operation == DEVICE_WRITE || io->operation == DEVICE_RESET ||
	       io->operation == DEVICE_FINISH || io->operation == DEVICE_RESET_ALL;
}

static void require(bool condition, const struct device_io *io, const char *complaint)
{
	EXPECT(condition, "zone rule: %s of %s zone %u at %u+%u %s", operation_names[io->operation],
	       io->device->path, io->zone, io->offset_blocks, io->count, complaint);
}

static void check_vectors(const struct device_io *io)
{
	size_t bytes = 0;

	for (uint32_t i = 0; i < io->vector_count; i++) {
		const struct iovec *const vector = &io->vectors[i];

		require(vector->iov_len &&
				((uintptr_t)vector->iov_base | vector->iov_len) % BLOCK_BYTES == 0,
			io, "has a misaligned buffer");
		bytes += vector->iov_len;
	}
	require(bytes == io->count * BLOCK_BYTES, io, "has buffers of another length");
}

/* The heartbeat takes a label that is being replaced for a gap, and looks again. */
static bool reads_label(const struct device_io *io)
{
	return io->operation == DEVICE_READ && io->zone < LABEL_ZONES && !io->offset_blocks &&
	       io->count == 1;
}

static void check_company(const struct device_io *io)
{
	list_for_each(link, &flights) {
		const struct device_io *const other = flight_of(link)->io;

		require(other->device != io->device || (io->operation != DEVICE_RESET_ALL &&
							other->operation != DEVICE_RESET_ALL),
			io, "meets a reset of the whole drive and other I/O in flight together");
		if (other->device != io->device || other->zone != io->zone ||
		    other->operation == DEVICE_FLUSH || other->operation == DEVICE_REPORT ||
		    reads_label(io) || reads_label(other))
			continue;
		require(!(changes_zone(io) && changes_zone(other)) || (io->append && other->append),
			io, "overlaps another change");
		require(io->operation != DEVICE_RESET && other->operation != DEVICE_RESET, io,
			"meets a reset and a read in flight together");
	}
}

static void check_write(struct handle *handle, const struct device_io *io)
{
	const struct device_geometry *const geometry = &handle->device.geometry;
	uint32_t *const pointer = &handle->pointers[io->zone];

	require(io->offset_blocks + io->count <= geometry->zone_capacity_blocks, io,
		"passes the zone's capacity");
	require(!handle->drive->strict_write_unit ||
			(io->offset_blocks | io->count) % geometry->write_unit_blocks == 0,
		io, "misses the write unit");
	require(!io->append || handle->drive->media.geometry.appends, io,
		"is an append, which the drive lacks");
	require(!io->fua || (geometry->fua && !io->append), io, "has FUA, which the drive lacks");
	require(!*pointer || *pointer == POINTER_UNKNOWN ||
			io->append == (*pointer == POINTER_APPENDED),
		io, "mixes appends and ordinary writes");
	require(media_zone_at(&handle->drive->media, address_of(io)) ||
			*pointer == POINTER_UNKNOWN || *pointer == io->offset_blocks,
		io, "is not front to back");
	*pointer = io->append ? POINTER_APPENDED : io->offset_blocks + io->count;
}

static void check_submission(struct handle *handle, const struct device_io *io)
{
	require(handle->writable || !changes_zone(io), io, "changes a device opened to be read");
	require(io->zone < drive_most_zones(handle->drive), io, "is beyond what is simulated");
	if (io->operation == DEVICE_READ || io->operation == DEVICE_WRITE)
		check_vectors(io);
	if (io->operation == DEVICE_READ || changes_zone(io))
		check_company(io);
	if (io->operation == DEVICE_WRITE)
		check_write(handle, io);
	if (io->operation == DEVICE_RESET)
		handle->pointers[io->zone] = 0;
	if (io->operation == DEVICE_REPORT)
		require((uint64_t)io->zone + io->count <= handle->device.geometry.zone_count, io,
			"passes the last zone");
}

static bool is_retired(const struct media_zone *zone)
{
	return zone && (zone->condition == ZONE_READ_ONLY || zone->condition == ZONE_OFFLINE);
}

static int do_read(const struct drive *drive, const struct device_io *io, enum mishap mishap)
{
	const struct media_zone *const zone = media_zone_at(&drive->media, address_of(io));
	uint8_t *const first = io->vectors[0].iov_base;
	uint64_t address = address_of(io);
	int result = 0;

	for (const struct iovec *vector = io->vectors; vector < io->vectors + io->vector_count;
	     vector++)
		for (size_t offset = 0; offset < vector->iov_len; offset += BLOCK_BYTES)
			if (!media_read(&drive->media, address++,
					(uint8_t *)vector->iov_base + offset))
				result = -ENODATA;
	if (mishap == MISHAP_FAIL || (zone && zone->condition == ZONE_OFFLINE))
		result = -EIO;
	if (result)
		for (uint32_t i = 0; i < io->vector_count; i++)
			memset(io->vectors[i].iov_base, 0xee, io->vectors[i].iov_len);
	else if (mishap == MISHAP_FLIP_READ)
		first[draw_below(io->vectors[0].iov_len)] ^= (uint8_t)(1 << draw_below(8));
	return result;
}

static bool lacks_room_for(const struct media *media, const struct media_zone *zone)
{
	return zone && zone->condition == ZONE_EMPTY && media->active_limit &&
	       media_active_zones(media) >= media->active_limit;
}

static bool is_contested(const struct drive *drive)
{
	return drive->shared && drive->handle;
}

/* A zone's state is the engine's to know, unless a failed flush or another host has changed it. */
static int admit_write(struct drive *drive, const struct device_io *io)
{
	const struct media *const media = &drive->media;
	const struct media_zone *const zone = media_zone_at(media, address_of(io));

	if (!zone)
		return 0;
	if (is_retired(zone))
		return -EIO;
	if (zone->written_blocks != io->offset_blocks) {
		require(zone->moved_back || is_contested(drive), io, "misses the write pointer");
		return -EIO;
	}
	if (!lacks_room_for(media, zone))
		return 0;
	if (media->active_limit == media->geometry.max_active)
		require(drive->flush_failed || drive->takes_bid || is_contested(drive), io,
			"opens more zones than the drive allows");
	else
		drive->refused_zones++;
	return drive->limits_open_zones ? -ETOOMANYREFS : -EOVERFLOW;
}

/* An append lands where the pointer is when its time comes, whatever was submitted before it. */
static int place_append(const struct drive *drive, struct device_io *io)
{
	const struct media_zone *const zone = &drive->media.zones[io->zone];

	if (drive->refuses_appends) {
		io->device->geometry.appends = false;
		return -EOPNOTSUPP;
	}
	if (zone->written_blocks + io->count > drive->media.geometry.zone_capacity_blocks) {
		require(zone->moved_back, io, "appends past the zone's capacity");
		return -EIO;
	}
	io->offset_blocks = zone->written_blocks;
	return 0;
}

static void misdirect(struct media *media, const struct device_io *io)
{
	const uint64_t blocks = io->vectors[0].iov_len / BLOCK_BYTES;
	const uint32_t zone = (uint32_t)draw_below(io->device->geometry.zone_count);
	const uint64_t address =
		one_in(2)
			? (uint64_t)zone * io->device->geometry.zone_size_blocks + io->offset_blocks
			: draw_below(media->geometry.size_blocks - blocks + 1);

	for (uint64_t i = 0; i < blocks; i++)
		media_poke(media, address + i,
			   (uint8_t *)io->vectors[0].iov_base + i * BLOCK_BYTES);
}

static int do_write(struct drive *drive, struct device_io *io, enum mishap mishap)
{
	const bool vanishes = mishap == MISHAP_LOSE_WRITE || mishap == MISHAP_MISDIRECT_WRITE;
	const int result = (io->append ? place_append(drive, io) : 0) ?: admit_write(drive, io);
	uint32_t count = io->count;

	if (result)
		return result;
	if (mishap == MISHAP_FAIL && !one_in(4))
		count = one_in(2) ? 0 : draw_between(0, count);
	if (mishap == MISHAP_MISDIRECT_WRITE)
		misdirect(&drive->media, io);
	if (count)
		media_write(&drive->media, address_of(io), count, vanishes ? NULL : io->vectors);
	if (io->fua && mishap != MISHAP_FAIL)
		media_flush_last(&drive->media);
	if (io->append && vanishes && one_in(2))
		io->offset_blocks = (uint32_t)draw_below(io->device->geometry.zone_capacity_blocks);
	return mishap == MISHAP_FAIL ? -EIO : 0;
}

static int do_flush(struct drive *drive, const struct flight *flight)
{
	if (flight->mishap != MISHAP_FAIL) {
		media_flush(&drive->media, flight->changes);
		return 0;
	}
	media_settle(&drive->media);
	drive->flush_failed = true;
	return -EIO;
}

static int do_zone_command(struct drive *drive, const struct device_io *io, enum mishap mishap)
{
	const uint64_t address = address_of(io) - io->offset_blocks;
	struct media_zone *const zone = media_zone_at(&drive->media, address);

	if (is_retired(zone) || (mishap == MISHAP_FAIL && one_in(2)))
		return -EIO;
	if (io->operation == DEVICE_FINISH) {
		/* An empty zone is opened on its way to being full. */
		if (drive->limits_open_zones && lacks_room_for(&drive->media, zone))
			return -ETOOMANYREFS;
		media_finish(&drive->media, address);
	} else {
		media_reset(&drive->media, address, io->device->geometry.zone_capacity_blocks);
		if (zone)
			zone->moved_back = false;
	}
	return mishap == MISHAP_FAIL ? -EIO : 0;
}

/* One that fails has reset some of the zones. */
static int do_reset_all(struct drive *drive, enum mishap mishap)
{
	struct media *const media = &drive->media;

	drive->whole_resets++;
	for (uint32_t index = 0; media->zones && index < media->geometry.zone_count; index++) {
		const uint64_t address = (uint64_t)index * media->geometry.zone_size_blocks;
		struct media_zone *const zone = media_zone_at(media, address);

		if (!zone || is_retired(zone) || (mishap == MISHAP_FAIL && one_in(2)))
			continue;
		media_reset(media, address, media->geometry.zone_capacity_blocks);
		zone->moved_back = false;
		drive->handle->pointers[index] = 0;
	}
	return mishap == MISHAP_FAIL ? -EIO : 0;
}

static int do_report(const struct drive *drive, const struct device_io *io)
{
	for (uint32_t i = 0; i < io->count; i++) {
		const struct media_zone *const zone =
			drive->media.zones ? &drive->media.zones[io->zone + i] : NULL;

		io->reports[i] = (struct zone_report){
			.condition = zone ? zone->condition : ZONE_CONVENTIONAL,
			.written_blocks =
				zone && zone->condition == ZONE_ACTIVE ? zone->written_blocks : 0,
		};
	}
	return 0;
}

static int perform(struct drive *drive, const struct flight *flight)
{
	switch (flight->io->operation) {
	case DEVICE_READ:
		return do_read(drive, flight->io, flight->mishap);
	case DEVICE_WRITE:
		return do_write(drive, flight->io, flight->mishap);
	case DEVICE_FLUSH:
		return do_flush(drive, flight);
	case DEVICE_REPORT:
		return flight->mishap == MISHAP_FAIL ? -EIO : do_report(drive, flight->io);
	case DEVICE_RESET_ALL:
		return do_reset_all(drive, flight->mishap);
	default:
		return do_zone_command(drive, flight->io, flight->mishap);
	}
}

static void land(struct flight *flight)
{
	struct device_io *const io = flight->io;
	struct handle *const handle = handle_of(io);
	int result = -ENODEV;

	handle->in_flight--;
	if (is_connected(handle)) {
		result = perform(handle->drive, flight);
		io->checked = spread_to_workers && !result && io->check && io->check(io);
		TRACE("  %s %s %u:%u+%u%s%s", handle->drive->name,
		      io->append ? "append"
		      : io->fua	 ? "write-fua"
				 : operation_names[io->operation],
		      io->zone, io->offset_blocks, io->count, mishap_names[flight->mishap],
		      result ? " FAILS" : "");
		world_mix(platform_now_ns() + address_of(io) + io->operation);
		totals->device_operations++;
		totals->appends += io->append;
		if (drive_observer && drive_observer->landed)
			drive_observer->landed(handle->drive, io, result, flight->changes);
		if (hooks->operation_done)
			hooks->operation_done(io);
	}
	device_complete(io, is_connected(handle) ? result : -ENODEV);
}

static uint64_t draw_delay_ns(const struct drive *drive, const struct flight *flight)
{
	const uint64_t usual_ns =
		drive->latency_ns * (flight->io->operation == DEVICE_FLUSH ? 4 : 1);

	if (flight->mishap == MISHAP_SLOW)
		return draw_scale(4000) * MILLISECOND_NS;
	if (flight->mishap == MISHAP_HELD)
		return draw_between(4, 12) * SECOND_NS;
	return usual_ns * draw_between(1, one_in(16) ? 40 : 4);
}

static void submit(struct device *device, struct device_io *io)
{
	struct handle *const handle = CONTAINER_OF(device, struct handle, device);
	struct drive *const drive = handle->drive;
	struct flight *const flight = (struct flight *)io->backend;
	struct list *earlier = flights.previous;

	*flight = (struct flight){ .io = io, .changes = drive->media.changes };
	handle->in_flight++;
	if (is_connected(handle)) {
		check_submission(handle, io);
		drive->farthest_zone = max_u32(drive->farthest_zone, io->zone);
		if (drive_observer)
			drive_observer->submitted(drive, io);
		if (hooks->choose_mishap)
			flight->mishap = hooks->choose_mishap(drive, io);
	}
	if (drive->answers_at_once && flight->mishap != MISHAP_SLOW &&
	    flight->mishap != MISHAP_HELD && one_in(3)) {
		land(flight);
		return;
	}
	flight->due_ns = drive->due_ns ? drive->due_ns(drive, io)
				       : platform_now_ns() + draw_delay_ns(drive, flight);
	while (earlier != &flights && flight_of(earlier)->due_ns > flight->due_ns)
		earlier = earlier->previous;
	list_append(earlier->next, &flight->link);
}

static void close_handle(struct device *device)
{
	struct handle *const handle = CONTAINER_OF(device, struct handle, device);

	EXPECT(!handle->in_flight, "%s was closed with I/O in flight", device->path);
	if (is_connected(handle) && drive_observer && drive_observer->closed)
		drive_observer->closed(handle->drive);
	if (handle->drive->handle == handle)
		handle->drive->handle = NULL;
	if (handle->drive->shared == handle)
		handle->drive->shared = NULL;
	open_handles--;
	free(handle->pointers);
	free(handle);
}

void drives_begin(const struct drive_hooks *new_hooks)
{
	hooks = new_hooks;
}

uint32_t drive_most_zones(const struct drive *drive)
{
	const struct device_geometry *const geometry = &drive->media.geometry;

	if (!geometry->software_zones)
		return geometry->zone_count;
	return (uint32_t)min_u64(drive->media.most_blocks / LEAST_ZONE_BLOCKS,
				 max_u64(drive->media.most_blocks / geometry->zone_size_blocks,
					 MOST_SOFTWARE_ZONES));
}

static void remeasure(struct device *device)
{
	const struct handle *const handle = CONTAINER_OF(device, struct handle, device);

	if (!device->geometry.software_zones)
		return;
	device->geometry.size_blocks = handle->drive->media.geometry.size_blocks;
	device_set_software_zones(device, device->geometry.zone_size_blocks);
}

struct device *drive_open(struct drive *drive, bool writable)
{
	static const struct device_backend backend = { .submit = submit,
						       .close = close_handle,
						       .remeasure = remeasure };
	const struct device_geometry *const geometry = &drive->media.geometry;
	const size_t pointer_bytes = sizeof(uint32_t) * drive_most_zones(drive);
	struct handle *const handle = world_allocate(sizeof(*handle));

	*handle = (struct handle){
		.device = { .backend = &backend,
			    .path = drive->name,
			    .geometry = *geometry,
			    .local = drive->local },
		.drive = drive,
		.writable = writable,
		.pointers = memset(world_allocate(pointer_bytes), 0xff, pointer_bytes),
	};
	for (uint32_t zone = 0; drive->media.zones && zone < geometry->zone_count; zone++)
		drive->media.zones[zone].moved_back = false;
	drive->flush_failed = false;
	drive->farthest_zone = 0;
	drive->handle = handle;
	open_handles++;
	if (drive_observer && drive_observer->opened)
		drive_observer->opened(drive, writable);
	return &handle->device;
}

void drive_disconnect(struct drive *drive)
{
	list_for_each(link, &flights) {
		struct flight *const flight = flight_of(link);

		if (handle_of(flight->io) != drive->handle || !changes_zone(flight->io))
			continue;
		TRACE("  %s %s %u:%u+%u is cut short", drive->name,
		      operation_names[flight->io->operation], flight->io->zone,
		      flight->io->offset_blocks, flight->io->count);
		flight->mishap = MISHAP_FAIL;
		perform(drive, flight);
	}
	drive->handle = NULL;
}

bool drive_is_shared_as(const struct drive *drive, const struct device *device)
{
	return drive->shared && device == &drive->shared->device;
}

void drive_share(struct drive *drive)
{
	drive->shared = drive->handle;
	drive->handle = NULL;
}

int drive_peek(const struct drive *drive, const struct device_io *io)
{
	return io->operation == DEVICE_READ ? do_read(drive, io, MISHAP_NONE)
					    : do_report(drive, io);
}

uint32_t drives_open_handles(void)
{
	return open_handles;
}

static uint64_t next_landing_ns(void)
{
	return list_empty(&flights) ? TIMER_NEVER : flight_of(flights.next)->due_ns;
}

uint64_t drives_next_event_ns(void)
{
	const uint64_t due_ns = min_u64(next_landing_ns(), timer_next_deadline_ns());

	EXPECT(due_ns != TIMER_NEVER, "no progress: every task waits, and nothing is due");
	return due_ns;
}

void drives_run_until(uint64_t due_ns)
{
	world_advance(due_ns);
	while (next_landing_ns() <= platform_now_ns())
		land(flight_of(list_pop(&flights)));
	timer_run_due();
}
