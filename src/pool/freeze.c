#include "pool/freeze.h"

#include "runtime/platform.h"
#include "segment/allocate.h"

static bool is_metadata(const struct segment *segment)
{
	return segment->shape.placement.class == SEGMENT_METADATA;
}

static uint32_t count_dirty_table_pages(struct store *store)
{
	uint32_t count = 0;

	list_for_each(link, &store->dead) {
		const struct segment *const segment = CONTAINER_OF(link, struct segment, link);

		if (!is_metadata(segment))
			store->table.pages[segment->shape.id / TABLE_PAGE_SEGMENTS].dirty = true;
	}
	for (uint32_t page = 0; page < store->table.capacity / TABLE_PAGE_SEGMENTS; page++)
		count += store->table.pages[page].dirty;
	return count;
}

/* Counts that the manifest will not exceed, once `pages` more have been placed. */
static struct manifest_counts bound_counts(const struct pool *pool, uint32_t pages,
					   uint32_t *stretches)
{
	const struct store *const store = &pool->store;
	struct manifest_counts counts = { .table_pages =
						  store->table.capacity / TABLE_PAGE_SEGMENTS,
					  .layers = (uint32_t)pool->set.layer_count,
					  .volumes = pool->set.volume_count,
					  .object_ranges = (uint32_t)pool->set.objects.count };
	uint32_t least_rows = UINT32_MAX;

	for (uint32_t slot = 0; slot < store->slots; slot++) {
		const struct member *const member = &store->members[slot];

		if (!member_working(member))
			continue;
		least_rows = min_u32(least_rows, member->description.zone_capacity_blocks / 2);
		counts.grants += min_u32(member_grant_limit(member) + member->granted_zones + 1,
					 member->description.zone_count);
	}
	list_for_each(link, &store->families) {
		const struct family *const family = CONTAINER_OF(link, struct family, link);

		if (family->placement.class == SEGMENT_METADATA)
			counts.metadata_segments += family->segment_count;
	}
	*stretches = pages / least_rows + ROOT_MAX_RUNS + 2;
	counts.metadata_segments += *stretches;
	return counts;
}

/* It is kept for the next checkpoint: touching new memory costs more than filling it. */
static uint8_t *ready_buffer(struct pool *pool, uint32_t blocks)
{
	if (blocks > pool->frozen_capacity_blocks || !pool->frozen_buffer) {
		platform_free(pool->frozen_buffer);
		pool->frozen_capacity_blocks = blocks + blocks / 8;
		pool->frozen_buffer = platform_allocate_blocks(pool->frozen_capacity_blocks);
	}
	return pool->frozen_buffer;
}

static int allocate(struct frozen *frozen, uint32_t *most_stretches)
{
	struct pool *const pool = frozen->pool;
	const uint32_t table_pages = count_dirty_table_pages(&pool->store);
	const uint32_t pages = pool->set.maps.dirty_pages + table_pages;
	const struct manifest_counts counts = bound_counts(pool, pages, most_stretches);

	frozen->manifest.counts.table_pages = counts.table_pages;
	frozen->manifest_blocks =
		(uint32_t)divide_up(manifest_most_bytes(&counts), BLOCK_PAYLOAD_BYTES);
	frozen->blocks = pages + frozen->manifest_blocks;
	frozen->buffer = ready_buffer(pool, frozen->blocks);
	frozen->types = platform_allocate(frozen->blocks);
	frozen->manifest_bytes = platform_allocate(frozen->manifest_blocks * BLOCK_PAYLOAD_BYTES);
	frozen->stretches = platform_allocate(*most_stretches * sizeof(struct stretch));
	frozen->dying = platform_allocate((pool->store.dead_segments + counts.metadata_segments) *
					  sizeof(void *));
	frozen->table_pages = platform_allocate((table_pages + 1) * sizeof(uint32_t));
	if (!frozen->buffer || !frozen->types || !frozen->manifest_bytes || !frozen->stretches ||
	    !frozen->dying || !frozen->table_pages)
		return -ENOMEM;
	return manifest_allocate(&frozen->manifest, &counts);
}

static int plan_stretches(struct frozen *frozen, struct stream *stream, uint32_t most)
{
	struct store *const store = &frozen->pool->store;
	struct segment *segment = stream->segment;
	uint32_t manifest_runs = 0;

	for (uint32_t left = frozen->blocks; left; segment = NULL) {
		const bool fresh = !segment || segment->state.length == segment->shape.rows;

		if (frozen->stretch_count == most || manifest_runs == ROOT_MAX_RUNS)
			return -E2BIG;

		const int result = fresh ? allocate_segment(store, stream->family, 0,
							    PURPOSE_CHECKPOINT, &segment)
					 : 0;

		if (result)
			return result;

		const uint32_t blocks = min_u32(left, segment->shape.rows - segment->state.length);

		frozen->stretches[frozen->stretch_count++] =
			(struct stretch){ segment, segment->state.length, blocks, fresh };
		segment->state.length += (uint32_t)round_up(blocks, segment->shape.chunk_rows);
		left -= blocks;
		manifest_runs += left < frozen->manifest_blocks;
	}
	return 0;
}

