#include "pool/checkpoint/freeze.h"

#include "pool/checkpoint/figures.h"
#include "pool/extensions.h"
#include "pool/logbook/pages.h"
#include "runtime/platform.h"
#include "segment/allocate.h"
#include "space/pressure.h"
#include "space/space.h"
#include "volume/catalog/records.h"

#define MOST_UNHURRIED_RESETS 4

/* Of the room for a checkpoint, every one of which holds all the hints. */
#define HINTS_DIVISOR 8

static bool is_metadata(const struct segment *segment)
{
	return segment_role(segment) == SEGMENT_METADATA;
}

static uint32_t count_dirty_table_pages(struct store *store)
{
	uint32_t count = 0;

	table_for_each_dead(segment, store) {
		if (!is_metadata(segment))
			table_dirty_page(store, segment_id(segment) / TABLE_PAGE_SEGMENTS);
	}
	for (uint32_t page = 0; page < table_page_count(store); page++)
		count += table_page(store, page).dirty;
	return count;
}

static uint32_t count_unpaged_layers(const struct pool *pool)
{
	return catalog_is_paged(&pool->set) ? 0 : (uint32_t)layer_count(&pool->set);
}

/* Counts that the manifest will not exceed, once `pages` more have been placed. */
static struct manifest_counts bound_counts(const struct pool *pool, uint32_t pages,
					   uint32_t *stretches)
{
	const struct store *const store = &pool->store;
	struct manifest_counts counts = { .table_pages = table_page_count(store),
					  .layers = count_unpaged_layers(pool),
					  .volumes = pool_count_unpaged_volumes(pool),
					  .catalog_indexes = catalog_index_count(&pool->set) };
	uint32_t least_rows = UINT32_MAX;

	for (uint32_t slot = 0; slot < store_slots(store); slot++) {
		const struct member *const member = store_member(store, slot);

		if (!member_working(member))
			continue;
		least_rows =
			min_u32(least_rows, member_description(member)->zone_capacity_blocks / 2);
		counts.grants +=
			min_u32(member_grant_limit(member) + member_granted_zones(member) + 1,
				member_zone_count(member));
	}
	class_for_each(class, store) {
		if (class_placement(class)->role == SEGMENT_METADATA)
			counts.metadata_segments += class_segment_count(class);
	}
	for (uint32_t i = 0; i < counts.layers; i++)
		counts.layers_with_frames +=
			map_counts_frames(map_description(layer_map(layer_at(&pool->set, i))));
	pool_list_extensions(pool, &counts, NULL);
	figures_list(pool, &counts, NULL);
	counts.logbook_bytes = logbook_manifest_bytes(pool);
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

static int pack_hints(const struct pool *pool, struct manifest *manifest)
{
	const struct objects *const objects = volume_set_objects(&pool->set);
	const size_t room = min_u64(objects_most_packed_bytes(objects),
				    (uint64_t)space_checkpoint_pages(&pool->store) *
					    BLOCK_PAYLOAD_BYTES / HINTS_DIVISOR);

	if (!room)
		return 0;
	manifest->hints = platform_allocate(room);
	if (!manifest->hints)
		return -ENOMEM;
	manifest->counts.hint_bytes = (uint32_t)objects_pack(objects, manifest->hints, room);
	return 0;
}

static int allocate(struct frozen *frozen, uint32_t *most_stretches)
{
	struct pool *const pool = frozen->pool;
	const int catalog_blocks =
		pack_hints(pool, &frozen->manifest)
			?: catalog_prepare(&pool->set, space_checkpoint_pages(&pool->store) / 8);

	if (catalog_blocks < 0)
		return catalog_blocks;

	const uint32_t table_pages = count_dirty_table_pages(&pool->store);
	const uint32_t pages = map_set_dirty_pages(volume_set_maps(&pool->set)) +
			       (uint32_t)catalog_blocks + table_pages + logbook_count_dirty(pool);
	struct manifest_counts counts = bound_counts(pool, pages, most_stretches);

	counts.hint_bytes = frozen->manifest.counts.hint_bytes;
	frozen->manifest.counts.table_pages = counts.table_pages;
	frozen->manifest_blocks =
		(uint32_t)divide_up(manifest_most_bytes(&counts), BLOCK_PAYLOAD_BYTES);
	frozen->blocks = pages + frozen->manifest_blocks;
	frozen->buffer = ready_buffer(pool, frozen->blocks);
	frozen->types = platform_allocate(frozen->blocks);
	frozen->manifest_bytes = platform_allocate(frozen->manifest_blocks * BLOCK_PAYLOAD_BYTES);
	frozen->stretches = platform_allocate(*most_stretches * sizeof(struct stretch));
	frozen->dying = platform_allocate(
		(table_dead_count(&pool->store) + counts.metadata_segments) * sizeof(void *));
	frozen->table_pages = platform_allocate((table_pages + 1) * sizeof(uint32_t));
	if (!frozen->buffer || !frozen->types || !frozen->manifest_bytes || !frozen->stretches ||
	    !frozen->dying || !frozen->table_pages)
		return -ENOMEM;
	return manifest_allocate(&frozen->manifest, &counts);
}

static int plan_stretches(struct frozen *frozen, struct stream *stream, uint32_t most)
{
	struct store *const store = &frozen->pool->store;
	struct segment *segment = stream_segment(stream);
	uint32_t manifest_runs = 0;

	for (uint32_t left = frozen->blocks; left; segment = NULL) {
		const bool fresh =
			!segment || segment_length(segment) == segment_shape(segment)->rows;

		if (frozen->stretch_count == most || manifest_runs == ROOT_MAX_RUNS)
			return -E2BIG;

		const int result = fresh ? allocate_segment(store, stream_class(stream), 0,
							    PURPOSE_CHECKPOINT, &segment)
					 : 0;

		if (result)
			return result;

		const uint32_t blocks =
			min_u32(left, segment_shape(segment)->rows - segment_length(segment));

		frozen->stretches[frozen->stretch_count++] =
			(struct stretch){ segment, segment_length(segment), blocks, fresh };
		segment_reserve_blocks(segment, blocks);
		left -= blocks;
		manifest_runs += left < frozen->manifest_blocks;
	}
	return 0;
}

/* Gives the next block of the buffer its place. */
static location_t place(void *context, enum block_type type, uint8_t **block)
{
	struct frozen *const frozen = context;

	if (frozen->placed_in_stretch == frozen->stretches[frozen->stretch].blocks) {
		frozen->stretch++;
		frozen->placed_in_stretch = 0;
	}
	ASSERT(frozen->placed < frozen->blocks);

	const struct stretch *const stretch = &frozen->stretches[frozen->stretch];
	const location_t location = location_make(segment_id(stretch->segment),
						  stretch->position + frozen->placed_in_stretch++);

	frozen->types[frozen->placed] = (uint8_t)type;
	*block = frozen->buffer + frozen->placed++ * BLOCK_BYTES;
	segment_account(&frozen->pool->store, location, 1);
	return location;
}

static location_t place_map_page(void *context, uint8_t **block)
{
	return place(context, BLOCK_MAP, block);
}

static location_t place_logbook_page(void *context, uint8_t **block)
{
	return place(context, BLOCK_MANIFEST, block);
}

/*
 * A checkpoint ends only when its dead zones are reset, which after a large trim takes long. While
 * the cache is short its writers wait for that end, so a group with room to spare gives up only a
 * few.
 */
static bool can_wait(const struct store *store, const struct segment *segment)
{
	return !is_metadata(segment) && segment_group(segment) != CACHE_GROUP &&
	       store_present_members(store, CACHE_GROUP) &&
	       pressure_of(store, CACHE_GROUP) != PRESSURE_NONE &&
	       pressure_of(store, segment_group(segment)) == PRESSURE_NONE;
}

static void condemn(struct frozen *frozen, bool metadata)
{
	struct store *const store = &frozen->pool->store;
	uint32_t unhurried = 0;

	table_for_each_dead(segment, store) {
		if (is_metadata(segment) != metadata || !segment_can_go(segment) ||
		    (can_wait(store, segment) && ++unhurried > MOST_UNHURRIED_RESETS))
			continue;
		segment_condemn(segment);
		frozen->dying[frozen->dying_count++] = segment;
	}
}

static void place_table_page(struct frozen *frozen, uint32_t number)
{
	struct store *const store = &frozen->pool->store;
	struct segment_description descriptions[TABLE_PAGE_SEGMENTS] = { 0 };
	uint8_t *block;

	for (uint32_t i = 0; i < TABLE_PAGE_SEGMENTS; i++) {
		const struct segment *const segment =
			table_segment(store, number * TABLE_PAGE_SEGMENTS + i);

		if (segment && !segment_is_condemned(segment) && !is_metadata(segment))
			descriptions[i] = segment_describe(segment);
	}
	segment_account(store, table_page(store, number).location, -1);
	table_place_page(store, number, place(frozen, BLOCK_TABLE, &block));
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
			run->shape = *segment_shape(frozen->stretches[frozen->stretch].segment);
			run->position = location_position(location);
		}
		run->blocks++;
	}
}

