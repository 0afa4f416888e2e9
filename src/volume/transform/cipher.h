/*
 * One key, ready for use: AES-256-XTS by OpenSSL, in place. A block is one data unit, and so is a
 * compressed frame. Their tweaks come from their addresses in the volume, which no move changes.
 */
#pragma once

#include "format/key.h"

#define CIPHER_LEAST_BYTES 16 /* of a data unit */

struct cipher;

enum cipher_direction {
	CIPHER_OPEN,
	CIPHER_SEAL,
};

/* Gives a cipher with one hold on it, or -EIO if OpenSSL refuses the key. Waits. */
int cipher_new(const struct key *key, struct cipher **cipher);

/* Both take NULL. The last hold takes the key out of memory with it. */
struct cipher *cipher_hold(struct cipher *cipher);
void cipher_put(struct cipher *cipher);

const struct key *cipher_key(const struct cipher *cipher);
const struct uuid *cipher_key_id(const struct cipher *cipher);

/* Waits. */
void cipher_run_blocks(struct cipher *cipher, enum cipher_direction direction, uint64_t address,
		       uint64_t blocks, uint8_t *data);

/* For the `bytes` that stand for so many `blocks`. */
void cipher_run_frame(struct cipher *cipher, enum cipher_direction direction, uint64_t address,
		      uint32_t blocks, uint8_t *data, size_t bytes);