/* Gives the next block of the buffer its place. */
static location_t place(struct frozen *frozen, enum block_type type, uint8_t **block)
{
	if (frozen->placed_in_stretch == frozen->stretches[frozen->stretch].blocks) {
		frozen->stretch++;
		frozen->placed_in_stretch = 0;
	}
	ASSERT(frozen->placed < frozen->blocks);

	const struct stretch *const stretch = &frozen->stretches[frozen->stretch];
	const location_t location = location_make(stretch->segment->shape.id,
						  stretch->position + frozen->placed_in_stretch++);

	frozen->types[frozen->placed] = (uint8_t)type;
	*block = frozen->buffer + frozen->placed++ * BLOCK_BYTES;
	segment_account(&frozen->pool->store, location, 1);
	return location;
}

static location_t place_map_page(void *context, struct page *page)
{
	uint8_t *block;
	const location_t location = place(context, BLOCK_MAP, &block);

	page_encode(page, block);
	return location;
}

static void condemn(struct frozen *frozen, bool metadata)
{
	list_for_each(link, &frozen->pool->store.dead) {
		struct segment *const segment = CONTAINER_OF(link, struct segment, link);

		if (is_metadata(segment) == metadata && segment_can_go(segment)) {
			segment->dying = true;
			frozen->dying[frozen->dying_count++] = segment;
		}
	}
}

static void place_table_page(struct frozen *frozen, uint32_t number)
{
	struct store *const store = &frozen->pool->store;
	struct table_page *const page = &store->table.pages[number];
	struct segment_description descriptions[TABLE_PAGE_SEGMENTS] = { 0 };
	uint8_t *block;

	for (uint32_t i = 0; i < TABLE_PAGE_SEGMENTS; i++) {
		const struct segment *const segment =
			store_segment(store, number * TABLE_PAGE_SEGMENTS + i);

		if (segment && !segment->dying && !is_metadata(segment))
			descriptions[i] = segment_describe(segment);
	}
	segment_account(store, page->location, -1);
	page->location = place(frozen, BLOCK_TABLE, &block);
	page->dirty = false;
	table_page_encode(descriptions, block);
	frozen->table_pages[frozen->table_page_count++] = number;
}

static void account_runs(struct store *store, const struct manifest_run *runs, uint32_t count,
			 int64_t sign)
{
	for (uint32_t i = 0; i < count; i++)
		segment_account(store, location_make(runs[i].shape.id, runs[i].position),
				sign * runs[i].blocks);
}

static void place_manifest(struct frozen *frozen)
{
	struct pool *const pool = frozen->pool;
	struct manifest_run *run = NULL;
	uint8_t *block;

	account_runs(&pool->store, pool->root.runs, pool->root.run_count, -1);
	for (uint32_t i = 0; i < frozen->manifest_blocks; i++) {
		const location_t location = place(frozen, BLOCK_MANIFEST, &block);

		if (!run || run->shape.id != location_segment(location)) {
			run = &frozen->runs[frozen->run_count++];
			run->shape = frozen->stretches[frozen->stretch].segment->shape;
			run->position = location_position(location);
		}
		run->blocks++;
	}
}

static void list_metadata_segments(struct store *store, struct manifest *manifest)
{
	list_for_each(each, &store->families) {
		const struct family *const family = CONTAINER_OF(each, struct family, link);

		if (family->placement.class != SEGMENT_METADATA)
			continue;
		list_for_each(link, &family->segments) {
			const struct segment *const segment =
				CONTAINER_OF(link, struct segment, family_link);

			if (!segment->dying)
				manifest->metadata_segments[manifest->counts.metadata_segments++] =
					segment_describe(segment);
		}
	}
}

/* Every zone that is granted now stays so: it may be taken before this checkpoint is durable. */
static void list_grants(struct frozen *frozen, const struct member *member)
{
	struct manifest *const manifest = &frozen->manifest;
	const uint8_t slot = (uint8_t)member_slot(member);
	const uint32_t limit = member_grant_limit(member);
	uint32_t listed = 0, kept = 0;

	/* So that recovery looks at a column that is being rebuilt. */
	if (member->rebuilding_zone)
		manifest->grants[manifest->counts.grants++] =
			(struct column){ slot, member->rebuilding_zone };
	for (uint32_t i = 0;
	     i < member->free_zones && (listed < limit || kept < member->granted_zones); i++) {
		const uint32_t zone = member_queued_zone(member, i);
		const bool granted = member->zones[zone] & ZONE_GRANTED;

		kept += granted;
		if (granted || listed < limit) {
			manifest->grants[manifest->counts.grants++] = (struct column){ slot, zone };
			listed++;
		}
	}
	for (uint32_t i = 0; i < frozen->dying_count && listed < limit; i++) {
		const struct shape *const shape = &frozen->dying[i]->shape;

		for (uint32_t column = 0; column < parity_width(shape->parity); column++) {
			if (shape->columns[column].slot == slot) {
				manifest->grants[manifest->counts.grants++] =
					shape->columns[column];
				listed++;
			}
		}
	}
}

