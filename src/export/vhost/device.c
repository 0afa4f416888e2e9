#include "export/vhost/device.h"

#include <fcntl.h>
#include <stdlib.h>
#include <string.h>
#include <sys/epoll.h>
#include <sys/eventfd.h>
#include <sys/mman.h>
#include <unistd.h>

#include "export/vhost/block.h"
#include "export/vhost/wire.h"

#define PROTOCOL_FEATURES                                                                          \
	(VHOST_PROTOCOL_MULTIQUEUE | VHOST_PROTOCOL_REPLY_ACK | VHOST_PROTOCOL_CONFIG |            \
	 VHOST_PROTOCOL_INFLIGHT | VHOST_PROTOCOL_BACK_CHANNEL)
#define PAYLOAD_UP_TO(field) offsetof(union vhost_payload, field)
#define INFLIGHT_BYTES (PAYLOAD_UP_TO(inflight.ring_size) + sizeof(uint16_t))

struct vhost_device {
	int events_fd;
	int back_fd; /* or -1 */
	uint64_t protocol_features;
	struct vhost_memory memory;
	struct vhost_mapping inflight;
	uint32_t inflight_ring_count, inflight_ring_size;
	struct vhost_block block;
};

struct exchange {
	struct vhost_device *device;
	struct vhost_message *message;
	const union vhost_payload *payload;
	struct vhost_ring *ring; /* for messages about one */
	struct vhost_message *reply;
};

static int reply_with(const struct exchange *exchange, size_t payload_bytes)
{
	exchange->reply->header =
		(struct vhost_header){ exchange->message->header.request,
				       VHOST_VERSION | VHOST_IS_REPLY, (uint32_t)payload_bytes };
	return 0;
}

static int reply_with_number(const struct exchange *exchange, uint64_t number)
{
	exchange->reply->payload.number = number;
	return reply_with(exchange, sizeof(number));
}

static bool any_ring_started(const struct vhost_device *device)
{
	for (uint32_t i = 0; i < device->block.ring_count; i++)
		if (device->block.rings[i].started)
			return true;
	return false;
}

/* The front end has the same file open, so closing ours would leave it in the epoll set. */
static void drop_kick(const struct vhost_device *device, struct vhost_ring *ring)
{
	if (ring->kick_fd < 0)
		return;
	epoll_ctl(device->events_fd, EPOLL_CTL_DEL, ring->kick_fd, NULL);
	close(ring->kick_fd);
	ring->kick_fd = -1;
}

static int accept_without_effect(const struct exchange *exchange)
{
	(void)exchange;
	return 0;
}

static int get_features(const struct exchange *exchange)
{
	return reply_with_number(exchange, vhost_block_offered_features(&exchange->device->block) |
						   VHOST_FEATURE_PROTOCOL);
}

/* A guest that outlived the last daemon keeps what it agreed then, so nothing here is refused. */
static int set_features(const struct exchange *exchange)
{
	exchange->device->block.features = exchange->payload->number;
	return 0;
}

static int get_protocol_features(const struct exchange *exchange)
{
	return reply_with_number(exchange, PROTOCOL_FEATURES);
}

static int set_protocol_features(const struct exchange *exchange)
{
	exchange->device->protocol_features = exchange->payload->number;
	return exchange->payload->number & ~(uint64_t)PROTOCOL_FEATURES ? -EINVAL : 0;
}

static int get_ring_count(const struct exchange *exchange)
{
	return reply_with_number(exchange, VHOST_BLOCK_RINGS);
}

static int get_config(const struct exchange *exchange)
{
	const struct virtio_blk_config config = vhost_block_config(&exchange->device->block);
	const uint32_t offset = exchange->payload->config.offset;
	const uint32_t bytes = exchange->payload->config.bytes;
	union vhost_payload *const answer = &exchange->reply->payload;

	if (bytes > VHOST_MAX_CONFIG_BYTES)
		return -EINVAL;
	answer->config.offset = offset;
	answer->config.bytes = bytes;
	answer->config.flags = exchange->payload->config.flags;
	if (offset < sizeof(config))
		memcpy(answer->config.data, (const uint8_t *)&config + offset,
		       min_u64(bytes, sizeof(config) - offset));
	return reply_with(exchange, PAYLOAD_UP_TO(config.data) + bytes);
}