static void list_metadata_segments(struct store *store, struct manifest *manifest)
{
	class_for_each(class, store) {
		if (class_placement(class)->role != SEGMENT_METADATA)
			continue;
		class_for_each_segment(segment, class) {
			if (!segment_is_condemned(segment))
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
	if (member_rebuilding_zone(member))
		manifest->grants[manifest->counts.grants++] =
			(struct column){ slot, member_rebuilding_zone(member) };
	for (uint32_t i = 0; i < member_free_zones(member) &&
			     (listed < limit || kept < member_granted_zones(member));
	     i++) {
		const uint32_t zone = member_queued_zone(member, i);
		const bool granted = member_zone_is(member, zone, ZONE_GRANTED);

		kept += granted;
		if (granted || listed < limit) {
			manifest->grants[manifest->counts.grants++] = (struct column){ slot, zone };
			listed++;
		}
	}
	for (uint32_t i = 0; i < frozen->dying_count && listed < limit; i++) {
		const struct shape *const shape = segment_shape(frozen->dying[i]);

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

	manifest->next_serial = table_next_serial(store);
	manifest->next_sequence = table_next_sequence(store);
	manifest->next_id = volume_set_next_id(&pool->set);
	manifest->clean = pool->clean;
	list_metadata_segments(store, manifest);
	for (uint32_t page = 0; page < manifest->counts.table_pages; page++)
		manifest->table_pages[page] = table_page(store, page).location;
	for (uint32_t slot = 0; slot < store_slots(store); slot++)
		if (member_working(store_member(store, slot)))
			list_grants(frozen, store_member(store, slot));
	for (size_t i = 0; i < count_unpaged_layers(pool); i++)
		manifest->layers[manifest->counts.layers++] =
			layer_describe(layer_at(&pool->set, i));
	for (uint32_t i = 0; i < pool_count_unpaged_volumes(pool); i++)
		manifest->volumes[manifest->counts.volumes++] =
			*volume_description(volume_at(&pool->set, i));
	manifest->counts.catalog_indexes = catalog_index_count(&pool->set);
	catalog_list_indexes(&pool->set, manifest->catalog_indexes);
	pool_list_extensions(pool, &manifest->counts, manifest->extension_lists);
	figures_list(pool, &manifest->counts, manifest->extension_lists);
	logbook_fill_manifest(pool, manifest);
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

	class_for_each(class, &pool->store) {
		if (class_placement(class)->role != SEGMENT_JOURNAL)
			continue;
		class_for_each_segment(segment, class) {
			if (!segment_is_dead(segment))
				until = min_u64(until, segment_opened_wall_seconds(segment)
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
	map_set_freeze(volume_set_maps(&pool->set), place_map_page, frozen);
	catalog_freeze(&pool->set, place, frozen);
	logbook_freeze(pool, place_logbook_page, frozen);
	condemn(frozen, false);
	for (uint32_t page = 0; page < frozen->manifest.counts.table_pages; page++)
		if (table_page(&pool->store, page).dirty)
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
		segment_reprieve(frozen->dying[i]);
	map_set_settle(volume_set_maps(&pool->set), false);
	catalog_settle(&pool->set, false);
	logbook_settle(pool, false);
	for (uint32_t i = 0; i < frozen->table_page_count; i++) {
		const uint32_t number = frozen->table_pages[i];

		segment_account(store, table_page(store, number).location, -1);
		table_place_page(store, number, LOCATION_HOLE);
		table_dirty_page(store, number);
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
