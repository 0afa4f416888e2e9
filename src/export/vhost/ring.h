/*
 * One split virtqueue. The guest may change it at any moment, so each field is read once, into our
 * own memory, and checked there.
 *
 * Requests finish out of order, so the ring alone does not tell the next daemon which to do again.
 * The in-flight log does; the front end keeps it for us. It is updated in an order that leaves it
 * usable wherever this process dies.
 */
#pragma once

#include <linux/virtio_ring.h>

#include "export/vhost/memory.h"

#define VHOST_RING_MAX_SIZE 1024
#define VHOST_CHAIN_MAX_PARTS 160

/* The layout is the one that the vhost-user specification suggests. */
struct vhost_inflight_entry {
	uint8_t in_flight;
	uint8_t padding[5];
	uint16_t next;
	uint64_t order;
};

struct vhost_inflight_log {
	uint64_t features;
	uint16_t version, size;
	uint16_t last_head;
	uint16_t used_index;
	struct vhost_inflight_entry entries[];
};

/* A request's memory: what we may read, then what we may write. */
struct vhost_chain {
	uint16_t head;
	uint32_t part_count;
	uint64_t readable_bytes, writable_bytes;
	struct iovec parts[VHOST_CHAIN_MAX_PARTS];
};

struct vhost_ring {
	/* As the front end set them. */
	uint32_t size;
	struct vhost_ring_addresses addresses;
	uint16_t next_available;
	bool event_index;
	bool disabled;
	int kick_fd, call_fd; /* or -1 */

	bool started;
	bool broken; /* by the guest; it stays so until it is started again */
	const struct vhost_memory *memory;
	volatile struct vring_desc *descriptors;
	volatile struct vring_avail *available;
	volatile struct vring_used *used;
	uint16_t next_used;
	uint32_t unannounced; /* answers since the guest was last considered for an interrupt */

	volatile struct vhost_inflight_log *log; /* or NULL */
	uint64_t next_order;
	uint32_t redo_count; /* requests of the last daemon that are still to be taken */
	uint64_t redo_order; /* none of them has a lower order */
};

size_t vhost_inflight_log_bytes(uint32_t ring_size);

/* Finds the ring in memory, again after either has changed. Returns 0 or -EFAULT. */
int vhost_ring_locate(struct vhost_ring *ring, const struct vhost_memory *memory);

/* Once located. `log` may be NULL. */
void vhost_ring_start(struct vhost_ring *ring, struct vhost_inflight_log *log);

/* Describes the next request without taking it. Returns 0, -EAGAIN if there is none, or -EPROTO. */
int vhost_ring_peek(struct vhost_ring *ring, struct vhost_chain *chain);
void vhost_ring_take(struct vhost_ring *ring, const struct vhost_chain *chain);
void vhost_ring_answer(struct vhost_ring *ring, uint16_t head, uint32_t written_bytes);

/* Interrupts the guest if it wants to hear of the answers so far. */
void vhost_ring_announce(struct vhost_ring *ring);

/* Copies out of or into a chain, at an offset from its start. The range must lie within it. */
void vhost_chain_read(const struct vhost_chain *chain, uint64_t offset, void *to, size_t bytes);
void vhost_chain_write(const struct vhost_chain *chain, uint64_t offset, const void *from,
		       size_t bytes);
