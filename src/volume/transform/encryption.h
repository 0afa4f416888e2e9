/*
 * Encrypted volumes. Data is *sealed* once partial blocks are merged and it is compressed, and is
 * *opened* last of all. So checksums, parity, caches and jobs see only stored bytes, and need no
 * key.
 *
 * A volume is encrypted if its description has a wrapped key. All that have the same key share one
 * cipher, and are locked and unlocked together. A pool starts with all of them locked.
 */
#pragma once

#include "volume/transform/cipher.h"
#include "volume/volume.h"

#define SEALED_MOST_BLOCKS (REQUEST_MAX_BYTES / BLOCK_BYTES + 1)

/* It lasts as long as any volume has it. */
struct shared_key {
	struct uuid id;
	struct cipher *cipher; /* NULL while it is locked */
	struct list volumes;
	struct shared_key *next; /* in its bucket */
};

/* Which blocks of a read's buffer are still to be opened. Holes are not. */
struct sealed_blocks {
	uint64_t address, blocks;
	uint64_t bits[(SEALED_MOST_BLOCKS + 63) / 64];
};

/* The first follows a description that is new or has changed, and waits if its key is another. */
void encryption_bind(struct volume *volume);
void encryption_unbind(struct volume *volume);

/* NULL if the volume is not encrypted; the second also if it is locked. */
const struct uuid *encryption_key_id(const struct volume *volume);
const struct cipher *encryption_cipher(const struct volume *volume);

/* The listed volumes that have a key. NULL gives the first, and follows the last. */
struct volume *encryption_next_volume(const struct volume_set *set, const struct uuid *id,
				      const struct volume *after);

/* Unlocks them; or with NULL locks them. */
void encryption_set_cipher(struct volume_set *set, const struct uuid *id, struct cipher *cipher);

/* The rest work in place, on an encrypted volume, and give -ENOKEY if it is locked. */

/* These wait. */
int encryption_seal_blocks(const struct volume *volume, uint64_t address, uint64_t blocks,
			   uint8_t *data);
int encryption_open_blocks(const struct volume *volume, uint64_t address, uint64_t blocks,
			   uint8_t *data);
int encryption_open_noted(const struct volume *volume, const struct sealed_blocks *sealed,
			  uint8_t *buffer);

/* A frame has CIPHER_LEAST_BYTES at least, which stand for `blocks` from `address` on. */
int encryption_seal_frame(const struct volume *volume, uint64_t address, uint32_t blocks,
			  uint8_t *data, size_t bytes);
int encryption_open_frame(const struct volume *volume, uint64_t address, uint32_t blocks,
			  uint8_t *data, size_t bytes);

/* Begins a read with none noted, and returns `sealed`. */
struct sealed_blocks *sealed_init(struct sealed_blocks *sealed, uint64_t address, uint64_t blocks);
void sealed_note(struct sealed_blocks *sealed, uint64_t address, uint64_t blocks);
