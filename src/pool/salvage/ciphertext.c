#include "pool/salvage/ciphertext.h"

#include "pool/admin/create.h"
#include "pool/keys.h"
#include "runtime/platform.h"
#include "volume/read.h"
#include "volume/view.h"

#define SAMPLE_BLOCKS 64
#define MOST_SAMPLED_BLOCKS 16384

/* A block of ciphertext has each byte some 16 times, and one in 10^16 has any this often. */
#define TELLING_REPEATS 64

void ciphertext_presume(const struct pool *pool, struct volume_description *description)
{
	static const struct feature encryption = FEATURE_ENCRYPTION;
	const struct uuid id = create_uuid();

	if (feature_list_find(&pool->features, &encryption) >= 0)
		wrapped_key_store_lost(&description->extensions, &id);
}

static bool is_no_noise(const uint8_t *block)
{
	uint8_t repeats[UINT8_MAX + 1] = { 0 };

	for (size_t i = 0; i < BLOCK_BYTES; i++)
		if (++repeats[block[i]] == TELLING_REPEATS)
			return true;
	return false;
}

static bool shows_plaintext(struct volume *volume, uint8_t *buffer)
{
	struct volume_set *const set = volume_set_of(volume);
	struct layer *const top = volume_layer(volume);
	struct extent extent;
	uint64_t sampled = 0;

	for (uint64_t address = 0; address < MAX_VOLUME_BLOCKS && sampled < MOST_SAMPLED_BLOCKS;
	     address += extent.blocks) {
		wait_pace(1);
		if (view_lookup_once(set, &top, address, MAX_VOLUME_BLOCKS - address, &extent))
			return false;
		if (!location_is_data(extent.location))
			continue;
		extent.blocks = min_u64(extent.blocks, SAMPLE_BLOCKS);
		sampled += extent.blocks;

		const int result = read_blocks(set, &top, address, extent.blocks, buffer);

		/* A frame says whether it is sealed. */
		if (location_is_frame(extent.location) && result != -EIO)
			return !result;
		for (uint64_t i = 0; !result && i < extent.blocks; i++)
			if (is_no_noise(buffer + i * BLOCK_BYTES))
				return true;
	}
	return false;
}

void ciphertext_review(struct pool *pool)
{
	uint8_t *const buffer = wait_allocate_blocks(SAMPLE_BLOCKS);

	for (uint32_t i = 0; i < volume_count(&pool->set); i++) {
		struct volume *const volume = volume_at(&pool->set, i);

		if (pool_volume_lost_its_key(volume) && shows_plaintext(volume, buffer))
			pool_drop_lost_key(pool, *pool_volume_key_id(volume));
	}
	platform_free(buffer);
}
