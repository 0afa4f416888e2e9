#include "export/vhost/block.h"

#include <endian.h>
#include <stdio.h>

#include "runtime/workers.h"
#include "util/log.h"

#define MAX_SEGMENTS_PER_REQUEST 126 /* with its header and status, fills QEMU's default ring */
#define MAX_SEGMENT_BYTES (256 * KIB)
#define MAX_ZERO_SECTORS (GIB / REQUEST_SECTOR_BYTES)
#define HEADER_BYTES sizeof(struct virtio_blk_outhdr)
#define FEATURE(bit) (UINT64_C(1) << (bit))

/*
 * There is no switch for the write cache: a front end does not tell a restarted back end how the
 * guest had set it. A guest that wants none declines FLUSH.
 */
uint64_t vhost_block_offered_features(const struct vhost_block *block)
{
	return FEATURE(VIRTIO_F_VERSION_1) | FEATURE(VIRTIO_RING_F_INDIRECT_DESC) |
	       FEATURE(VIRTIO_RING_F_EVENT_IDX) | FEATURE(VIRTIO_BLK_F_SIZE_MAX) |
	       FEATURE(VIRTIO_BLK_F_SEG_MAX) | FEATURE(VIRTIO_BLK_F_BLK_SIZE) |
	       FEATURE(VIRTIO_BLK_F_TOPOLOGY) | FEATURE(VIRTIO_BLK_F_FLUSH) |
	       FEATURE(VIRTIO_BLK_F_MQ) |
	       (volume_read_only(block->published->volume)
			? FEATURE(VIRTIO_BLK_F_RO)
			: FEATURE(VIRTIO_BLK_F_DISCARD) | FEATURE(VIRTIO_BLK_F_WRITE_ZEROES));
}

struct virtio_blk_config vhost_block_config(const struct vhost_block *block)
{
	const struct volume *const volume = block->published->volume;
	const uint32_t sectors_per_block = BLOCK_BYTES / volume_sector_bytes(volume);

	return (struct virtio_blk_config){
		.capacity = htole64(volume_size_bytes(volume) / REQUEST_SECTOR_BYTES),
		.size_max = htole32(MAX_SEGMENT_BYTES),
		.seg_max = htole32(MAX_SEGMENTS_PER_REQUEST),
		.blk_size = htole32(volume_sector_bytes(volume)),
		.physical_block_exp = (uint8_t)__builtin_ctz(sectors_per_block),
		.min_io_size = htole16((uint16_t)sectors_per_block),
		.wce = 1,
		.num_queues = htole16(VHOST_BLOCK_RINGS),
		.max_discard_sectors = htole32(MAX_ZERO_SECTORS),
		.max_discard_seg = htole32(1),
		.discard_sector_alignment = htole32(BLOCK_BYTES / REQUEST_SECTOR_BYTES),
		.max_write_zeroes_sectors = htole32(MAX_ZERO_SECTORS),
		.max_write_zeroes_seg = htole32(1),
		.write_zeroes_may_unmap = 1,
	};
}

static uint8_t wire_status(int result)
{
	if (result == -ENOTSUP)
		return VIRTIO_BLK_S_UNSUPP;
	return result ? VIRTIO_BLK_S_IOERR : VIRTIO_BLK_S_OK;
}

static void answer(struct vhost_slot *slot, uint64_t data_bytes)
{
	struct vhost_block *const block = slot->block;
	const struct vhost_chain *const chain = &slot->chain;
	const uint8_t status = wire_status(slot->request.result);

	vhost_chain_write(chain, chain->readable_bytes + chain->writable_bytes - 1, &status, 1);
	vhost_ring_answer(slot->ring, chain->head, (uint32_t)data_bytes + 1);
	if (slot->request.buffer)
		buffer_give(&block->account, slot->request.buffer, slot->buffer_bytes);
	list_append(block->free_slots.next, &slot->link);
	block->busy_slots--;
	block->changed(block->context);
}

static int32_t copy_data(struct loop_op *op)
{
	const struct vhost_slot *const slot = CONTAINER_OF(op, struct vhost_slot, copying);
	const struct request *const request = &slot->request;

	if (request->kind == REQUEST_WRITE)
		vhost_chain_read(&slot->chain, HEADER_BYTES, request_data(request),
				 request->length_bytes);
	else
		vhost_chain_write(&slot->chain, slot->chain.readable_bytes, request_data(request),
				  request->length_bytes);
	return 0;
}

