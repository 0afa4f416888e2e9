#include "pool/recovery/load.h"

#include "pool/extensions.h"
#include "pool/logbook/pages.h"
#include "pool/recovery/catalog_pages.h"
#include "runtime/platform.h"
#include "segment/read/fetch.h"

#define TABLE_BATCH_PAGES 64

static int read_run(struct store *store, const struct manifest_run *run, uint8_t *payloads)
{
	uint8_t *const buffer = wait_allocate_blocks(run->blocks);
	const int result = fetch_by_shape(store, &run->shape, run->position, run->blocks, buffer);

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
		wait_for_memory();
		result = 0;
	}
	platform_free(payloads);
	return result;
}

static int load_page(struct store *store, uint32_t number, const uint8_t *block)
{
	struct segment_description descriptions[TABLE_PAGE_SEGMENTS];
	int result = table_page_decode(descriptions, block);

	for (uint32_t i = 0; i < TABLE_PAGE_SEGMENTS && !result; i++) {
		const struct shape *const shape = &descriptions[i].shape;

		if (!shape->id)
			continue;
		if (shape->id != number * TABLE_PAGE_SEGMENTS + i ||
		    shape->placement.role == SEGMENT_METADATA)
			return -EBADMSG;
		result = segment_load(store, &descriptions[i]);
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
		const struct fetch fetch = { .segment = table_segment(store,
								      location_segment(location)),
					     .position = location_position(location),
					     .blocks = 1,
					     .buffer = buffer + i * BLOCK_BYTES };

		if (fetch.segment && fetch.position < segment_length(fetch.segment))
			fetch_add(&batch, &fetch);
		else if (location != LOCATION_HOLE)
			result = -EBADMSG;
	}
	result = fetch_finish(&batch) ?: result;
	for (uint32_t i = 0; i < count && !result; i++) {
		if (locations[first + i] != LOCATION_HOLE)
			result = load_page(store, first + i, buffer + i * BLOCK_BYTES);
		table_place_page(store, first + i, locations[first + i]);
	}
	return result;
}

static int load_table(struct store *store, const struct manifest *manifest)
{
	const uint32_t pages = manifest->counts.table_pages;
	uint8_t *const buffer = wait_allocate_blocks(min_u32(pages, TABLE_BATCH_PAGES));
	int result = 0;

	while (table_reserve(store, pages * TABLE_PAGE_SEGMENTS))
		wait_for_memory();
	for (uint32_t i = 0; i < manifest->counts.metadata_segments && !result; i++)
		result = segment_load(store, &manifest->metadata_segments[i]);
	for (uint32_t first = 0; first < pages && !result; first += TABLE_BATCH_PAGES)
		result = load_table_pages(store, manifest->table_pages, first,
					  min_u32(TABLE_BATCH_PAGES, pages - first), buffer);
	platform_free(buffer);
	return result;
}

static int load_unpaged(struct volume_set *set, const struct manifest *manifest)
{
	int result = layer_load_all(set, manifest->layers, manifest->counts.layers);

	for (uint32_t i = 0; i < manifest->counts.volumes && !result; i++)
		result = volume_load(set, &manifest->volumes[i]);
	return result;
}

int load_catalog(struct pool *pool, const struct manifest *manifest)
{
	struct volume_set *const set = &pool->set;
	const int result = manifest->counts.catalog_indexes ? catalog_pages_load(pool, manifest)
							    : load_unpaged(set, manifest);

	if (result)
		return result;
	volume_set_skip_to(set, manifest->next_id);
	objects_load(volume_set_objects(set), manifest->object_ranges,
		     manifest->counts.object_ranges, manifest->hints, manifest->counts.hint_bytes);
	for (size_t i = 1; i < layer_count(set); i++, wait_pace(1))
		if (!layer_volume(layer_at(set, i)))
			layer_reconsider(set, layer_at(set, i));
	return 0;
}

int load_checkpoint(struct pool *pool, struct manifest *manifest)
{
	struct store *const store = &pool->store;

	*manifest = (struct manifest){ 0 };

	const int result = read_manifest(pool, manifest) ?: load_table(store, manifest);

	if (result)
		return result;
	table_skip_to(store, manifest->next_serial, manifest->next_sequence);
	table_note_checkpointed(store, manifest->next_serial);
	pool->clean = manifest->clean;
	return load_catalog(pool, manifest) ?: pool_load_extensions(pool, manifest) ?: logbook_load(pool, manifest);
}
