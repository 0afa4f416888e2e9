#include "volume/transform/encryption.h"

#include "runtime/platform.h"
#include "volume/transform/compressor.h"

#define WORD_BITS 64

static struct shared_key **find_key(const struct volume_set *set, const struct uuid *id)
{
	struct shared_key **link = (struct shared_key **)&set->keys[id->bytes[0] % KEY_BUCKETS];

	while (*link && !uuid_equal(&(*link)->id, id))
		link = &(*link)->next;
	return link;
}

static struct shared_key *get_key(struct volume_set *set, const struct uuid *id)
{
	struct shared_key *const made = wait_allocate(sizeof(*made));
	struct shared_key **const link = find_key(set, id);

	if (*link) {
		platform_free(made);
		return *link;
	}
	made->id = *id;
	list_init(&made->volumes);
	*link = made;
	return made;
}

/* The codecs' copies of plaintext go with the key. */
static void set_cipher(struct shared_key *key, struct cipher *cipher)
{
	if (key->cipher && !cipher)
		compressor_wipe();
	cipher_put(key->cipher);
	key->cipher = cipher_hold(cipher);
}

void encryption_unbind(struct volume *volume)
{
	struct shared_key *const key = volume->key;

	volume->key = NULL;
	list_remove(&volume->key_link);
	if (!key || !list_empty(&key->volumes))
		return;
	*find_key(volume->set, &key->id) = key->next;
	set_cipher(key, NULL);
	platform_free(key);
}

/* A record of an unknown form leaves the volume locked for good, and never shows it as plain. */
void encryption_bind(struct volume *volume)
{
	struct wrapped_key wrapped;
	const int result = wrapped_key_load(&volume->description.extensions, &wrapped);
	const struct uuid id = result == -EBADMSG ? (struct uuid){ 0 } : wrapped.id;

	if (result != -ENODATA && volume->key && uuid_equal(&volume->key->id, &id))
		return;

	struct shared_key *const key = result == -ENODATA ? NULL : get_key(volume->set, &id);

	encryption_unbind(volume);
	volume->key = key;
	if (key)
		list_append(&key->volumes, &volume->key_link);
}

const struct uuid *encryption_key_id(const struct volume *volume)
{
	return volume->key ? &volume->key->id : NULL;
}

const struct cipher *encryption_cipher(const struct volume *volume)
{
	return volume->key ? volume->key->cipher : NULL;
}

struct volume *encryption_next_volume(const struct volume_set *set, const struct uuid *id,
				      const struct volume *after)
{
	const struct shared_key *const key = after ? after->key : *find_key(set, id);

	for (const struct list *link = after ? after->key_link.next
				       : key ? key->volumes.next
					     : NULL;
	     link && link != &key->volumes; link = link->next) {
		struct volume *const volume = CONTAINER_OF(link, struct volume, key_link);

		work_count(1);
		if (directory_has(volume))
			return volume;
	}
	return NULL;
}

void encryption_set_cipher(struct volume_set *set, const struct uuid *id, struct cipher *cipher)
{
	struct shared_key *const key = *find_key(set, id);

	if (key)
		set_cipher(key, cipher);
}

static int run_blocks(const struct volume *volume, enum cipher_direction direction,
		      uint64_t address, uint64_t blocks, uint8_t *data)
{
	if (!volume->key->cipher)
		return -ENOKEY;
	cipher_run_blocks(volume->key->cipher, direction, address, blocks, data);
	return 0;
}

int encryption_seal_blocks(const struct volume *volume, uint64_t address, uint64_t blocks,
			   uint8_t *data)
{
	return run_blocks(volume, CIPHER_SEAL, address, blocks, data);
}

int encryption_open_blocks(const struct volume *volume, uint64_t address, uint64_t blocks,
			   uint8_t *data)
{
	return run_blocks(volume, CIPHER_OPEN, address, blocks, data);
}

static int run_frame(const struct volume *volume, enum cipher_direction direction, uint64_t address,
		     uint32_t blocks, uint8_t *data, size_t bytes)
{
	if (!volume->key->cipher)
		return -ENOKEY;
	cipher_run_frame(volume->key->cipher, direction, address, blocks, data, bytes);
	return 0;
}

int encryption_seal_frame(const struct volume *volume, uint64_t address, uint32_t blocks,
			  uint8_t *data, size_t bytes)
{
	return run_frame(volume, CIPHER_SEAL, address, blocks, data, bytes);
}

int encryption_open_frame(const struct volume *volume, uint64_t address, uint32_t blocks,
			  uint8_t *data, size_t bytes)
{
	return run_frame(volume, CIPHER_OPEN, address, blocks, data, bytes);
}

struct sealed_blocks *sealed_init(struct sealed_blocks *sealed, uint64_t address, uint64_t blocks)
{
	ASSERT(blocks <= SEALED_MOST_BLOCKS);
	sealed->address = address;
	sealed->blocks = blocks;
	memset(sealed->bits, 0, divide_up(blocks, WORD_BITS) * sizeof(sealed->bits[0]));
	return sealed;
}

void sealed_note(struct sealed_blocks *sealed, uint64_t address, uint64_t blocks)
{
	for (uint64_t i = address - sealed->address; blocks; i++, blocks--)
		sealed->bits[i / WORD_BITS] |= UINT64_C(1) << i % WORD_BITS;
}

static bool is_noted(const struct sealed_blocks *sealed, uint64_t index)
{
	return index < sealed->blocks && sealed->bits[index / WORD_BITS] >> index % WORD_BITS & 1;
}

int encryption_open_noted(const struct volume *volume, const struct sealed_blocks *sealed,
			  uint8_t *buffer)
{
	int result = 0;

	for (uint64_t first = 0, end = 0; first < sealed->blocks && !result; first = ++end) {
		while (is_noted(sealed, end))
			end++;
		if (end > first)
			result = encryption_open_blocks(volume, sealed->address + first,
							end - first, buffer + first * BLOCK_BYTES);
	}
	return result;
}
