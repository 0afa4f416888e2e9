/*
 * The virtio block device: requests from the rings, through buffers of our own, to a volume. The
 * engine never sees guest memory, which could change between a checksum and the write.
 */
#pragma once

#include <linux/virtio_blk.h>

#include "export/buffer.h"
#include "export/published.h"
#include "export/vhost/ring.h"
#include "runtime/loop.h"

#define VHOST_BLOCK_RINGS (VHOST_RING_INDEX_MASK + 1)
#define VHOST_BLOCK_DEPTH 128 /* over all rings; further requests wait in theirs */

struct vhost_slot {
	struct request request;
	struct loop_op copying; /* of its data, from or to the guest */
	struct vhost_block *block;
	struct vhost_ring *ring;
	size_t buffer_bytes;
	struct list link;
	struct vhost_chain chain;
};

struct vhost_block {
	struct published *published;
	void (*changed)(void *context); /* must only arrange for vhost_block_advance() */
	void *context;
	uint64_t features; /* those that the guest accepted */
	bool paused;	   /* takes no new requests */
	uint32_t busy_slots;
	uint32_t ring_count; /* no ring from here on was ever started */
	struct vhost_ring rings[VHOST_BLOCK_RINGS];

	bool complained;
	uint32_t next_ring;
	struct buffer_account account;
	struct list free_slots;
	struct vhost_slot slots[VHOST_BLOCK_DEPTH];
};

/* On zeroed memory. */
void vhost_block_init(struct vhost_block *block, struct published *published,
		      void (*changed)(void *context), void *context);

uint64_t vhost_block_offered_features(const struct vhost_block *block);
struct virtio_blk_config vhost_block_config(const struct vhost_block *block);

/* Takes requests as far as memory allows, and tells the guest of those that are done. */
void vhost_block_advance(struct vhost_block *block);
