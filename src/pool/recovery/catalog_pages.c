#include "pool/recovery/catalog_pages.h"

#include "runtime/platform.h"
#include "runtime/sort.h"
#include "segment/read/fetch.h"
#include "volume/catalog/records.h"

#define READS_AT_ONCE 32
#define DECODING_STEPS 16

/* A record, which stays encoded until its turn comes. */
struct found {
	uint32_t layer, volume; /* their ids; the second is 0 if there is none */
	uint32_t bytes;
	const uint8_t *at;
	struct catalog_page *page;
};

/* The pages of one index. */
struct batch {
	struct store *store;
	uint32_t count, next;
	int result;
	location_t locations[CATALOG_INDEX_PAGES];
	uint8_t *blocks;
};

struct loading {
	struct pool *pool;
	struct batch *batches;
	struct found *records;
	size_t count, capacity;
};

static void read_pages(void *context, uint32_t unused)
{
	struct batch *const batch = context;

	(void)unused;
	while (batch->next < batch->count && !batch->result) {
		const size_t page = batch->next++;
		const int result =
			fetch_metadata(batch->store, batch->locations[page], BLOCK_CATALOG_PAGE,
				       batch->blocks + page * BLOCK_BYTES);

		batch->result = batch->result ?: result;
	}
}

static int read_batch(struct store *store, location_t location, struct batch *batch)
{
	_Alignas(BLOCK_BYTES) uint8_t block[BLOCK_BYTES];

	if (fetch_metadata(store, location, BLOCK_CATALOG_INDEX, block))
		return -EIO;

	struct codec codec = block_reader(block);

	batch->store = store;
	batch->count = catalog_index_code_count(&codec, 0);
	for (uint32_t i = 0; i < batch->count; i++)
		batch->locations[i] = catalog_index_code_location(&codec, LOCATION_HOLE);
	if (codec.failed)
		return -EBADMSG;
	batch->blocks = wait_allocate_blocks(batch->count);
	wait_each(read_pages, batch, min_u32(batch->count, READS_AT_ONCE));
	return batch->result;
}

static int list_records(struct loading *loading, struct catalog_page *page, const uint8_t *block)
{
	struct codec codec = block_reader(block);
	const uint32_t count = catalog_page_code_count(&codec, 0);
	struct catalog_record record = { 0 };

	loading->records = wait_grow(loading->records, &loading->capacity, loading->count + count,
				     sizeof(struct found));
	for (uint32_t i = 0; i < count && !codec.failed; i++) {
		const size_t start = codec.used;

		catalog_record_code(&codec, &record);
		loading->records[loading->count++] =
			(struct found){ record.layer.id, record.has_volume ? record.volume.id : 0,
					(uint32_t)(codec.used - start), codec.at + start, page };
		wait_pace(DECODING_STEPS);
	}
	return codec_result(&codec);
}

static int read_index(struct loading *loading, location_t location, struct batch *batch)
{
	struct volume_set *const set = &loading->pool->set;
	int result = read_batch(&loading->pool->store, location, batch);

	if (result)
		return result;

	struct catalog_index *const index = wait_allocate(sizeof(*index));

	catalog_adopt_index(set, index, location);
	for (size_t i = 0; i < batch->count && !result; i++) {
		struct catalog_page *const page = wait_allocate(sizeof(*page));

		catalog_adopt_page(set, index, page, batch->locations[i]);
		result = list_records(loading, page, batch->blocks + i * BLOCK_BYTES);
	}
	return result;
}

static void decode(const struct found *found, struct catalog_record *record)
{
	struct codec codec = codec_reader(found->at, found->bytes);

	*record = (struct catalog_record){ 0 };
	catalog_record_code(&codec, record);
	wait_pace(DECODING_STEPS);
}

static uint64_t layer_key(const void *found)
{
	return ((const struct found *)found)->layer;
}

static uint64_t volume_key(const void *found)
{
	return ((const struct found *)found)->volume;
}

static int load_layers(struct loading *loading, uint32_t next_id)
{
	struct layer_description *const layers = wait_allocate(loading->count * sizeof(*layers));
	struct catalog_record record;
	int result = 0;

	sort_by_key(loading->records, loading->count, sizeof(struct found), layer_key);
	for (size_t i = 0; i < loading->count && !result; i++) {
		decode(&loading->records[i], &record);
		layers[i] = record.layer;
		if (layers[i].id >= next_id || (i && layers[i].id == layers[i - 1].id))
			result = -EBADMSG;
	}
	result = result ?: layer_load_all(&loading->pool->set, layers, (uint32_t)loading->count);
	platform_free(layers);
	return result;
}

static int load_volumes(struct loading *loading)
{
	struct volume_set *const set = &loading->pool->set;
	struct catalog_record record;

	sort_by_key(loading->records, loading->count, sizeof(struct found), volume_key);
	for (size_t i = 0; i < loading->count; i++) {
		decode(&loading->records[i], &record);
		if (record.has_volume && volume_load(set, &record.volume))
			return -EBADMSG;
		catalog_adopt_layer(layer_find(set, record.layer.id), loading->records[i].page,
				    &record);
	}
	return 0;
}

int catalog_pages_load(struct pool *pool, const struct manifest *manifest)
{
	const uint32_t count = manifest->counts.catalog_indexes;
	struct loading loading = { .pool = pool,
				   .batches = wait_allocate(count * sizeof(struct batch)) };
	int result = 0;

	for (uint32_t i = 0; i < count && !result; i++)
		result = read_index(&loading, manifest->catalog_indexes[i], &loading.batches[i]);
	result = result ?: load_layers(&loading, manifest->next_id) ?: load_volumes(&loading);
	if (!result)
		catalog_begin_paging(&pool->set);
	for (uint32_t i = 0; i < count; i++)
		platform_free(loading.batches[i].blocks);
	platform_free(loading.batches);
	platform_free(loading.records);
	return result;
}