static int set_memory(const struct exchange *exchange)
{
	struct vhost_device *const device = exchange->device;
	const uint32_t count = exchange->payload->memory.count;
	int result = 0;

	if (count != exchange->message->fd_count ||
	    exchange->message->header.payload_bytes <
		    PAYLOAD_UP_TO(memory.regions) + count * sizeof(struct vhost_region))
		return -EINVAL;
	vhost_memory_clear(&device->memory);
	for (uint32_t i = 0; i < count && !result; i++)
		result = vhost_memory_add(&device->memory, &exchange->payload->memory.regions[i],
					  exchange->message->fds[i]);
	for (uint32_t i = 0; i < device->block.ring_count && !result; i++)
		if (device->block.rings[i].started)
			result = vhost_ring_locate(&device->block.rings[i], &device->memory);
	return result;
}

static int set_ring_size(const struct exchange *exchange)
{
	const uint32_t size = exchange->payload->ring.value;

	if (exchange->ring->started || !is_power_of_two(size) || size > VHOST_RING_MAX_SIZE)
		return -EINVAL;
	exchange->ring->size = size;
	return 0;
}

static int set_ring_addresses(const struct exchange *exchange)
{
	exchange->ring->addresses = exchange->payload->addresses;
	return exchange->ring->started
		       ? vhost_ring_locate(exchange->ring, &exchange->device->memory)
		       : 0;
}

static int set_ring_base(const struct exchange *exchange)
{
	if (exchange->ring->started)
		return -EINVAL;
	exchange->ring->next_available = (uint16_t)exchange->payload->ring.value;
	return 0;
}

static int stop_ring(const struct exchange *exchange)
{
	drop_kick(exchange->device, exchange->ring);
	exchange->ring->started = false;
	exchange->reply->payload.ring.index = exchange->payload->ring.index;
	exchange->reply->payload.ring.value = exchange->ring->next_available;
	return reply_with(exchange, sizeof(exchange->payload->ring));
}

static int enable_ring(const struct exchange *exchange)
{
	exchange->ring->disabled = !exchange->payload->ring.value;
	return 0;
}

static int start_ring(struct vhost_device *device, struct vhost_ring *ring)
{
	const uint32_t index = (uint32_t)(ring - device->block.rings);
	uint8_t *log = device->inflight.start;

	if (log &&
	    (index >= device->inflight_ring_count || ring->size > device->inflight_ring_size))
		return -EINVAL;
	if (log)
		log += index * vhost_inflight_log_bytes(device->inflight_ring_size);
	ring->event_index = device->block.features & UINT64_C(1) << VIRTIO_RING_F_EVENT_IDX;
	if (vhost_ring_locate(ring, &device->memory))
		return -EFAULT;
	vhost_ring_start(ring, (void *)log);
	device->block.ring_count = max_u32(device->block.ring_count, index + 1);
	return 0;
}

/* The message's one descriptor, or -1. */
static int take_fd(struct vhost_message *message)
{
	if (message->fd_count != 1)
		return -1;
	message->fd_count = 0;
	return message->fds[0];
}

static int set_back_channel(const struct exchange *exchange)
{
	struct vhost_device *const device = exchange->device;

	if (device->back_fd >= 0)
		close(device->back_fd);
	device->back_fd = take_fd(exchange->message);
	return device->back_fd < 0 ? -EINVAL : 0;
}

int vhost_device_announce_config(const struct vhost_device *device)
{
	struct vhost_message notice = { .header = { VHOST_CONFIG_CHANGED, VHOST_VERSION, 0 } };

	return device->back_fd < 0 ? -ENOTSUP : vhost_wire_send(device->back_fd, &notice);
}

/* A ring with no kick would have to be polled, which an idle daemon must not do. */
static int set_ring_kick(const struct exchange *exchange)
{
	struct vhost_ring *const ring = exchange->ring;
	struct epoll_event event = { .events = EPOLLIN | EPOLLET, .data.fd = -1 };

	drop_kick(exchange->device, ring);
	ring->kick_fd = take_fd(exchange->message);
	if (epoll_ctl(exchange->device->events_fd, EPOLL_CTL_ADD, ring->kick_fd, &event))
		return -EINVAL;
	return ring->started ? 0 : start_ring(exchange->device, ring);
}

