#include "pool/load.h"

#include "runtime/platform.h"
#include "segment/fetch.h"

#define TABLE_BATCH_PAGES 64

static int read_run(struct store *store, const struct manifest_run *run, uint8_t *payloads)
{
	struct segment segment = { .shape = run->shape };
	uint8_t *const buffer = wait_allocate_blocks(run->blocks);
	const struct fetch fetch = { .segment = &segment,
				     .position = run->position,
				     .blocks = run->blocks,
				     .buffer = buffer,
				     .probing = true };
	const int result = fetch_run(store, &fetch);

	for (size_t i = 0; i < run->blocks && !result; i++)
		memcpy(payloads + i * BLOCK_PAYLOAD_BYTES,
		       buffer + i * BLOCK_BYTES + BLOCK_FRAME_BYTES, BLOCK_PAYLOAD_BYTES);
	platform_free(buffer);
	return result;
}

static int read_manifest(struct pool *pool, struct manifest *manifest)
{
	const struct root *const root = &pool->root;
	size_t bytes = 0, done = 0;
	int result = 0;

	for (uint32_t i = 0; i < root->run_count; i++) {
		if (!segment_shape_fits(&pool->store, &root->runs[i].shape))
			return -EBADMSG;
		bytes += root->runs[i].blocks * BLOCK_PAYLOAD_BYTES;
	}
	if (bytes > 64 * MIB)
		return -EBADMSG;

	uint8_t *const payloads = wait_allocate(bytes);

	for (uint32_t i = 0; i < root->run_count && !result; i++) {
		result = read_run(&pool->store, &root->runs[i], payloads + done);
		done += root->runs[i].blocks * BLOCK_PAYLOAD_BYTES;
	}
	while (!result && (result = manifest_decode(manifest, payloads, bytes)) == -ENOMEM) {
		manifest_free(manifest);
		wait_ns(MILLISECOND_NS);
		result = 0;
	}
	platform_free(payloads);
	return result;
}

static int restore_page(struct store *store, uint32_t number, const uint8_t *block)
{
	struct segment_description descriptions[TABLE_PAGE_SEGMENTS];
	int result = table_page_decode(descriptions, block);

	for (uint32_t i = 0; i < TABLE_PAGE_SEGMENTS && !result; i++) {
		const struct shape *const shape = &descriptions[i].shape;

		if (!shape->id)
			continue;
		if (shape->id != number * TABLE_PAGE_SEGMENTS + i ||
		    shape->placement.class == SEGMENT_METADATA)
			return -EBADMSG;
		result = segment_restore(store, &descriptions[i]);
	}
	return result;
}

static int load_table_pages(struct store *store, const location_t *locations, uint32_t first,
			    uint32_t count, uint8_t *buffer)
{
	struct fetch_batch batch;
	int result = 0;

	fetch_init(&batch, store);
	for (uint32_t i = 0; i < count && !result; i++) {
		const location_t location = locations[first + i];
		const struct fetch fetch = { .segment = store_segment(store,
								      location_segment(location)),
					     .position = location_position(location),
					     .blocks = 1,
					     .buffer = buffer + i * BLOCK_BYTES };

		if (fetch.segment && fetch.position < fetch.segment->state.length)
			fetch_add(&batch, &fetch);
		else if (location != LOCATION_HOLE)
			result = -EBADMSG;
	}
	result = fetch_finish(&batch) ?: result;
	for (uint32_t i = 0; i < count && !result; i++) {
		if (locations[first + i] != LOCATION_HOLE)
			result = restore_page(store, first + i, buffer + i * BLOCK_BYTES);
		store->table.pages[first + i] = (struct table_page){ locations[first + i], false };
	}
	return result;
}

static int load_table(struct store *store, const struct manifest *manifest)
{
	const uint32_t pages = manifest->counts.table_pages;
	uint8_t *const buffer = wait_allocate_blocks(min_u32(pages, TABLE_BATCH_PAGES));
	int result = 0;

	while (segment_table_reserve(store, pages * TABLE_PAGE_SEGMENTS))
		wait_ns(MILLISECOND_NS);
	for (uint32_t i = 0; i < manifest->counts.metadata_segments && !result; i++)
		result = segment_restore(store, &manifest->metadata_segments[i]);
	for (uint32_t first = 0; first < pages && !result; first += TABLE_BATCH_PAGES)
		result = load_table_pages(store, manifest->table_pages, first,
					  min_u32(TABLE_BATCH_PAGES, pages - first), buffer);
	platform_free(buffer);
	return result;
}

static int load_layers(struct volume_set *set, const struct manifest *manifest)
{
	for (uint32_t i = 0; i < manifest->counts.layers; i++) {
		const struct layer_description *const layer = &manifest->layers[i];

		if (layer->parent && !layer_find(set, layer->parent))
			return -EBADMSG;
		layer_add(set, layer);
	}
	for (uint32_t i = 0; i < manifest->counts.layers; i++) {
		const uint32_t heir = manifest->layers[i].heir;

		set->layers[i]->heir = heir ? layer_find(set, heir) : NULL;
		if (heir && !set->layers[i]->heir)
			return -EBADMSG;
	}
	return layer_find(set, NOTES_LAYER) ? 0 : -EBADMSG;
}

int load_catalog(struct pool *pool, const struct manifest *manifest)
{
	struct volume_set *const set = &pool->set;

	if (load_layers(set, manifest))
		return -EBADMSG;
	set->next_id = manifest->next_id;
	objects_load(&set->objects, manifest->object_ranges, manifest->counts.object_ranges);
	for (uint32_t i = 0; i < manifest->counts.volumes; i++) {
		const struct volume_description *const description = &manifest->volumes[i];
		struct layer *const layer = layer_find(set, description->layer);

		if (!layer || layer->volume || layer->heir)
			return -EBADMSG;

		struct volume *const volume = volume_make(set, description);

		volume_set_layer(volume, layer);
		volume_list(volume);
	}
	for (size_t i = 1; i < set->layer_count; i++)
		if (!set->layers[i]->volume)
			layer_reconsider(set, set->layers[i]);
	return 0;
}

int load_checkpoint(struct pool *pool, struct manifest *manifest)
{
	struct store *const store = &pool->store;

	*manifest = (struct manifest){ 0 };

	const int result = read_manifest(pool, manifest) ?: load_table(store, manifest);

	if (result)
		return result;
	store->next_serial = store->checkpointed_serial = manifest->next_serial;
	store->next_sequence = manifest->next_sequence;
	pool->clean = manifest->clean;
	return load_catalog(pool, manifest);
}
