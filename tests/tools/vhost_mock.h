/*
 * A vhost-user front end and its guest, wired straight to a device. Guest addresses are offsets
 * into `ram`, which is shared as two regions, so that a buffer can straddle them.
 */
#pragma once

#include <linux/virtio_blk.h>

#include "export/vhost/device.h"
#include "export/vhost/ring.h"

#define MOCK_RAM_BYTES (64 * KIB)
#define MOCK_FRONT_ADDRESS UINT64_C(0x7f0000000000)
#define MOCK_RINGS 2
#define MOCK_RING_SIZE 16
#define MOCK_RING_BYTES 512 /* ring N lies at N times this */

struct vhost_mock {
	struct published *published;
	struct vhost_device *device;
	uint32_t connections; /* so far */
	bool changed;
	int ram_fd, kick_fd, call_fd, inflight_fd;
	uint8_t *ram;
	struct vring rings[MOCK_RINGS];
	struct vhost_message reply;
};

void vhost_mock_open(struct vhost_mock *mock, struct published *published);

/* Answers what the volume has, first. */
void vhost_mock_close(struct vhost_mock *mock);

/* Replaces the device with a new one that knows nothing. */
void vhost_mock_reconnect(struct vhost_mock *mock);

/* Sends `fd_count` copies of `fd` along. Returns the device's verdict, and fills `reply`. */
int vhost_mock_send(struct vhost_mock *mock, struct vhost_header header,
		    const union vhost_payload *payload, int fd, uint32_t fd_count);

/* The messages with which QEMU starts a device, or starts it again. */
void vhost_mock_start(struct vhost_mock *mock, uint64_t features);

/* Lets the device do all that it can. */
void vhost_mock_settle(struct vhost_mock *mock);
