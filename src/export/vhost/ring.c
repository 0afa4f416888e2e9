#include "export/vhost/ring.h"

#include <endian.h>
#include <stdatomic.h>
#include <string.h>
#include <sys/eventfd.h>

#define LOG_ALIGNMENT_BYTES 64

/* Where a chain's descriptors are: the ring's own table, or an indirect one. */
struct table {
	const volatile uint8_t *start;
	uint32_t count;
	bool indirect;
};

size_t vhost_inflight_log_bytes(uint32_t ring_size)
{
	return round_up(sizeof(struct vhost_inflight_log) +
				ring_size * sizeof(struct vhost_inflight_entry),
			LOG_ALIGNMENT_BYTES);
}

int vhost_ring_locate(struct vhost_ring *ring, const struct vhost_memory *memory)
{
	const struct vhost_ring_addresses *const at = &ring->addresses;
	const size_t event_bytes = ring->event_index ? sizeof(uint16_t) : 0;

	ring->memory = memory;
	ring->descriptors =
		vhost_memory_front(memory, at->descriptors, ring->size * sizeof(struct vring_desc),
				   VRING_DESC_ALIGN_SIZE);
	ring->available = vhost_memory_front(memory, at->available,
					     sizeof(struct vring_avail) +
						     ring->size * sizeof(uint16_t) + event_bytes,
					     VRING_AVAIL_ALIGN_SIZE);
	ring->used = vhost_memory_front(memory, at->used,
					sizeof(struct vring_used) +
						ring->size * sizeof(struct vring_used_elem) +
						event_bytes,
					VRING_USED_ALIGN_SIZE);
	return ring->size && ring->descriptors && ring->available && ring->used ? 0 : -EFAULT;
}

/* Every request that was ever taken is either in the used ring or in flight. */
static void recover_from_log(struct vhost_ring *ring)
{
	volatile struct vhost_inflight_log *const log = ring->log;
	const uint16_t last_head = log->last_head;

	if (log->used_index != ring->next_used && last_head < ring->size)
		log->entries[last_head].in_flight = 0;
	log->used_index = ring->next_used;
	for (uint32_t head = 0; head < ring->size; head++) {
		if (!log->entries[head].in_flight)
			continue;
		ring->redo_count++;
		ring->next_order = max_u64(ring->next_order, log->entries[head].order + 1);
	}
	ring->next_available = (uint16_t)(ring->next_used + ring->redo_count);
}

void vhost_ring_start(struct vhost_ring *ring, struct vhost_inflight_log *log)
{
	ring->started = true;
	ring->broken = false;
	ring->next_used = le16toh(ring->used->idx);
	ring->unannounced = 0;
	ring->log = log;
	ring->next_order = 0;
	ring->redo_count = 0;
	ring->redo_order = 0;
	if (log)
		recover_from_log(ring);
}

static bool find_oldest_to_redo(struct vhost_ring *ring, uint16_t *head)
{
	uint64_t oldest = UINT64_MAX;

	for (uint32_t each = 0; each < ring->size; each++) {
		const uint64_t order = ring->log->entries[each].order;

		if (ring->log->entries[each].in_flight && order >= ring->redo_order &&
		    order < oldest) {
			oldest = order;
			*head = (uint16_t)each;
		}
	}
	if (oldest == UINT64_MAX)
		ring->redo_count = 0;
	return ring->redo_count > 0;
}

static uint16_t count_available(const struct vhost_ring *ring)
{
	return (uint16_t)(le16toh(ring->available->idx) - ring->next_available);
}

static int find_next_available(struct vhost_ring *ring, uint16_t *head)
{
	uint16_t count = count_available(ring);

	if (!count && ring->event_index) {
		volatile uint16_t *const kick_at = (volatile void *)&ring->used->ring[ring->size];

		/* Ask for a kick, then look again, in case the guest added one before it saw this.
		 */
		*kick_at = htole16(ring->next_available);
		atomic_thread_fence(memory_order_seq_cst);
		count = count_available(ring);
	}
	if (!count)
		return -EAGAIN;
	atomic_thread_fence(memory_order_acquire);
	*head = le16toh(ring->available->ring[ring->next_available % ring->size]);
	return count > ring->size ? -EPROTO : 0;
}

/* Byte by byte, because an indirect table need not be aligned. */
static struct vring_desc read_descriptor(const struct table *table, uint32_t index)
{
	struct vring_desc raw = { 0 };

	for (size_t i = 0; i < sizeof(raw); i++)
		((uint8_t *)&raw)[i] = table->start[index * sizeof(raw) + i];
	return (struct vring_desc){ le64toh(raw.addr), le32toh(raw.len), le16toh(raw.flags),
				    le16toh(raw.next) };
}

static int enter_indirect(const struct vhost_ring *ring, const struct vring_desc *descriptor,
			  struct table *table)
{
	const struct iovec range =
		vhost_memory_guest(ring->memory, descriptor->addr, descriptor->len);

	if (table->indirect || descriptor->flags & VRING_DESC_F_NEXT ||
	    range.iov_len != descriptor->len || descriptor->len % sizeof(*descriptor))
		return -EPROTO;
	*table = (struct table){ range.iov_base, descriptor->len / sizeof(*descriptor), true };
	return 0;
}

