/*
 * The frame around every metadata block. It binds the contents to a pool, an owner and a position,
 * so that a stale, misplaced or imitated block is never taken for the real one.
 */
#pragma once

#include "format/codec.h"

#define FORMAT_VERSION 1
#define BLOCK_FRAME_BYTES 40
#define BLOCK_PAYLOAD_BYTES (BLOCK_BYTES - BLOCK_FRAME_BYTES)

enum block_type {
	BLOCK_INVALID,
	BLOCK_LABEL,
	BLOCK_ROOT,
	BLOCK_HEADER,
	BLOCK_SUMMARY,
	BLOCK_FOOTER,
	BLOCK_MAP,
	BLOCK_TABLE,
	BLOCK_MANIFEST,
	BLOCK_NOTE,
	BLOCK_CATALOG_PAGE,
	BLOCK_CATALOG_INDEX,
	BLOCK_BEAT,
	BLOCK_TYPES,
};

struct block_address {
	struct uuid pool;
	uint64_t nonce; /* of the segment that the block is in, or 0 outside any */
	uint32_t position;
};

uint32_t block_checksum(const void *block);
uint32_t block_checksum_bytes(const void *bytes, size_t count);

/* Frames a block whose payload is filled in. */
void block_seal(void *block, enum block_type type, const struct block_address *address);

/* Reads an intact frame of any version; gives BLOCK_INVALID if there is none. */
enum block_type block_inspect(const void *block, struct block_address *address, uint32_t *version);

/* The type of an intact block of this version that belongs at `address`, or BLOCK_INVALID. */
enum block_type block_verify(const void *block, const struct block_address *address);

/* Codecs over the payload. The writer clears the block first. */
struct codec block_writer(void *block);
struct codec block_reader(const void *block);