static void submit(struct vhost_slot *slot)
{
	if (vhost_memory_lost(slot->ring->memory)) {
		slot->request.result = -EIO;
		answer(slot, 0);
	} else {
		volume_submit(slot->block->published->volume, &slot->request);
	}
}

static void end_copy(struct loop_op *op, int32_t result, uint32_t flags)
{
	struct vhost_slot *const slot = CONTAINER_OF(op, struct vhost_slot, copying);

	(void)result;
	(void)flags;
	if (slot->request.kind == REQUEST_WRITE)
		submit(slot);
	else
		answer(slot, slot->request.length_bytes);
}

/* The guest's memory stays mapped meanwhile, because messages wait until no slot is busy. */
static void start_copy(struct vhost_slot *slot)
{
	slot->copying.completed = end_copy;
	if (!workers_call(&slot->copying, copy_data, slot->request.length_bytes))
		end_copy(&slot->copying, copy_data(&slot->copying), 0);
}

static void end_request(struct request *request)
{
	struct vhost_slot *const slot = CONTAINER_OF(request, struct vhost_slot, request);

	if (request->kind == REQUEST_READ && !request->result)
		start_copy(slot);
	else
		answer(slot, 0);
}

/* The serial number is the start of the volume's UUID. */
static void answer_identity(struct vhost_slot *slot)
{
	const uint64_t bytes = min_u64(VIRTIO_BLK_ID_BYTES, slot->chain.writable_bytes - 1);
	char serial[VIRTIO_BLK_ID_BYTES + 1];

	for (size_t i = 0; i < VIRTIO_BLK_ID_BYTES / 2; i++)
		snprintf(serial + 2 * i, 3, "%02x", slot->block->published->uuid.bytes[i]);
	vhost_chain_write(&slot->chain, slot->chain.readable_bytes, serial, bytes);
	answer(slot, bytes);
}

static int set_range(struct vhost_slot *slot, enum request_kind kind, uint64_t sector,
		     uint64_t bytes)
{
	const struct volume *const volume = slot->block->published->volume;
	const uint64_t size_bytes = volume_size_bytes(volume);
	struct request *const request = &slot->request;

	if (sector > size_bytes / REQUEST_SECTOR_BYTES ||
	    bytes > size_bytes - sector * REQUEST_SECTOR_BYTES || !bytes ||
	    bytes % REQUEST_SECTOR_BYTES)
		return -EINVAL;
	if (kind != REQUEST_READ && volume_read_only(volume))
		return -EROFS;
	if (kind != REQUEST_READ && !(slot->block->features & FEATURE(VIRTIO_BLK_F_FLUSH)))
		request->flags |= REQUEST_FUA;
	request->kind = kind;
	request->offset_bytes = sector * REQUEST_SECTOR_BYTES;
	request->length_bytes = bytes;
	return 0;
}

static int decode_transfer(struct vhost_slot *slot, enum request_kind kind, uint64_t sector)
{
	const uint64_t from_guest = slot->chain.readable_bytes - HEADER_BYTES;
	const uint64_t to_guest = slot->chain.writable_bytes - 1;
	const uint64_t bytes = kind == REQUEST_READ ? to_guest : from_guest;
	const int result = from_guest + to_guest != bytes || bytes > REQUEST_MAX_BYTES
				   ? -EINVAL
				   : set_range(slot, kind, sector, bytes);

	if (!result)
		slot->buffer_bytes = request_buffer_bytes(slot->request.offset_bytes, bytes);
	return result;
}

static int decode_zero(struct vhost_slot *slot, bool discard)
{
	const uint32_t known_flags = discard ? 0 : VIRTIO_BLK_WRITE_ZEROES_FLAG_UNMAP;
	struct virtio_blk_discard_write_zeroes range;

	if (slot->chain.readable_bytes != HEADER_BYTES + sizeof(range))
		return -ENOTSUP;
	vhost_chain_read(&slot->chain, HEADER_BYTES, &range, sizeof(range));
	if (le32toh(range.flags) & ~known_flags)
		return -ENOTSUP;
	if (le32toh(range.num_sectors) > MAX_ZERO_SECTORS)
		return -EINVAL;
	if (!discard && !range.flags)
		slot->request.flags |= REQUEST_NO_HOLE;
	return set_range(slot, REQUEST_ZERO, le64toh(range.sector),
			 (uint64_t)le32toh(range.num_sectors) * REQUEST_SECTOR_BYTES);
}

