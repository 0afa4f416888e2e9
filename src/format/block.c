#include "format/block.h"

#include <isa-l/crc.h>

#include "format/bytes.h"

#define MAGIC UINT32_C(0x4c414853) /* "SHAL" */

enum {
	AT_MAGIC = 0,
	AT_CHECKSUM = 4,
	AT_TYPE = 8,
	AT_VERSION = 10,
	AT_POSITION = 12,
	AT_POOL = 16,
	AT_NONCE = 32,
};

uint32_t block_checksum_bytes(const void *bytes, size_t count)
{
	return ~crc32_iscsi((uint8_t *)bytes, (int)count, UINT32_MAX);
}

uint32_t block_checksum(const void *block)
{
	return block_checksum_bytes(block, BLOCK_BYTES);
}

/*
 * A CRC is linear, and so is parity: from a torn row that mixes a zone's old frames with new ones,
 * parity would make a block that nobody wrote, with a right CRC. Scrambling the CRC prevents that.
 */
static uint32_t frame_checksum(const uint8_t *block)
{
	uint32_t value = block_checksum_bytes(block + AT_TYPE, BLOCK_BYTES - AT_TYPE);

	value = (value ^ value >> 16) * UINT32_C(0x85ebca6b);
	value = (value ^ value >> 13) * UINT32_C(0xc2b2ae35);
	return value ^ value >> 16;
}

void block_seal(void *block, enum block_type type, const struct block_address *address)
{
	uint8_t *const bytes = block;

	bytes_store(bytes + AT_MAGIC, 4, MAGIC);
	bytes_store(bytes + AT_TYPE, 2, type);
	bytes_store(bytes + AT_VERSION, 2, FORMAT_VERSION);
	bytes_store(bytes + AT_POSITION, 4, address->position);
	memcpy(bytes + AT_POOL, &address->pool, sizeof(address->pool));
	bytes_store(bytes + AT_NONCE, 8, address->nonce);
	bytes_store(bytes + AT_CHECKSUM, 4, frame_checksum(bytes));
}

enum block_type block_inspect(const void *block, struct block_address *address, uint32_t *version)
{
	const uint8_t *const bytes = block;
	const uint64_t type = bytes_load(bytes + AT_TYPE, 2);

	if (bytes_load(bytes + AT_MAGIC, 4) != MAGIC || type >= BLOCK_TYPES ||
	    bytes_load(bytes + AT_CHECKSUM, 4) != frame_checksum(bytes))
		return BLOCK_INVALID;
	*version = (uint32_t)bytes_load(bytes + AT_VERSION, 2);
	address->position = (uint32_t)bytes_load(bytes + AT_POSITION, 4);
	memcpy(&address->pool, bytes + AT_POOL, sizeof(address->pool));
	address->nonce = bytes_load(bytes + AT_NONCE, 8);
	return (enum block_type)type;
}

enum block_type block_verify(const void *block, const struct block_address *address)
{
	struct block_address found;
	uint32_t version;
	const enum block_type type = block_inspect(block, &found, &version);

	if (type == BLOCK_INVALID || version != FORMAT_VERSION || found.nonce != address->nonce ||
	    found.position != address->position || !uuid_equal(&found.pool, &address->pool))
		return BLOCK_INVALID;
	return type;
}

struct codec block_writer(void *block)
{
	memset(block, 0, BLOCK_BYTES);
	return codec_writer((uint8_t *)block + BLOCK_FRAME_BYTES, BLOCK_PAYLOAD_BYTES);
}

struct codec block_reader(const void *block)
{
	return codec_reader((const uint8_t *)block + BLOCK_FRAME_BYTES, BLOCK_PAYLOAD_BYTES);
}
