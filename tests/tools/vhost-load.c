/*
 * A lean vhost-user-blk load generator: a front end and its guest's driver, with no machine
 * between.
 *
 *   vhost-load [-r RATE] SOCKET PATTERN BLOCK DEPTH SPAN SECONDS [COUNT]
 *
 * load.h explains the arguments and the output. It does as QEMU and Linux do, with one queue:
 * indirect descriptors, event indexes, and an in-flight log where that is offered. virtio has no
 * FUA, so a durable write is a write and then a flush, which count as one request.
 */
#include <endian.h>
#include <err.h>
#include <linux/virtio_blk.h>
#include <linux/virtio_ring.h>
#include <poll.h>
#include <string.h>
#include <sys/eventfd.h>
#include <sys/mman.h>
#include <unistd.h>

#include "export/vhost/wire.h"
#include "load.h"

#define RING_SIZE LOAD_MAX_DEPTH
#define RING_BYTES (4 * BLOCK_BYTES)
#define SEGMENT_BYTES (256 * KIB)
#define MOST_SEGMENTS 126
#define SECTOR_BYTES 512
#define FEATURE(bit) (UINT64_C(1) << (bit))
#define NEEDED_FEATURES                                                                            \
	(FEATURE(VIRTIO_F_VERSION_1) | FEATURE(VIRTIO_RING_F_INDIRECT_DESC) |                      \
	 FEATURE(VIRTIO_RING_F_EVENT_IDX) | FEATURE(VIRTIO_BLK_F_FLUSH) | VHOST_FEATURE_PROTOCOL)

struct command {
	struct virtio_blk_outhdr header;
	uint8_t status;
	_Alignas(CACHE_LINE_BYTES) struct vring_desc table[MOST_SEGMENTS + 2];
};

/* The guest's memory. An address in it is an offset from its start. */
struct memory {
	uint8_t ring[RING_BYTES];
	struct command commands[LOAD_MAX_DEPTH];
	_Alignas(BLOCK_BYTES) uint8_t data[];
};

static struct {
	int socket_fd, kick_fd, call_fd;
	struct load_shape shape;
	struct memory *memory;
	struct vring ring;
	uint16_t next_available, published, next_used;
} guest;

static void tell(enum vhost_request request, union vhost_payload payload, size_t bytes, int fd)
{
	struct vhost_message message = {
		{ request, VHOST_VERSION, (uint32_t)bytes }, payload, fd >= 0, { fd }
	};

	if (vhost_wire_send(guest.socket_fd, &message))
		errx(1, "the server hung up");
}

static void tell_number(enum vhost_request request, uint64_t number, int fd)
{
	tell(request, (union vhost_payload){ .number = number }, sizeof(number), fd);
}

static void tell_ring(enum vhost_request request, uint32_t value)
{
	tell(request, (union vhost_payload){ .ring = { 0, value } }, sizeof(uint64_t), -1);
}

static struct vhost_message ask(enum vhost_request request, union vhost_payload payload,
				size_t bytes)
{
	struct vhost_message reply = { 0 };
	size_t received_bytes = 0;

	tell(request, payload, bytes, -1);
	if (vhost_wire_receive(guest.socket_fd, &reply, &received_bytes, 0))
		errx(1, "the server hung up");
	return reply;
}

static uint64_t ask_number(enum vhost_request request)
{
	return ask(request, (union vhost_payload){ 0 }, 0).payload.number;
}

static void negotiate(void)
{
	const union vhost_payload shape = { .inflight = { 0, 0, 1, RING_SIZE } };

	if (~ask_number(VHOST_GET_FEATURES) & NEEDED_FEATURES)
		errx(1, "the server lacks a feature that Linux would use");

	const uint64_t protocol = ask_number(VHOST_GET_PROTOCOL_FEATURES) & VHOST_PROTOCOL_INFLIGHT;

	tell_number(VHOST_SET_PROTOCOL_FEATURES, protocol, -1);
	tell(VHOST_SET_OWNER, (union vhost_payload){ 0 }, 0, -1);
	tell_number(VHOST_SET_FEATURES, NEEDED_FEATURES, -1);
	if (!protocol)
		return;

	const struct vhost_message log = ask(VHOST_GET_INFLIGHT, shape, sizeof(shape.inflight));

	tell(VHOST_SET_INFLIGHT, log.payload, sizeof(shape.inflight), log.fds[0]);
}

static void share_memory(void)
{
	const size_t data_bytes = guest.shape.depth * guest.shape.block_bytes;
	const size_t bytes = sizeof(struct memory) + round_up(data_bytes, BLOCK_BYTES);
	const int fd = memfd_create("guest", 0);

	if (fd < 0 || ftruncate(fd, (off_t)bytes))
		err(1, "the guest's memory");
	guest.memory = mmap(NULL, bytes, PROT_READ | PROT_WRITE, MAP_SHARED, fd, 0);
	if (guest.memory == MAP_FAILED)
		err(1, "the guest's memory");
	load_fill_randomly(guest.memory->data, data_bytes);

	const union vhost_payload table = {
		.memory = { .count = 1, .regions = { { 0, bytes, (uintptr_t)guest.memory, 0 } } }
	};

	tell(VHOST_SET_MEMORY, table, offsetof(union vhost_payload, memory.regions[1]), fd);
}

