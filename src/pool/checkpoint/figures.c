#include "pool/checkpoint/figures.h"

#include "space/space.h"
#include "volume/usage.h"

#define BLOCKS_BYTES 5
#define VALUE_BYTES (8 + 2 * BLOCKS_BYTES)

struct figures {
	/* Of the manifest. A build that does not know the record would carry it on, out of date. */
	uint64_t next_sequence;
	struct usage usage;
};

/* With one added, so that 0 is USAGE_UNKNOWN. */
static void code_blocks(struct codec *codec, uint64_t *blocks)
{
	*blocks = codec_number(codec, *blocks + 1, BLOCKS_BYTES) - 1;
}

static int code_figures(struct codec codec, struct figures *figures)
{
	CODEC_FIELD(&codec, figures->next_sequence, 8);
	code_blocks(&codec, &figures->usage.referenced_blocks);
	code_blocks(&codec, &figures->usage.exclusive_blocks);
	return codec_result(&codec);
}

/* They get a quarter of what a checkpoint may take, which only very small zones make too little. */
static bool has_room(const struct pool *pool)
{
	const struct manifest_counts counts = {
		.extension_lists = volume_count(&pool->set),
		.extension_bytes = volume_count(&pool->set) * (EXTENSION_HEAD_BYTES + VALUE_BYTES)
	};

	return manifest_most_bytes(&counts) <=
	       (size_t)space_checkpoint_pages(&pool->store) * BLOCK_PAYLOAD_BYTES / 4;
}

void figures_list(const struct pool *pool, struct manifest_counts *counts,
		  struct owned_extensions *lists)
{
	const uint32_t count = has_room(pool) ? pool_count_unpaged_volumes(pool) : 0;
	uint32_t listed = 0; /* the volumes' own lists come first, and in their order */

	for (uint32_t i = 0; i < count; i++) {
		const struct volume *const volume = volume_at(&pool->set, i);
		const struct volume_description *const description = volume_description(volume);
		const uint32_t own_bytes = description->extensions.bytes;
		struct figures figures = { table_next_sequence(&pool->store), usage_save(volume) };
		uint8_t value[VALUE_BYTES];

		listed += own_bytes != 0;
		if ((figures.usage.referenced_blocks == USAGE_UNKNOWN &&
		     figures.usage.exclusive_blocks == USAGE_UNKNOWN) ||
		    own_bytes + EXTENSION_HEAD_BYTES + VALUE_BYTES > EXTENSIONS_MOST_BYTES)
			continue;

		const uint32_t index = own_bytes ? listed - 1 : counts->extension_lists++;

		counts->extension_bytes += EXTENSION_HEAD_BYTES + VALUE_BYTES;
		if (!lists)
			continue;
		lists[index].owner =
			(struct extension_owner){ EXTENSION_OF_VOLUME, description->id };
		code_figures(codec_writer(value, sizeof(value)), &figures);
		extensions_set(&lists[index].list,
			       (struct extension){ EXTENSION_USAGE, sizeof(value), value });
	}
}

void figures_load(struct pool *pool, const struct manifest *manifest)
{
	for (uint32_t i = 0; i < pool_count_unpaged_volumes(pool); i++) {
		struct volume *const volume = volume_at(&pool->set, i);
		struct extensions list = volume_description(volume)->extensions;
		const struct extension record = extensions_find(&list, EXTENSION_USAGE);
		struct figures figures = { 0 };

		if (!record.value)
			continue;
		if (!code_figures(codec_reader(record.value, record.bytes), &figures) &&
		    figures.next_sequence == manifest->next_sequence)
			usage_restore(volume, &figures.usage);
		extensions_set(&list, (struct extension){ .tag = EXTENSION_USAGE });
		volume_set_extensions(volume, &list);
	}
}