static int add_buffer(const struct vhost_ring *ring, const struct vring_desc *descriptor,
		      struct vhost_chain *chain)
{
	const bool writable = descriptor->flags & VRING_DESC_F_WRITE;

	if (!writable && chain->writable_bytes)
		return -EPROTO;
	for (uint64_t done = 0; done < descriptor->len;) {
		const struct iovec part = vhost_memory_guest(ring->memory, descriptor->addr + done,
							     descriptor->len - done);

		if (!part.iov_len || chain->part_count == VHOST_CHAIN_MAX_PARTS)
			return -EPROTO;
		chain->parts[chain->part_count++] = part;
		done += part.iov_len;
	}
	*(writable ? &chain->writable_bytes : &chain->readable_bytes) += descriptor->len;
	return 0;
}

static int read_chain(const struct vhost_ring *ring, struct vhost_chain *chain)
{
	struct table table = { (const volatile uint8_t *)ring->descriptors, ring->size, false };
	uint32_t index = chain->head;

	chain->part_count = 0;
	chain->readable_bytes = 0;
	chain->writable_bytes = 0;
	/* The bound on steps is what ends a chain that loops. */
	for (uint32_t steps = 0; steps <= VHOST_CHAIN_MAX_PARTS && index < table.count; steps++) {
		const struct vring_desc descriptor = read_descriptor(&table, index);
		const bool indirect = descriptor.flags & VRING_DESC_F_INDIRECT;
		const int result = indirect ? enter_indirect(ring, &descriptor, &table)
					    : add_buffer(ring, &descriptor, chain);

		if (result || !(indirect || descriptor.flags & VRING_DESC_F_NEXT))
			return result;
		index = indirect ? 0 : descriptor.next;
	}
	return -EPROTO;
}

int vhost_ring_peek(struct vhost_ring *ring, struct vhost_chain *chain)
{
	const bool redo = ring->redo_count && find_oldest_to_redo(ring, &chain->head);
	const int result = redo ? 0 : find_next_available(ring, &chain->head);

	return result ? result : read_chain(ring, chain);
}

void vhost_ring_take(struct vhost_ring *ring, const struct vhost_chain *chain)
{
	if (ring->redo_count) {
		ring->redo_count--;
		ring->redo_order = ring->log->entries[chain->head].order + 1;
		return;
	}
	ring->next_available++;
	if (!ring->log)
		return;
	ring->log->entries[chain->head].order = ring->next_order++;
	ring->log->entries[chain->head].in_flight = 1;
}

void vhost_ring_answer(struct vhost_ring *ring, uint16_t head, uint32_t written_bytes)
{
	volatile struct vring_used_elem *const element =
		&ring->used->ring[ring->next_used % ring->size];

	if (ring->log)
		ring->log->last_head = head;
	element->id = htole32(head);
	element->len = htole32(written_bytes);
	atomic_thread_fence(memory_order_release);
	ring->used->idx = htole16(++ring->next_used);
	ring->unannounced++;
	if (!ring->log)
		return;
	ring->log->entries[head].in_flight = 0;
	ring->log->used_index = ring->next_used;
}

void vhost_ring_announce(struct vhost_ring *ring)
{
	const uint16_t announced = (uint16_t)(ring->next_used - ring->unannounced);
	bool wanted;

	if (!ring->unannounced)
		return;
	ring->unannounced = 0;
	atomic_thread_fence(memory_order_seq_cst);
	if (ring->event_index)
		wanted = vring_need_event(le16toh(ring->available->ring[ring->size]),
					  ring->next_used, announced);
	else
		wanted = !(le16toh(ring->available->flags) & VRING_AVAIL_F_NO_INTERRUPT);
	if (wanted && ring->call_fd >= 0)
		eventfd_write(ring->call_fd, 1);
}

/* The part of the chain that starts at `offset`, `bytes` long at most. `*index` moves up to it. */
static struct iovec next_piece(const struct vhost_chain *chain, uint32_t *index, uint64_t *offset,
			       size_t bytes)
{
	struct iovec piece;

	for (; *offset >= chain->parts[*index].iov_len; ++*index)
		*offset -= chain->parts[*index].iov_len;
	ASSERT(*index < chain->part_count);
	piece.iov_base = (uint8_t *)chain->parts[*index].iov_base + *offset;
	piece.iov_len = min_u64(bytes, chain->parts[*index].iov_len - *offset);
	*offset += piece.iov_len;
	return piece;
}

void vhost_chain_read(const struct vhost_chain *chain, uint64_t offset, void *to, size_t bytes)
{
	for (uint32_t index = 0; bytes;) {
		const struct iovec piece = next_piece(chain, &index, &offset, bytes);

		to = mempcpy(to, piece.iov_base, piece.iov_len);
		bytes -= piece.iov_len;
	}
}

void vhost_chain_write(const struct vhost_chain *chain, uint64_t offset, const void *from,
		       size_t bytes)
{
	for (uint32_t index = 0; bytes;) {
		const struct iovec piece = next_piece(chain, &index, &offset, bytes);

		memcpy(piece.iov_base, from, piece.iov_len);
		from = (const uint8_t *)from + piece.iov_len;
		bytes -= piece.iov_len;
	}
}
