#include "format/catalog.h"

#include "format/page.h"

void volume_description_code(struct codec *codec, struct volume_description *volume)
{
	codec_uuid(codec, &volume->uuid);
	codec_name(codec, volume->name, NAME_BYTES);
	CODEC_FIELD(codec, volume->size_bytes, 8);
	CODEC_FIELD(codec, volume->sector_bytes, 2);
	CODEC_FIELD(codec, volume->layer, 4);
	CODEC_FIELD(codec, volume->group, 1);
	codec_parity(codec, &volume->parity);
	CODEC_FIELD(codec, volume->affinity, 4);
	codec_name(codec, volume->affinity_name, NAME_BYTES);
	codec_require(codec, volume->name[0] && volume->layer != NOTES_LAYER &&
				     volume->group != CACHE_GROUP && volume->group < MAX_GROUPS);
	codec_require(codec, (volume->sector_bytes == 512 || volume->sector_bytes == BLOCK_BYTES) &&
				     volume->size_bytes % volume->sector_bytes == 0 &&
				     volume->size_bytes <= MAX_VOLUME_BLOCKS * BLOCK_BYTES);
}

void layer_description_code(struct codec *codec, struct layer_description *layer)
{
	struct map_description *const map = &layer->map;

	CODEC_FIELD(codec, layer->id, 4);
	CODEC_FIELD(codec, layer->group, 1);
	codec_parity(codec, &layer->parity);
	CODEC_FIELD(codec, layer->affinity, 4);
	CODEC_FIELD(codec, layer->converting, 1);
	CODEC_FIELD(codec, map->root, LOCATION_BYTES);
	CODEC_FIELD(codec, map->root_level, 1);
	CODEC_FIELD(codec, map->pages, 5);
	CODEC_FIELD(codec, map->extents, 5);
	for (uint32_t i = 0; i < MAX_GROUPS; i++)
		CODEC_FIELD(codec, map->blocks_by_group[i], 5);
	codec_require(codec, layer->group < MAX_GROUPS && map->root_level <= PAGE_MAX_LEVEL);
	codec_require(codec,
		      map->root == LOCATION_HOLE ? !map->root_level : location_is_data(map->root));
}

void note_encode(const struct volume_description *volume, void *block)
{
	struct volume_description copy = *volume;
	struct codec codec = block_writer(block);

	volume_description_code(&codec, &copy);
	ASSERT(!codec.failed);
}

int note_decode(struct volume_description *volume, const void *block)
{
	struct codec codec = block_reader(block);

	*volume = (struct volume_description){ 0 };
	volume_description_code(&codec, volume);
	return codec_result(&codec);
}

void volume_full_name(const struct volume_description *volume, char name[FULL_NAME_BYTES])
{
	memcpy(name, volume->name, NAME_BYTES);
}
