/* The vhost-user messages that a block device needs. Fields are in the host's byte order. */
#pragma once

#include "util/base.h"

#define VHOST_MAX_REGIONS 8
#define VHOST_MAX_CONFIG_BYTES 256

enum vhost_request {
	VHOST_GET_FEATURES = 1,
	VHOST_SET_FEATURES = 2,
	VHOST_SET_OWNER = 3,
	VHOST_RESET_OWNER = 4,
	VHOST_SET_MEMORY = 5,
	VHOST_SET_RING_SIZE = 8,
	VHOST_SET_RING_ADDRESSES = 9,
	VHOST_SET_RING_BASE = 10,
	VHOST_GET_RING_BASE = 11,
	VHOST_SET_RING_KICK = 12,
	VHOST_SET_RING_CALL = 13,
	VHOST_SET_RING_ERROR = 14,
	VHOST_GET_PROTOCOL_FEATURES = 15,
	VHOST_SET_PROTOCOL_FEATURES = 16,
	VHOST_GET_RING_COUNT = 17,
	VHOST_SET_RING_ENABLE = 18,
	VHOST_SET_BACK_CHANNEL = 21,
	VHOST_GET_CONFIG = 24,
	VHOST_GET_INFLIGHT = 31,
	VHOST_SET_INFLIGHT = 32,
};

/* From us, on the back channel. */
#define VHOST_CONFIG_CHANGED 2

enum vhost_message_flag {
	VHOST_VERSION = 1,
	VHOST_VERSION_MASK = 3,
	VHOST_IS_REPLY = 1 << 2,
	VHOST_NEEDS_REPLY = 1 << 3,
};

/* Among the virtio features. */
#define VHOST_FEATURE_PROTOCOL (UINT64_C(1) << 30)

enum vhost_protocol_feature {
	VHOST_PROTOCOL_MULTIQUEUE = 1 << 0,
	VHOST_PROTOCOL_REPLY_ACK = 1 << 3,
	VHOST_PROTOCOL_BACK_CHANNEL = 1 << 5,
	VHOST_PROTOCOL_CONFIG = 1 << 9,
	VHOST_PROTOCOL_INFLIGHT = 1 << 12,
};

/* In the number that comes with a ring's descriptor. */
#define VHOST_RING_INDEX_MASK 0xff
#define VHOST_RING_NO_FD 0x100

struct vhost_header {
	uint32_t request, flags, payload_bytes;
};

struct vhost_region {
	uint64_t guest_address, bytes, front_address, file_offset;
};

struct vhost_ring_addresses {
	uint32_t index, flags;
	uint64_t descriptors, used, available, log;
};

union vhost_payload {
	uint64_t number;
	struct {
		uint32_t index, value;
	} ring;
	struct vhost_ring_addresses addresses;
	struct {
		uint32_t count, padding;
		struct vhost_region regions[VHOST_MAX_REGIONS];
	} memory;
	struct {
		uint32_t offset, bytes, flags;
		uint8_t data[VHOST_MAX_CONFIG_BYTES];
	} config;
	struct {
		uint64_t bytes, file_offset;
		uint16_t ring_count, ring_size;
	} inflight;
};

struct vhost_message {
	struct vhost_header header;
	union vhost_payload payload;
	uint32_t fd_count;
	int fds[VHOST_MAX_REGIONS];
};
