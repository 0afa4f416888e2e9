#include "vhost_mock.h"

#include <string.h>
#include <sys/eventfd.h>
#include <sys/mman.h>
#include <unistd.h>

#include "export/vhost/wire.h"
#include "ram_volume.h"

/* A guest can keep a device busy for ever, by aiming its answers at its own ring. */
#define SETTLE_ROUNDS 64

static void note_change(void *context)
{
	((struct vhost_mock *)context)->changed = true;
}

static void destroy_device(struct vhost_mock *mock)
{
	ram_volume_answer(mock->published->volume, UINT32_MAX);
	vhost_wire_close_fds(&mock->reply);
	if (mock->device)
		vhost_device_destroy(mock->device);
}

void vhost_mock_reconnect(struct vhost_mock *mock)
{
	destroy_device(mock);
	mock->device = vhost_device_create(mock->published, note_change, mock);
	ASSERT(mock->device);
	mock->connections++;
}

void vhost_mock_open(struct vhost_mock *mock, struct published *published)
{
	*mock = (struct vhost_mock){ .published = published,
				     .ram_fd = memfd_create("guest", 0),
				     .kick_fd = eventfd(0, EFD_NONBLOCK),
				     .call_fd = eventfd(0, EFD_NONBLOCK),
				     .inflight_fd = -1 };
	ASSERT(ftruncate(mock->ram_fd, MOCK_RAM_BYTES) == 0);
	mock->ram = mmap(NULL, MOCK_RAM_BYTES, PROT_READ | PROT_WRITE, MAP_SHARED, mock->ram_fd, 0);
	ASSERT(mock->ram != MAP_FAILED);
	for (size_t i = 0; i < MOCK_RINGS; i++)
		vring_init(&mock->rings[i], MOCK_RING_SIZE, mock->ram + i * MOCK_RING_BYTES,
			   VRING_USED_ALIGN_SIZE);
	vhost_mock_reconnect(mock);
}

void vhost_mock_close(struct vhost_mock *mock)
{
	destroy_device(mock);
	munmap(mock->ram, MOCK_RAM_BYTES);
	close(mock->ram_fd);
	close(mock->kick_fd);
	close(mock->call_fd);
	if (mock->inflight_fd >= 0)
		close(mock->inflight_fd);
}

int vhost_mock_send(struct vhost_mock *mock, struct vhost_header header,
		    const union vhost_payload *payload, int fd, uint32_t fd_count)
{
	struct vhost_message message = { .header = header };

	memcpy(&message.payload, payload, header.payload_bytes);
	while (fd >= 0 && message.fd_count < fd_count)
		message.fds[message.fd_count++] = dup(fd);
	vhost_wire_close_fds(&mock->reply);
	return vhost_device_handle(mock->device, &message, &mock->reply);
}

static void tell(struct vhost_mock *mock, enum vhost_request request, union vhost_payload payload,
		 int fd)
{
	const struct vhost_header header = { request, VHOST_VERSION, sizeof(payload) };

	ASSERT(vhost_mock_send(mock, header, &payload, fd, request == VHOST_SET_MEMORY ? 2 : 1) ==
	       0);
}

static uint64_t front_address(const struct vhost_mock *mock, const void *pointer)
{
	return MOCK_FRONT_ADDRESS + (uint64_t)((const uint8_t *)pointer - mock->ram);
}

static void start_ring(struct vhost_mock *mock, uint32_t index)
{
	const struct vring *const ring = &mock->rings[index];
	const union vhost_payload addresses = {
		.addresses = { .index = index,
			       .descriptors = front_address(mock, ring->desc),
			       .used = front_address(mock, ring->used),
			       .available = front_address(mock, ring->avail) },
	};

	tell(mock, VHOST_SET_RING_SIZE, (union vhost_payload){ .ring = { index, MOCK_RING_SIZE } },
	     -1);
	tell(mock, VHOST_SET_RING_BASE, (union vhost_payload){ .ring = { index, ring->used->idx } },
	     -1);
	tell(mock, VHOST_SET_RING_ADDRESSES, addresses, -1);
	tell(mock, VHOST_SET_RING_KICK, (union vhost_payload){ .number = index }, mock->kick_fd);
	tell(mock, VHOST_SET_RING_CALL, (union vhost_payload){ .number = index }, mock->call_fd);
	tell(mock, VHOST_SET_RING_ENABLE, (union vhost_payload){ .ring = { index, 1 } }, -1);
}

void vhost_mock_start(struct vhost_mock *mock, uint64_t features)
{
	const uint64_t half = MOCK_RAM_BYTES / 2;
	const union vhost_payload inflight = { .inflight = { 0, 0, MOCK_RINGS, MOCK_RING_SIZE } };
	const union vhost_payload memory = {
		.memory = { .count = 2,
			    .regions = { { 0, half, MOCK_FRONT_ADDRESS, 0 },
					 { half, half, MOCK_FRONT_ADDRESS + half, half } } },
	};

	tell(mock, VHOST_SET_PROTOCOL_FEATURES,
	     (union vhost_payload){ .number = VHOST_PROTOCOL_REPLY_ACK | VHOST_PROTOCOL_INFLIGHT },
	     -1);
	tell(mock, VHOST_SET_FEATURES, (union vhost_payload){ .number = features }, -1);
	if (mock->inflight_fd < 0) {
		tell(mock, VHOST_GET_INFLIGHT, inflight, -1);
		mock->inflight_fd = dup(mock->reply.fds[0]);
	}
	tell(mock, VHOST_SET_INFLIGHT, inflight, mock->inflight_fd);
	tell(mock, VHOST_SET_MEMORY, memory, mock->ram_fd);
	for (uint32_t i = 0; i < MOCK_RINGS; i++)
		start_ring(mock, i);
}

void vhost_mock_settle(struct vhost_mock *mock)
{
	mock->changed = true;
	for (int round = 0; round < SETTLE_ROUNDS && mock->changed; round++) {
		mock->changed = false;
		vhost_device_advance(mock->device);
	}
}