static int set_ring_call(const struct exchange *exchange)
{
	struct vhost_ring *const ring = exchange->ring;

	if (ring->call_fd >= 0)
		close(ring->call_fd);
	ring->call_fd = take_fd(exchange->message);
	if (ring->call_fd < 0)
		return exchange->payload->number & VHOST_RING_NO_FD ? 0 : -EINVAL;
	if (fcntl(ring->call_fd, F_SETFL, O_NONBLOCK))
		return -errno;
	/* The last daemon may have died between an answer and its interrupt. */
	eventfd_write(ring->call_fd, 1);
	return 0;
}

/* 0 if the shape is impossible. */
static size_t inflight_bytes(const union vhost_payload *payload)
{
	if (payload->inflight.ring_count > VHOST_BLOCK_RINGS ||
	    payload->inflight.ring_size > VHOST_RING_MAX_SIZE)
		return 0;
	return payload->inflight.ring_count * vhost_inflight_log_bytes(payload->inflight.ring_size);
}

static int get_inflight(const struct exchange *exchange)
{
	struct vhost_message *const reply = exchange->reply;
	const size_t bytes = inflight_bytes(exchange->payload);
	const int fd = bytes ? memfd_create("shale-inflight", MFD_CLOEXEC | MFD_ALLOW_SEALING) : -1;

	if (fd < 0)
		return bytes ? -errno : -EINVAL;
	if (ftruncate(fd, (off_t)bytes) || fcntl(fd, F_ADD_SEALS, F_SEAL_SHRINK | F_SEAL_GROW)) {
		close(fd);
		return -ENOMEM;
	}
	reply->fds[reply->fd_count++] = fd;
	reply->payload.inflight = exchange->payload->inflight;
	reply->payload.inflight.bytes = bytes;
	reply->payload.inflight.file_offset = 0;
	return reply_with(exchange, exchange->message->header.payload_bytes);
}

static int set_inflight(const struct exchange *exchange)
{
	struct vhost_device *const device = exchange->device;
	const uint64_t offset = exchange->payload->inflight.file_offset;

	if (exchange->message->fd_count != 1 || any_ring_started(device) ||
	    offset % sizeof(uint64_t))
		return -EINVAL;
	vhost_mapping_close(&device->inflight);
	device->inflight_ring_count = exchange->payload->inflight.ring_count;
	device->inflight_ring_size = exchange->payload->inflight.ring_size;
	return vhost_mapping_open(&device->inflight, exchange->message->fds[0], offset,
				  inflight_bytes(exchange->payload));
}

enum ring_naming {
	NO_RING,
	RING_BY_INDEX,
	RING_IN_NUMBER,
};

static const struct handler {
	int (*handle)(const struct exchange *exchange);
	size_t least_bytes;
	enum ring_naming naming;
} handlers[] = {
	[VHOST_GET_FEATURES] = { get_features, 0, NO_RING },
	[VHOST_SET_FEATURES] = { set_features, sizeof(uint64_t), NO_RING },
	[VHOST_SET_OWNER] = { accept_without_effect, 0, NO_RING },
	[VHOST_RESET_OWNER] = { accept_without_effect, 0, NO_RING },
	[VHOST_SET_MEMORY] = { set_memory, PAYLOAD_UP_TO(memory.regions), NO_RING },
	[VHOST_SET_RING_SIZE] = { set_ring_size, sizeof(uint64_t), RING_BY_INDEX },
	[VHOST_SET_RING_ADDRESSES] = { set_ring_addresses, sizeof(struct vhost_ring_addresses),
				       RING_BY_INDEX },
	[VHOST_SET_RING_BASE] = { set_ring_base, sizeof(uint64_t), RING_BY_INDEX },
	[VHOST_GET_RING_BASE] = { stop_ring, sizeof(uint64_t), RING_BY_INDEX },
	[VHOST_SET_RING_KICK] = { set_ring_kick, sizeof(uint64_t), RING_IN_NUMBER },
	[VHOST_SET_RING_CALL] = { set_ring_call, sizeof(uint64_t), RING_IN_NUMBER },
	[VHOST_SET_RING_ERROR] = { accept_without_effect, sizeof(uint64_t), RING_IN_NUMBER },
	[VHOST_GET_PROTOCOL_FEATURES] = { get_protocol_features, 0, NO_RING },
	[VHOST_SET_PROTOCOL_FEATURES] = { set_protocol_features, sizeof(uint64_t), NO_RING },
	[VHOST_GET_RING_COUNT] = { get_ring_count, 0, NO_RING },
	[VHOST_SET_RING_ENABLE] = { enable_ring, sizeof(uint64_t), RING_BY_INDEX },
	[VHOST_SET_BACK_CHANNEL] = { set_back_channel, 0, NO_RING },
	[VHOST_GET_CONFIG] = { get_config, PAYLOAD_UP_TO(config.data), NO_RING },
	[VHOST_GET_INFLIGHT] = { get_inflight, INFLIGHT_BYTES, NO_RING },
	[VHOST_SET_INFLIGHT] = { set_inflight, INFLIGHT_BYTES, NO_RING },
};

