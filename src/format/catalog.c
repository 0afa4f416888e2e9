#include "format/catalog.h"

#include <stdio.h>

#include "format/page.h"

#define NOTE_FIXED_BYTES (VOLUME_DESCRIPTION_BYTES + 5)
#define SPAN_BYTES 12

static void code_handling(struct codec *codec, struct handling *handling)
{
	CODEC_FIELD(codec, handling->mode, 1);
	CODEC_FIELD(codec, handling->policy, 1);
	CODEC_FIELD(codec, handling->cold_group, 1);
	CODEC_FIELD(codec, handling->cold_parity.data, 1);
	CODEC_FIELD(codec, handling->cold_parity.redundancy, 1);
	CODEC_FIELD(codec, handling->cold_after_seconds, 4);
	codec_require(codec,
		      handling->mode < VOLUME_MODES && handling->cold_group < MAX_GROUPS &&
			      (!handling->cold_group || parity_valid(handling->cold_parity)));
}

void volume_description_code(struct codec *codec, struct volume_description *volume)
{
	CODEC_FIELD(codec, volume->id, 4);
	codec_uuid(codec, &volume->uuid);
	codec_name(codec, volume->name, NAME_BYTES);
	codec_name(codec, volume->snapshot, NAME_BYTES);
	CODEC_FIELD(codec, volume->created, 8);
	CODEC_FIELD(codec, volume->size_bytes, 8);
	CODEC_FIELD(codec, volume->sector_bytes, 2);
	CODEC_FIELD(codec, volume->layer, 4);
	CODEC_FIELD(codec, volume->group, 1);
	codec_parity(codec, &volume->parity);
	CODEC_FIELD(codec, volume->affinity, 4);
	codec_name(codec, volume->affinity_name, NAME_BYTES);
	code_handling(codec, &volume->handling);
	CODEC_FIELD(codec, volume->reserved, 1);
	CODEC_FIELD(codec, volume->note_stale, 1);
	codec_require(codec, volume->name[0] && volume->layer != NOTES_LAYER &&
				     volume->group != CACHE_GROUP && volume->group < MAX_GROUPS);
	codec_require(codec, (volume->sector_bytes == 512 || volume->sector_bytes == BLOCK_BYTES) &&
				     volume->size_bytes % volume->sector_bytes == 0 &&
				     volume->size_bytes <= MAX_VOLUME_BLOCKS * BLOCK_BYTES);
}

bool map_counts_frames(const struct map_description *map)
{
	bool any = map->overhang_bytes;

	for (uint32_t i = 0; i < MAX_GROUPS; i++)
		any |= map->saved_bytes_by_group[i] != 0;
	return any;
}

static void code_layer_flags(struct codec *codec, struct layer_description *layer)
{
	enum {
		CONVERTING = 1,
		FRAMES = 2
	};
	struct map_description *const map = &layer->map;
	uint32_t flags = codec->writing ? (layer->converting ? CONVERTING : 0) |
						  (map_counts_frames(map) ? FRAMES : 0)
					: 0;

	CODEC_FIELD(codec, flags, 1);
	layer->converting = flags & CONVERTING;
	for (uint32_t i = 0; i < MAX_GROUPS; i++)
		map->saved_bytes_by_group[i] =
			flags & FRAMES ? (int64_t)codec_number(
						 codec, (uint64_t)map->saved_bytes_by_group[i], 8)
				       : 0;
	map->overhang_bytes = flags & FRAMES ? codec_number(codec, map->overhang_bytes, 8) : 0;
}

void layer_description_code(struct codec *codec, struct layer_description *layer)
{
	struct map_description *const map = &layer->map;

	CODEC_FIELD(codec, layer->id, 4);
	CODEC_FIELD(codec, layer->branch, 4);
	CODEC_FIELD(codec, layer->end_sequence, 8);
	CODEC_FIELD(codec, layer->parent, 4);
	CODEC_FIELD(codec, layer->merge_target, 4);
	CODEC_FIELD(codec, layer->group, 1);
	codec_parity(codec, &layer->parity);
	CODEC_FIELD(codec, layer->affinity, 4);
	code_handling(codec, &layer->handling);
	code_layer_flags(codec, layer);
	CODEC_FIELD(codec, map->root, LOCATION_BYTES);
	CODEC_FIELD(codec, map->root_level, 1);
	CODEC_FIELD(codec, map->pages, 5);
	CODEC_FIELD(codec, map->extents, 5);
	for (uint32_t i = 0; i < MAX_GROUPS; i++)
		CODEC_FIELD(codec, map->blocks_by_group[i], 5);
	codec_require(codec, layer->branch <= layer->id &&
				     (!layer->parent || layer->parent < layer->id) &&
				     (!layer->merge_target || layer->merge_target > layer->id));
	codec_require(codec, layer->group < MAX_GROUPS && map->root_level <= PAGE_MAX_LEVEL);
	codec_require(codec,
		      map->root == LOCATION_HOLE ? !map->root_level : location_is_data(map->root));
}

void object_range_code(struct codec *codec, struct object_range *range)
{
	CODEC_FIELD(codec, range->volume, 4);
	CODEC_FIELD(codec, range->object, 4);
	CODEC_FIELD(codec, range->address, 5);
	CODEC_FIELD(codec, range->blocks, 5);
	CODEC_FIELD(codec, range->object_blocks, 5);
	CODEC_FIELD(codec, range->lifetime, 1);
	codec_require(codec, range->object && range->blocks &&
				     range->blocks <= range->object_blocks &&
				     range->address + range->blocks <= MAX_VOLUME_BLOCKS &&
				     range->lifetime <= LIFETIME_LONG);
}

static int code_note(struct codec codec, struct note *note)
{
	volume_description_code(&codec, &note->volume);
	CODEC_FIELD(&codec, note->cut_short, 1);
	CODEC_FIELD(&codec, note->span_count, 2);
	codec_require(&codec, note->span_count > 0 && note->span_count <= NOTE_MAX_SPANS);
	for (uint32_t i = 0; i < note->span_count && !codec.failed; i++) {
		struct span *const span = &note->spans[i];

		CODEC_FIELD(&codec, span->branch, 4);
		CODEC_FIELD(&codec, span->end_sequence, 8);
		codec_require(&codec, span->branch && span->branch < UINT32_MAX &&
					      span->end_sequence &&
					      (!i || span->branch < span[-1].branch));
	}
	extensions_code(&codec, &note->volume.extensions);
	return codec_result(&codec);
}

uint32_t note_most_spans(const struct volume_description *volume)
{
	const uint32_t room = BLOCK_PAYLOAD_BYTES - NOTE_FIXED_BYTES - volume->extensions.bytes;

	return min_u32(NOTE_MAX_SPANS, room / SPAN_BYTES);
}

void note_encode(struct note *note, void *block)
{
	ASSERT(code_note(block_writer(block), note) == 0);
}

int note_decode(struct note *note, const void *block)
{
	*note = (struct note){ 0 };
	return code_note(block_reader(block), note);
}

void volume_full_name(const struct volume_description *volume, char name[FULL_NAME_BYTES])
{
	snprintf(name, FULL_NAME_BYTES, "%s%s%s", volume->name,
		 volume_is_snapshot(volume) ? "@" : "", volume->snapshot);
}
