/* The NBD protocol's numbers, and its big-endian fields. */
#pragma once

#include <endian.h>
#include <string.h>

#include "util/base.h"

#define NBD_MAGIC_GREETING UINT64_C(0x4e42444d41474943)
#define NBD_MAGIC_OPTION UINT64_C(0x49484156454f5054)
#define NBD_MAGIC_OPTION_REPLY UINT64_C(0x0003e889045565a9)
#define NBD_MAGIC_REQUEST UINT32_C(0x25609513)
#define NBD_MAGIC_SIMPLE_REPLY UINT32_C(0x67446698)
#define NBD_MAGIC_STRUCTURED_REPLY UINT32_C(0x668e33ef)

#define NBD_OPTION_HEADER_BYTES 16
#define NBD_OPTION_REPLY_HEADER_BYTES 20
#define NBD_REQUEST_BYTES 28
#define NBD_SIMPLE_REPLY_BYTES 16

enum nbd_handshake_flag {
	NBD_FIXED_NEWSTYLE = 1 << 0,
	NBD_NO_ZEROES = 1 << 1,
};

enum nbd_option {
	NBD_OPTION_EXPORT_NAME = 1,
	NBD_OPTION_ABORT = 2,
	NBD_OPTION_LIST = 3,
	NBD_OPTION_INFO = 6,
	NBD_OPTION_GO = 7,
	NBD_OPTION_STRUCTURED_REPLY = 8,
	NBD_OPTION_LIST_META_CONTEXT = 9,
	NBD_OPTION_SET_META_CONTEXT = 10,
};

#define NBD_ANSWER_ACK UINT32_C(1)
#define NBD_ANSWER_SERVER UINT32_C(2)
#define NBD_ANSWER_INFO UINT32_C(3)
#define NBD_ANSWER_META_CONTEXT UINT32_C(4)
#define NBD_ANSWER_UNSUPPORTED UINT32_C(0x80000001)
#define NBD_ANSWER_POLICY UINT32_C(0x80000002)
#define NBD_ANSWER_INVALID UINT32_C(0x80000003)
#define NBD_ANSWER_UNKNOWN UINT32_C(0x80000006)
#define NBD_ANSWER_TOO_BIG UINT32_C(0x80000009)

enum nbd_info {
	NBD_INFO_EXPORT = 0,
	NBD_INFO_NAME = 1,
	NBD_INFO_BLOCK_SIZE = 3,
};

enum nbd_export_flag {
	NBD_EXPORT_HAS_FLAGS = 1 << 0,
	NBD_EXPORT_READ_ONLY = 1 << 1,
	NBD_EXPORT_FLUSH = 1 << 2,
	NBD_EXPORT_FUA = 1 << 3,
	NBD_EXPORT_TRIM = 1 << 5,
	NBD_EXPORT_WRITE_ZEROES = 1 << 6,
	NBD_EXPORT_DONT_FRAGMENT = 1 << 7,
	NBD_EXPORT_MULTI_CONN = 1 << 8,
	NBD_EXPORT_FAST_ZERO = 1 << 11,
};

enum nbd_command {
	NBD_COMMAND_READ = 0,
	NBD_COMMAND_WRITE = 1,
	NBD_COMMAND_DISCONNECT = 2,
	NBD_COMMAND_FLUSH = 3,
	NBD_COMMAND_TRIM = 4,
	NBD_COMMAND_WRITE_ZEROES = 6,
	NBD_COMMAND_BLOCK_STATUS = 7,
};

enum nbd_command_flag {
	NBD_WITH_FUA = 1 << 0,
	NBD_WITH_NO_HOLE = 1 << 1,
	NBD_WITH_DONT_FRAGMENT = 1 << 2,
	NBD_WITH_ONE_EXTENT = 1 << 3,
	NBD_WITH_FAST_ZERO = 1 << 4,
};

enum nbd_chunk {
	NBD_CHUNK_DATA = 1,
	NBD_CHUNK_BLOCK_STATUS = 5,
	NBD_CHUNK_ERROR = 0x8001,
};

#define NBD_CHUNK_IS_LAST 1
#define NBD_STATE_HOLE_OF_ZEROES 3
#define NBD_STATE_DIRTY 1

enum nbd_error {
	NBD_ERROR_PERMISSION = 1,
	NBD_ERROR_IO = 5,
	NBD_ERROR_INVALID = 22,
	NBD_ERROR_NO_SPACE = 28,
	NBD_ERROR_UNSUPPORTED = 95,
};

/* Fields are 1 to 8 bytes wide. Returns where the next one goes. */
static inline uint8_t *nbd_put(uint8_t *to, uint64_t value, size_t bytes)
{
	const uint64_t big = htobe64(value << (64 - 8 * bytes));

	memcpy(to, &big, bytes);
	return to + bytes;
}

static inline uint64_t nbd_get(const uint8_t *from, size_t bytes)
{
	uint64_t big = 0;

	memcpy(&big, from, bytes);
	return be64toh(big) >> (64 - 8 * bytes);
}
