#include "device/device.h"

#include <errno.h>

#include "runtime/platform.h"
#include "runtime/wait.h"

#define STALL_NS (2 * SECOND_NS)

static void check_transfer(const struct device_geometry *geometry, const struct device_io *io)
{
	ASSERT(io->count > 0 && io->vector_count > 0 && io->vector_count <= DEVICE_MAX_VECTORS);
	ASSERT((uint64_t)io->offset_blocks + io->count <= geometry->zone_size_blocks);
}

static void count_write(struct device *device, const struct device_io *io)
{
	ASSERT(!io->append || io->count <= DEVICE_MAX_APPEND_BLOCKS);
	device->counters.appends += io->append;
	device->counters.bytes_written += io->count * BLOCK_BYTES;
	if ((io->offset_blocks | io->count) & (device->geometry.write_unit_blocks - 1))
		device->counters.unaligned_writes++;
}

void device_submit(struct device *device, struct device_io *io)
{
	ASSERT(io->operation == DEVICE_FLUSH || io->zone < device->geometry.zone_count);
	if (io->operation == DEVICE_READ) {
		check_transfer(&device->geometry, io);
		device->counters.bytes_read += io->count * BLOCK_BYTES;
	} else if (io->operation == DEVICE_WRITE) {
		check_transfer(&device->geometry, io);
		count_write(device, io);
	}
	io->device = device;
	io->checked = false;
	io->submitted_ns = platform_now_ns();
	countdown_add(&device->in_flight);
	if (device->filter)
		device->filter->submit(device->filter, io);
	else
		device->backend->submit(device, io);
}

void device_complete(struct device_io *io, int result)
{
	struct device_counters *const counters = &io->device->counters;
	const uint64_t latency_ns = platform_now_ns() - io->submitted_ns;

	if (io->operation == DEVICE_READ || io->operation == DEVICE_WRITE)
		traffic_add(io->operation == DEVICE_READ ? &counters->reads : &counters->writes,
			    io->count * BLOCK_BYTES, latency_ns);
	counters->stalls += latency_ns > STALL_NS;
	io->device->vanished |= result == -ENODEV;
	countdown_done(&io->device->in_flight);
	io->result = result;
	io->done(io);
}

static void count_down(struct device_io *io)
{
	countdown_done(io->context);
}

void device_start(struct device *device, struct device_io *io, struct countdown *countdown)
{
	io->done = count_down;
	io->context = countdown;
	countdown_add(countdown);
	device_submit(device, io);
}

int device_run(struct device *device, struct device_io *io)
{
	struct countdown countdown = { 0 };

	device_start(device, io, &countdown);
	countdown_wait(&countdown);
	io->context = NULL;
	return io->result;
}

int device_transfer(struct device *device, enum device_operation operation, uint32_t zone,
		    uint32_t offset_blocks, uint32_t blocks, void *buffer)
{
	const struct iovec vector = { buffer, blocks * BLOCK_BYTES };
	struct device_io io = {
		.operation = operation,
		.zone = zone,
		.offset_blocks = offset_blocks,
		.count = blocks,
		.vectors = &vector,
		.vector_count = 1,
	};

	return device_run(device, &io);
}

int device_command(struct device *device, enum device_operation operation, uint32_t zone)
{
	struct device_io io = { .operation = operation, .zone = zone };

	return device_run(device, &io);
}

void device_await_idle(struct device *device)
{
	countdown_wait(&device->in_flight);
}

void device_set_software_zones(struct device *device, uint32_t zone_size_blocks)
{
	struct device_geometry *const geometry = &device->geometry;

	ASSERT(geometry->software_zones && is_power_of_two(zone_size_blocks));
	geometry->zone_size_blocks = zone_size_blocks;
	geometry->zone_capacity_blocks = zone_size_blocks;
	geometry->zone_count =
		(uint32_t)min_u64(geometry->size_blocks / zone_size_blocks, UINT32_MAX);
}

void device_remeasure(struct device *device)
{
	if (device->backend->remeasure)
		device->backend->remeasure(device);
}

void device_close(struct device *device)
{
	if (device)
		device->backend->close(device);
}

const char *device_kind_name(enum device_kind kind)
{
	static const char *const names[DEVICE_KINDS] = { "cache", "qlc", "zns", "smr" };

	return kind < DEVICE_KINDS ? names[kind] : "unknown";
}

const char *device_defect_name(enum device_defect defect)
{
	static const char *const names[] = { "sound", "moved", "deleted", "shortened", "emptied" };

	return names[defect];
}