static void start_ring(void)
{
	vring_init(&guest.ring, RING_SIZE, guest.memory->ring, BLOCK_BYTES);

	const union vhost_payload addresses = {
		.addresses = { .descriptors = (uintptr_t)guest.ring.desc,
			       .used = (uintptr_t)guest.ring.used,
			       .available = (uintptr_t)guest.ring.avail },
	};

	guest.kick_fd = eventfd(0, EFD_NONBLOCK);
	guest.call_fd = eventfd(0, EFD_NONBLOCK);
	tell_ring(VHOST_SET_RING_SIZE, RING_SIZE);
	tell_ring(VHOST_SET_RING_BASE, 0);
	tell(VHOST_SET_RING_ADDRESSES, addresses, sizeof(addresses.addresses), -1);
	tell_number(VHOST_SET_RING_KICK, 0, guest.kick_fd);
	tell_number(VHOST_SET_RING_CALL, 0, guest.call_fd);
	tell_ring(VHOST_SET_RING_ENABLE, 1);
}

static void open_device(char *const *address, const struct load_shape *shape)
{
	if (shape->block_bytes % SECTOR_BYTES || shape->block_bytes > MOST_SEGMENTS * SEGMENT_BYTES)
		errx(2, "a block is whole sectors, and %d segments at most", MOST_SEGMENTS);
	guest.shape = *shape;
	guest.socket_fd = load_connect(address[0]);
	negotiate();
	share_memory();
	start_ring();
	/* Its answer shows that the server has dealt with all the rest. */
	ask_number(VHOST_GET_FEATURES);
}

static struct vring_desc describe(const void *bytes, size_t count, uint16_t flags, uint16_t next)
{
	return (struct vring_desc){ htole64((uintptr_t)bytes - (uintptr_t)guest.memory),
				    htole32((uint32_t)count), htole16(flags), htole16(next) };
}

static void add_command(uint32_t cookie, uint32_t type, uint64_t offset_bytes, size_t bytes)
{
	struct command *const command = &guest.memory->commands[cookie];
	const uint8_t *const data = guest.memory->data + cookie * guest.shape.block_bytes;
	const uint16_t flags =
		VRING_DESC_F_NEXT | (type == VIRTIO_BLK_T_IN ? VRING_DESC_F_WRITE : 0);
	uint16_t count = 1;

	command->header =
		(struct virtio_blk_outhdr){ .type = htole32(type),
					    .sector = htole64(offset_bytes / SECTOR_BYTES) };
	command->status = VIRTIO_BLK_S_IOERR;
	command->table[0] =
		describe(&command->header, sizeof(command->header), VRING_DESC_F_NEXT, 1);
	for (size_t done = 0; done < bytes; done += SEGMENT_BYTES, count++)
		command->table[count] = describe(data + done, min_u64(SEGMENT_BYTES, bytes - done),
						 flags, count + 1);
	command->table[count++] = describe(&command->status, 1, VRING_DESC_F_WRITE, 0);
	guest.ring.desc[cookie] = describe(command->table, count * sizeof(struct vring_desc),
					   VRING_DESC_F_INDIRECT, 0);
	guest.ring.avail->ring[guest.next_available++ % RING_SIZE] = htole16((uint16_t)cookie);
}

static void issue(uint32_t cookie, uint64_t offset_bytes)
{
	add_command(cookie, guest.shape.writing ? VIRTIO_BLK_T_OUT : VIRTIO_BLK_T_IN, offset_bytes,
		    guest.shape.block_bytes);
}

static uint16_t load_index(const void *index)
{
	return le16toh(__atomic_load_n((const uint16_t *)index, __ATOMIC_SEQ_CST));
}

static void store_index(void *index, uint16_t value)
{
	__atomic_store_n((uint16_t *)index, htole16(value), __ATOMIC_SEQ_CST);
}

static void publish(void)
{
	if (guest.published == guest.next_available)
		return;
	store_index(&guest.ring.avail->idx, guest.next_available);
	if (vring_need_event(load_index(&guest.ring.used->ring[RING_SIZE]), guest.next_available,
			     guest.published))
		eventfd_write(guest.kick_fd, 1);
	guest.published = guest.next_available;
}

static void take_answer(uint32_t cookie, uint64_t time_ns)
{
	if (cookie >= guest.shape.depth || guest.memory->commands[cookie].status != VIRTIO_BLK_S_OK)
		errx(1, "a request failed");
	if (guest.shape.durable &&
	    le32toh(guest.memory->commands[cookie].header.type) == VIRTIO_BLK_T_OUT)
		add_command(cookie, VIRTIO_BLK_T_FLUSH, 0, 0);
	else
		load_answered(cookie, time_ns);
}

/* It asks for an interrupt, and then looks again, in case the answer came first. */
static void await_answer(void)
{
	eventfd_t interrupts;

	store_index(&vring_used_event(&guest.ring), guest.next_used);
	if (load_index(&guest.ring.used->idx) != guest.next_used)
		return;
	load_wait(guest.call_fd, POLLIN);
	eventfd_read(guest.call_fd, &interrupts);
}

static void exchange(void)
{
	publish();
	if (load_index(&guest.ring.used->idx) == guest.next_used)
		await_answer();

	const uint16_t used = load_index(&guest.ring.used->idx);

	for (const uint64_t time_ns = load_now_ns(); guest.next_used != used; guest.next_used++)
		take_answer(le32toh(guest.ring.used->ring[guest.next_used % RING_SIZE].id),
			    time_ns);
}

int main(int argc, char **argv)
{
	static const struct load_transport vhost = { "vhost-load [-r RATE] SOCKET", 1, open_device,
						     issue, exchange };

	return load_main(&vhost, argc, argv);
}