static void fill_manifest(struct frozen *frozen)
{
	struct pool *const pool = frozen->pool;
	struct store *const store = &pool->store;
	struct manifest *const manifest = &frozen->manifest;

	manifest->next_serial = store->next_serial;
	manifest->next_sequence = store->next_sequence;
	manifest->next_id = pool->set.next_id;
	manifest->clean = pool->clean;
	list_metadata_segments(store, manifest);
	for (uint32_t page = 0; page < manifest->counts.table_pages; page++)
		manifest->table_pages[page] = store->table.pages[page].location;
	for (uint32_t slot = 0; slot < store->slots; slot++)
		if (member_working(&store->members[slot]))
			list_grants(frozen, &store->members[slot]);
	for (size_t i = 0; i < pool->set.layer_count; i++)
		manifest->layers[manifest->counts.layers++] = layer_describe(pool->set.layers[i]);
	for (uint32_t i = 0; i < pool->set.volume_count; i++)
		manifest->volumes[manifest->counts.volumes++] = pool->set.volumes[i]->description;
	for (size_t i = 0; i < pool->set.objects.count; i++)
		manifest->object_ranges[manifest->counts.object_ranges++] =
			pool->set.objects.ranges[i];
	manifest_encode(manifest, frozen->manifest_bytes,
			frozen->manifest_blocks * BLOCK_PAYLOAD_BYTES);
	for (size_t i = 0; i < frozen->manifest_blocks; i++)
		memcpy(frozen->buffer +
			       (frozen->blocks - frozen->manifest_blocks + i) * BLOCK_BYTES +
			       BLOCK_FRAME_BYTES,
		       frozen->manifest_bytes + i * BLOCK_PAYLOAD_BYTES, BLOCK_PAYLOAD_BYTES);
}

/* For salvage to say up to when the volumes are current, should the journal be lost. */
static uint64_t find_destaged_until(const struct pool *pool)
{
	uint64_t until = platform_wall_seconds();

	list_for_each(each, &pool->store.families) {
		const struct family *const family = CONTAINER_OF(each, struct family, link);

		if (family->placement.class != SEGMENT_JOURNAL)
			continue;
		list_for_each(link, &family->segments) {
			const struct segment *const segment =
				CONTAINER_OF(link, struct segment, family_link);

			if (!segment_is_dead(segment))
				until = min_u64(until, segment->opened_wall_seconds
							       ?: pool->root.destaged_until);
		}
	}
	return until;
}

int freeze(struct pool *pool, struct stream *stream, struct frozen *frozen)
{
	uint32_t most_stretches;

	*frozen = (struct frozen){ .pool = pool };

	const int result =
		allocate(frozen, &most_stretches) ?: plan_stretches(frozen, stream, most_stretches);

	if (result)
		return result;
	for (size_t i = 0; i < pool->set.layer_count; i++)
		map_freeze(&pool->set.layers[i]->map, place_map_page, frozen);
	condemn(frozen, false);
	for (uint32_t page = 0; page < frozen->manifest.counts.table_pages; page++)
		if (pool->store.table.pages[page].dirty)
			place_table_page(frozen, page);
	place_manifest(frozen);
	ASSERT(frozen->placed == frozen->blocks);
	condemn(frozen, true);
	fill_manifest(frozen);
	frozen->destaged_until = find_destaged_until(pool);
	return 0;
}

void frozen_undo(struct frozen *frozen)
{
	struct pool *const pool = frozen->pool;
	struct store *const store = &pool->store;

	for (uint32_t i = 0; i < frozen->dying_count; i++)
		frozen->dying[i]->dying = false;
	map_set_settle(&pool->set.maps, false);
	for (uint32_t i = 0; i < frozen->table_page_count; i++) {
		struct table_page *const page = &store->table.pages[frozen->table_pages[i]];

		segment_account(store, page->location, -1);
		*page = (struct table_page){ LOCATION_HOLE, true };
	}
	account_runs(store, frozen->runs, frozen->run_count, -1);
	account_runs(store, pool->root.runs, pool->root.run_count, 1);
}

void frozen_free(struct frozen *frozen)
{
	manifest_free(&frozen->manifest);

	platform_free(frozen->types);
	platform_free(frozen->manifest_bytes);
	platform_free(frozen->stretches);
	platform_free(frozen->dying);
	platform_free(frozen->table_pages);
}
