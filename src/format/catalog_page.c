#include "format/catalog_page.h"

#define FLAG_BYTES 1
#define FIGURE_BYTES 5
#define LIST_LENGTH_BYTES 2

uint32_t catalog_record_bytes(const struct volume_description *volume)
{
	if (!volume)
		return LAYER_DESCRIPTION_BYTES + FLAG_BYTES;
	return LAYER_DESCRIPTION_BYTES + FLAG_BYTES + VOLUME_DESCRIPTION_BYTES + 2 * FIGURE_BYTES +
	       LIST_LENGTH_BYTES + volume->extensions.bytes;
}

/* With one added, so that 0 is CATALOG_FIGURE_UNKNOWN. */
static void code_figure(struct codec *codec, uint64_t *blocks)
{
	*blocks = codec_number(codec, *blocks + 1, FIGURE_BYTES) - 1;
}

void catalog_record_code(struct codec *codec, struct catalog_record *record)
{
	layer_description_code(codec, &record->layer);
	CODEC_FIELD(codec, record->has_volume, FLAG_BYTES);
	if (!record->has_volume)
		return;
	volume_description_code(codec, &record->volume);
	code_figure(codec, &record->referenced_blocks);
	code_figure(codec, &record->exclusive_blocks);
	extensions_code(codec, &record->volume.extensions);
	codec_require(codec, record->volume.layer == record->layer.id);
}

static uint32_t code_count(struct codec *codec, uint32_t count, uint32_t most)
{
	CODEC_FIELD(codec, count, CATALOG_COUNT_BYTES);
	return codec_require(codec, count && count <= most) ? count : 0;
}

uint32_t catalog_page_code_count(struct codec *codec, uint32_t records)
{
	return code_count(codec, records, CATALOG_PAGE_BYTES / catalog_record_bytes(NULL));
}

uint32_t catalog_index_code_count(struct codec *codec, uint32_t pages)
{
	return code_count(codec, pages, CATALOG_INDEX_PAGES);
}

location_t catalog_index_code_location(struct codec *codec, location_t location)
{
	CODEC_FIELD(codec, location, LOCATION_BYTES);
	codec_require(codec, location_is_data(location));
	return location;
}