static int dispatch(struct exchange *exchange)
{
	const struct vhost_header *const header = &exchange->message->header;
	const struct handler *handler;
	uint32_t index = 0;

	if (header->request >= ARRAY_COUNT(handlers) || !handlers[header->request].handle)
		return -ENOTSUP;
	handler = &handlers[header->request];
	if (handler->naming == RING_BY_INDEX)
		index = exchange->payload->ring.index;
	else if (handler->naming == RING_IN_NUMBER)
		index = exchange->payload->number & VHOST_RING_INDEX_MASK;
	if ((header->flags & (VHOST_VERSION_MASK | VHOST_IS_REPLY)) != VHOST_VERSION ||
	    header->payload_bytes < handler->least_bytes || index >= VHOST_BLOCK_RINGS)
		return -EINVAL;
	exchange->ring = &exchange->device->block.rings[index];
	return handler->handle(exchange);
}

int vhost_device_handle(struct vhost_device *device, struct vhost_message *message,
			struct vhost_message *reply)
{
	struct exchange exchange = { device, message, &message->payload, NULL, reply };
	int result;

	ASSERT(vhost_device_idle(device));
	for (uint32_t i = 0; i < device->block.ring_count; i++)
		vhost_ring_announce(&device->block.rings[i]);
	memset(reply, 0, sizeof(*reply));
	result = dispatch(&exchange);
	if (!reply->header.flags && message->header.flags & VHOST_NEEDS_REPLY &&
	    device->protocol_features & VHOST_PROTOCOL_REPLY_ACK)
		reply_with_number(&exchange, result != 0);
	vhost_wire_close_fds(message);
	return result;
}

void vhost_device_advance(struct vhost_device *device)
{
	vhost_block_advance(&device->block);
}

void vhost_device_pause(struct vhost_device *device, bool paused)
{
	device->block.paused = paused;
	device->block.changed(device->block.context);
}

bool vhost_device_idle(const struct vhost_device *device)
{
	return !device->block.busy_slots;
}

int vhost_device_events_fd(const struct vhost_device *device)
{
	return device->events_fd;
}

struct vhost_device *vhost_device_create(struct published *published,
					 void (*changed)(void *context), void *context)
{
	struct vhost_device *const device = calloc(1, sizeof(*device));

	if (!device)
		return NULL;
	device->events_fd = epoll_create1(EPOLL_CLOEXEC);
	if (device->events_fd < 0) {
		free(device);
		return NULL;
	}
	device->back_fd = -1;
	vhost_block_init(&device->block, published, changed, context);
	return device;
}

void vhost_device_destroy(struct vhost_device *device)
{
	ASSERT(vhost_device_idle(device));
	buffer_stop_waiting(&device->block.account);
	for (size_t i = 0; i < VHOST_BLOCK_RINGS; i++) {
		struct vhost_ring *const ring = &device->block.rings[i];

		vhost_ring_announce(ring);
		drop_kick(device, ring);
		if (ring->call_fd >= 0)
			close(ring->call_fd);
	}
	vhost_mapping_close(&device->inflight);
	vhost_memory_clear(&device->memory);
	close(device->events_fd);
	if (device->back_fd >= 0)
		close(device->back_fd);
	free(device);
}
