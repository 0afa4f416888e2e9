#include "volume/catalog/records.h"

#include "volume/usage.h"

#define RECORD_STEPS 4

_Static_assert(USAGE_UNKNOWN == CATALOG_FIGURE_UNKNOWN, "figures are stored as they are given");

/* One that is still being made is in no checkpoint. */
static const struct volume *listed_volume(const struct layer *layer)
{
	return layer->volume && directory_has(layer->volume) ? layer->volume : NULL;
}

static uint32_t record_bytes(const struct layer *layer)
{
	return catalog_record_bytes(listed_volume(layer) ? &layer->volume->description : NULL) +
	       (map_counts_frames(map_description(&layer->map)) ? LAYER_FRAMES_BYTES : 0);
}

/* What a layer holds alone depends on what its children hide. */
static bool outdates_parent(const struct layer *layer)
{
	return layer->parent && layer->parent->entry.has_exclusive &&
	       map_changed_at(&layer->map) > layer->parent->entry.saved_at;
}

int catalog_prepare(struct volume_set *set, uint32_t most_outdated)
{
	struct catalog *const catalog = &set->catalog;

	if (!catalog->paged)
		return 0;
	for (struct map *map = NULL; (map = map_set_next_touched(&set->maps, map));) {
		struct layer *const layer = CONTAINER_OF(map, struct layer, map);

		if (catalog_lodge(layer, record_bytes(layer)))
			return -ENOMEM;
		if (outdates_parent(layer))
			layer_touch(layer->parent);
	}
	catalog_dirty_outdated(set, most_outdated);
	return (int)catalog->dirty_count;
}

static void describe(const struct layer *layer, struct catalog_record *record)
{
	record->layer = layer_describe(layer);
	record->has_volume = listed_volume(layer) != NULL;
	if (!record->has_volume)
		return;

	const struct usage usage = usage_save(layer->volume);

	record->volume = layer->volume->description;
	record->referenced_blocks = usage.referenced_blocks;
	record->exclusive_blocks = usage.exclusive_blocks;
}

/* Of all but what catalog_outdate() is for. */
static uint32_t checksum(struct catalog_record record)
{
	uint8_t bytes[BLOCK_BYTES];
	struct codec codec = codec_writer(bytes, sizeof(bytes));

	record.layer.converting = record.volume.note_stale = false;
	record.referenced_blocks = record.exclusive_blocks = 0;
	catalog_record_code(&codec, &record);
	return block_checksum_bytes(bytes, codec.used);
}

static void note_saved(struct layer *layer, const struct catalog_record *record)
{
	struct catalog_entry *const entry = &layer->entry;

	entry->checksum = checksum(*record);
	entry->converting = record->layer.converting;
	entry->note_stale = record->has_volume && record->volume.note_stale;
	entry->has_exclusive = record->has_volume && record->exclusive_blocks != USAGE_UNKNOWN;
	entry->saved_at = map_set_clock(&layer->set->maps);
}

static void encode_page(struct catalog_page *page, struct codec *codec)
{
	struct catalog_record record = { 0 };

	catalog_page_code_count(codec, page->block.count);
	list_for_each(link, &page->block.members) {
		struct layer *const layer = CONTAINER_OF(link, struct layer, entry.link);

		describe(layer, &record);
		catalog_record_code(codec, &record);
		note_saved(layer, &record);
	}
	page->outdated = false;
	work_count(RECORD_STEPS * (uint64_t)page->block.count);
}

static void encode_index(const struct catalog_block *index, struct codec *codec)
{
	catalog_index_code_count(codec, index->count);
	list_for_each(link, &index->members)
		catalog_index_code_location(
			codec,
			CONTAINER_OF(link, struct catalog_page, sibling_link)->block.location);
}

static void freeze_all(struct catalog *catalog, enum block_type type, catalog_place_fn *place,
		       void *context)
{
	list_for_each_safe(link, &catalog->dirty) {
		struct catalog_block *const block = CONTAINER_OF(link, struct catalog_block, link);
		uint8_t *buffer;

		if (type == BLOCK_CATALOG_PAGE && !block->index)
			continue;
		block->location = place(context, type, &buffer);

		struct codec codec = block_writer(buffer);

		if (block->index)
			encode_page(CONTAINER_OF(block, struct catalog_page, block), &codec);
		else
			encode_index(block, &codec);
		ASSERT(!codec.failed);
		list_remove(link);
		list_append(&catalog->frozen, link);
		catalog->dirty_count--;
	}
}

void catalog_freeze(struct volume_set *set, catalog_place_fn *place, void *context)
{
	freeze_all(&set->catalog, BLOCK_CATALOG_PAGE, place, context);
	freeze_all(&set->catalog, BLOCK_CATALOG_INDEX, place, context);
}

void catalog_adopt_layer(struct layer *layer, struct catalog_page *page,
			 const struct catalog_record *record)
{
	if (layer->volume)
		usage_restore(layer->volume,
			      &(struct usage){ .referenced_blocks = record->referenced_blocks,
					       .exclusive_blocks = record->exclusive_blocks });
	catalog_enter(layer, page, record_bytes(layer));
	note_saved(layer, record);
	map_untouch(&layer->map);
}

static bool is_saved(const struct layer *layer)
{
	const struct catalog_entry *const entry = &layer->entry;
	struct catalog_record record = { 0 };

	if (!entry->page)
		return false;
	describe(layer, &record);
	if (record.layer.converting > entry->converting ||
	    record.volume.note_stale > entry->note_stale)
		return false;
	return checksum(record) == entry->checksum;
}

const struct layer *catalog_find_unsaved(const struct volume_set *set)
{
	for (size_t i = 0; i < set->layer_count && set->catalog.paged; i++)
		if (!map_is_touched(&set->layers[i]->map) && !is_saved(set->layers[i]))
			return set->layers[i];
	return NULL;
}