static int decode(struct vhost_slot *slot, uint32_t type, uint64_t sector)
{
	switch (type) {
	case VIRTIO_BLK_T_IN:
		return decode_transfer(slot, REQUEST_READ, sector);
	case VIRTIO_BLK_T_OUT:
		return decode_transfer(slot, REQUEST_WRITE, sector);
	case VIRTIO_BLK_T_DISCARD:
	case VIRTIO_BLK_T_WRITE_ZEROES:
		return decode_zero(slot, type == VIRTIO_BLK_T_DISCARD);
	case VIRTIO_BLK_T_FLUSH:
		slot->request.kind = REQUEST_FLUSH;
		return 0;
	case VIRTIO_BLK_T_GET_ID:
		return 0;
	default:
		return -ENOTSUP;
	}
}

/* Returns -ENOBUFS, with the request still in its ring, if it has to wait for memory. */
static int begin(struct vhost_slot *slot)
{
	struct vhost_block *const block = slot->block;
	struct request *const request = &slot->request;
	struct virtio_blk_outhdr header;

	if (slot->chain.readable_bytes < HEADER_BYTES || !slot->chain.writable_bytes)
		return -EPROTO;
	vhost_chain_read(&slot->chain, 0, &header, HEADER_BYTES);
	*request = (struct request){ .done = end_request };
	slot->buffer_bytes = 0;
	request->result = decode(slot, le32toh(header.type), le64toh(header.sector));
	if (slot->buffer_bytes) {
		request->buffer = buffer_take(&block->account, slot->buffer_bytes);
		if (!request->buffer)
			return -ENOBUFS;
	}
	vhost_ring_take(slot->ring, &slot->chain);
	list_remove(&slot->link);
	block->busy_slots++;
	if (request->result)
		answer(slot, 0);
	else if (le32toh(header.type) == VIRTIO_BLK_T_GET_ID)
		answer_identity(slot);
	else if (request->kind == REQUEST_WRITE)
		start_copy(slot);
	else
		submit(slot);
	return 0;
}

static int take_request(struct vhost_block *block, struct vhost_ring *ring)
{
	struct vhost_slot *const slot =
		CONTAINER_OF(block->free_slots.next, struct vhost_slot, link);
	int result;

	if (!ring->started || ring->disabled || ring->broken)
		return -EAGAIN;
	slot->ring = ring;
	result = vhost_ring_peek(ring, &slot->chain);
	if (!result)
		result = begin(slot);
	if (result != -EPROTO)
		return result;
	ring->broken = true;
	if (!block->complained)
		log_warning(
			"the guest on %s made a malformed request; that queue stops until the guest resets the device",
			block->published->name);
	block->complained = true;
	return -EAGAIN;
}

/*
 * The rings take turns. The budget stops a guest whose requests are all refused at once from
 * keeping the thread; each answer has asked for another advance. Returns whether it waits for
 * memory.
 */
static bool take_requests(struct vhost_block *block)
{
	uint32_t budget = VHOST_BLOCK_DEPTH, idle_rings = 0;

	while (budget && idle_rings < block->ring_count && !list_empty(&block->free_slots)) {
		const int result = take_request(block, &block->rings[block->next_ring]);

		if (result == -ENOBUFS)
			return true;
		idle_rings = result ? idle_rings + 1 : 0;
		budget -= !result;
		block->next_ring = (block->next_ring + 1) % block->ring_count;
	}
	return false;
}

void vhost_block_advance(struct vhost_block *block)
{
	if (block->paused || !take_requests(block))
		buffer_stop_waiting(&block->account);
	for (uint32_t i = 0; i < block->ring_count; i++)
		vhost_ring_announce(&block->rings[i]);
}

static void retry_buffer(struct buffer_account *account)
{
	const struct vhost_block *const block = CONTAINER_OF(account, struct vhost_block, account);

	block->changed(block->context);
}

void vhost_block_init(struct vhost_block *block, struct published *published,
		      void (*changed)(void *context), void *context)
{
	block->published = published;
	block->changed = changed;
	block->context = context;
	block->account.owner = &published->buffers;
	block->account.share = BUFFER_SHARE_ATTACHED;
	block->account.retry = retry_buffer;
	list_init(&block->free_slots);
	for (size_t i = 0; i < VHOST_BLOCK_DEPTH; i++) {
		block->slots[i].block = block;
		list_append(&block->free_slots, &block->slots[i].link);
	}
	for (size_t i = 0; i < VHOST_BLOCK_RINGS; i++) {
		block->rings[i].kick_fd = -1;
		block->rings[i].call_fd = -1;
	}
}
