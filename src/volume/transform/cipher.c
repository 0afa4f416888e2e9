#include "volume/transform/cipher.h"

#include <openssl/evp.h>

#include "format/bytes.h"
#include "runtime/platform.h"
#include "runtime/wait.h"

#define TWEAK_BYTES 16
#define BLOCK_STEPS 16

/* Workers take whole pieces, and other tasks get their turn between rounds. */
#define PIECE_BLOCKS 16
#define ROUND_PIECES 32
#define ROUND_BLOCKS ((uint64_t)ROUND_PIECES * PIECE_BLOCKS)

/* So many times the work of a checksum, which is what platform_spread() reckons in. */
#define WORK_FACTOR 4

struct cipher {
	uint32_t holds;
	struct key key;
	struct uuid id;
	EVP_CIPHER *algorithm;
	EVP_CIPHER_CTX *contexts[2]; /* by direction, and only for the owner thread */
};

struct round {
	const struct cipher *cipher;
	enum cipher_direction direction;
	uint64_t address;
	uint32_t blocks;
	uint8_t *data;
	bool done[ROUND_PIECES];
};

/* NULL if OpenSSL fails. */
static EVP_CIPHER_CTX *new_context(const struct cipher *cipher, enum cipher_direction direction)
{
	EVP_CIPHER_CTX *const context = EVP_CIPHER_CTX_new();

	if (context && EVP_CipherInit_ex2(context, cipher->algorithm, cipher->key.bytes, NULL,
					  direction == CIPHER_SEAL, NULL) == 1)
		return context;
	EVP_CIPHER_CTX_free(context);
	return NULL;
}

int cipher_new(const struct key *key, struct cipher **cipher)
{
	struct cipher *const made = wait_allocate(sizeof(*made));

	made->holds = 1;
	made->key = *key;
	made->algorithm = EVP_CIPHER_fetch(NULL, "AES-256-XTS", NULL);
	if (made->algorithm) {
		made->contexts[CIPHER_OPEN] = new_context(made, CIPHER_OPEN);
		made->contexts[CIPHER_SEAL] = new_context(made, CIPHER_SEAL);
	}
	if (!made->contexts[CIPHER_OPEN] || !made->contexts[CIPHER_SEAL] ||
	    key_identify(key, &made->id)) {
		cipher_put(made);
		return -EIO;
	}
	*cipher = made;
	return 0;
}

struct cipher *cipher_hold(struct cipher *cipher)
{
	if (cipher)
		cipher->holds++;
	return cipher;
}

void cipher_put(struct cipher *cipher)
{
	if (!cipher || --cipher->holds)
		return;
	EVP_CIPHER_CTX_free(cipher->contexts[CIPHER_OPEN]);
	EVP_CIPHER_CTX_free(cipher->contexts[CIPHER_SEAL]);
	EVP_CIPHER_free(cipher->algorithm);
	key_wipe(&cipher->key);
	platform_free(cipher);
}

const struct key *cipher_key(const struct cipher *cipher)
{
	return &cipher->key;
}

const struct uuid *cipher_key_id(const struct cipher *cipher)
{
	return &cipher->id;
}

/* A context that has its key allocates nothing, so only a unit of a wrong length could fail. */
static void run_unit(EVP_CIPHER_CTX *context, uint64_t address, uint32_t frame_blocks,
		     uint8_t *data, size_t bytes)
{
	uint8_t tweak[TWEAK_BYTES];
	int length;

	bytes_store(tweak, 8, address);
	bytes_store(tweak + 8, 8, frame_blocks);

	const bool done = EVP_CipherInit_ex2(context, NULL, NULL, tweak, -1, NULL) == 1 &&
			  EVP_CipherUpdate(context, data, &length, data, (int)bytes) == 1;

	ASSERT(done && (size_t)length == bytes);
}

static void run_piece(EVP_CIPHER_CTX *context, struct round *round, uint32_t piece)
{
	const uint32_t end = min_u32((piece + 1) * PIECE_BLOCKS, round->blocks);

	for (uint32_t i = piece * PIECE_BLOCKS; i < end; i++)
		run_unit(context, round->address + i, 0, round->data + i * BLOCK_BYTES,
			 BLOCK_BYTES);
	round->done[piece] = true;
}

/* On any thread. Without memory for a context of its own, it leaves its pieces to the owner. */
static void run_slice(void *argument, uint32_t first, uint32_t end)
{
	struct round *const round = argument;
	EVP_CIPHER_CTX *const context = new_context(round->cipher, round->direction);

	for (uint32_t piece = first; context && piece < end; piece++)
		run_piece(context, round, piece);
	EVP_CIPHER_CTX_free(context);
}

static void run_round(struct round *round)
{
	const uint32_t pieces = (uint32_t)divide_up(round->blocks, PIECE_BLOCKS);

	if (pieces > 1)
		platform_spread(run_slice, round, pieces, BLOCK_BYTES * PIECE_BLOCKS * WORK_FACTOR);
	for (uint32_t piece = 0; piece < pieces; piece++)
		if (!round->done[piece])
			run_piece(round->cipher->contexts[round->direction], round, piece);
}

void cipher_run_blocks(struct cipher *cipher, enum cipher_direction direction, uint64_t address,
		       uint64_t blocks, uint8_t *data)
{
	cipher->holds++;
	for (uint64_t done = 0; done < blocks; done += ROUND_BLOCKS) {
		struct round round = { .cipher = cipher,
				       .direction = direction,
				       .address = address + done,
				       .blocks = (uint32_t)min_u64(ROUND_BLOCKS, blocks - done),
				       .data = data + done * BLOCK_BYTES };

		run_round(&round);
		wait_pace((uint64_t)round.blocks * BLOCK_STEPS);
	}
	cipher_put(cipher);
}

void cipher_run_frame(struct cipher *cipher, enum cipher_direction direction, uint64_t address,
		      uint32_t blocks, uint8_t *data, size_t bytes)
{
	ASSERT(blocks && bytes >= CIPHER_LEAST_BYTES);
	run_unit(cipher->contexts[direction], address, blocks, data, bytes);
	work_count(divide_up(bytes, BLOCK_BYTES) * BLOCK_STEPS);
}
