/*
 * `pool salvage`: builds new maps by applying every entry on the devices in the order of their
 * sequence numbers. It only adds metadata, and names it in a root at the very end, so a salvage
 * that is cut short can simply be run again.
 */
#include <stdarg.h>
#include <stdio.h>

#include "pool/checkpoint.h"
#include "pool/create.h"
#include "pool/gather.h"
#include "pool/offline.h"
#include "pool/reorder.h"
#include "pool/start.h"
#include "runtime/platform.h"
#include "segment/allocate.h"
#include "segment/reader.h"
#include "volume/note.h"
#include "volume/read.h"
#include "volume/space.h"

#define PROBE_BLOCKS 64

struct salvage {
	struct pool *pool;
	const struct salvage_report *report;
	struct gathered gathered;
	struct reorder reorder;
	uint64_t destaged_until;
	uint64_t lost_blocks[MAX_VOLUMES];
	bool unnoted[MAX_VOLUMES];
};

static PRINTF_LIKE(2, 3) void say(const struct salvage *salvage, const char *format, ...)
{
	char text[512];
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(text, sizeof(text), format, arguments);
	va_end(arguments);
	if (salvage->report->note)
		salvage->report->note(salvage->report->context, text);
}

static int read_note(struct pool *pool, uint32_t layer, struct volume_description *volume)
{
	_Alignas(BLOCK_BYTES) uint8_t block[BLOCK_BYTES];
	const struct block_address address = store_address(&pool->store, NULL, layer);

	if (read_blocks(volume_set_layer(&pool->set, NOTES_LAYER), layer, 1, block) ||
	    block_verify(block, &address) != BLOCK_NOTE || note_decode(volume, block) ||
	    volume->layer != layer || !pool->store.groups[volume->group].description.name[0])
		return -EIO;
	return 0;
}

static void invent_note(const struct store *store, const struct sighted_layer *layer,
			struct volume_description *volume)
{
	uint8_t group = layer->placement.group;

	while (group == CACHE_GROUP ||
	       (group + 1 < MAX_GROUPS && !store->groups[group].description.name[0]))
		group++;
	*volume = (struct volume_description){
		.uuid = create_uuid(),
		.size_bytes = round_up(max_u64(layer->end, 1) * BLOCK_BYTES, GIB),
		.sector_bytes = REQUEST_SECTOR_BYTES,
		.layer = layer->id,
		.group = group,
		.parity = layer->placement.class == SEGMENT_DATA
				  ? layer->placement.parity
				  : store->groups[group].description.parity,
		.affinity = layer->id,
		.affinity_name = "exclusive",
	};
}

static void revive(struct salvage *salvage, const struct sighted_layer *sighted)
{
	struct pool *const pool = salvage->pool;
	struct volume_description volume;
	struct extent extent;

	pool->set.next_layer = max_u32(pool->set.next_layer, sighted->id + 1);
	if (map_lookup(&volume_set_layer(&pool->set, NOTES_LAYER)->map, sighted->id, 1, &extent) ||
	    location_position(extent.location) == POSITION_ZERO ||
	    pool->set.volume_count == MAX_VOLUMES)
		return;

	const bool unnoted = read_note(pool, sighted->id, &volume) != 0;

	if (unnoted)
		invent_note(&pool->store, sighted, &volume);
	if (!parity_valid(volume.parity))
		return;
	if (unnoted || pool_find_volume(pool, volume.name)) {
		snprintf(volume.name, NAME_BYTES, "salvaged-%u", sighted->id);
		say(salvage, "a volume's name is lost or taken, so it is called %s", volume.name);
		salvage->unnoted[pool->set.volume_count] = true;
	}
	layer_add(
		&pool->set,
		&(struct layer_description){
			volume.layer, volume.group, volume.parity, volume.affinity, true, { 0 } });
	volume_list(volume_make(&pool->set, &volume));
}

static int find_volumes(struct salvage *salvage)
{
	struct pool *const pool = salvage->pool;

	layer_add(&pool->set, &(struct layer_description){ .id = NOTES_LAYER, .parity = { 1, 0 } });
	reorder_init(&salvage->reorder, pool);

	const int result = reorder_apply(&salvage->reorder, true);

	for (size_t i = 0; i < salvage->reorder.layer_count && !result; i++)
		revive(salvage, &salvage->reorder.layers[i]);
	return result;
}

/* Reads an extent of a broken segment, and maps what cannot be read as lost. */
static int probe(struct salvage *salvage, uint32_t index, uint64_t address, struct extent extent,
		 uint8_t *buffer)
{
	const struct volume *const volume = salvage->pool->set.volumes[index];
	bool failures[PROBE_BLOCKS + 1] = { false };
	struct reader reader;
	int result = 0;

	reader_init(&reader, &salvage->pool->store);
	reader_add(&reader, &(struct read){ extent.location, (uint32_t)extent.blocks, buffer, NULL,
					    failures });
	reader_finish(&reader);
	for (uint64_t first = 0, end; first < extent.blocks && !result; first = end + 1) {
		for (end = first; failures[end];)
			end++;
		if (end == first)
			continue;
		result = map_assign(&volume->layer->map, address + first, end - first,
				    LOCATION_LOST);
		salvage->lost_blocks[index] += end - first;
		if (salvage->report->lost)
			salvage->report->lost(salvage->report->context, volume->description.name,
					      (address + first) * BLOCK_BYTES,
					      (end - first) * BLOCK_BYTES);
	}
	return result;
}

static int mark_losses(struct salvage *salvage, uint32_t index, uint8_t *buffer)
{
	struct store *const store = &salvage->pool->store;
	struct layer *const layer = salvage->pool->set.volumes[index]->layer;
	struct extent extent;
	int result = 0;

	for (uint64_t address = 0; address < MAX_VOLUME_BLOCKS && !result;
	     address += extent.blocks) {
		result = map_lookup(&layer->map, address, MAX_VOLUME_BLOCKS - address, &extent);
		if (result || !location_is_data(extent.location) ||
		    !gather_is_broken(store,
				      store_segment(store, location_segment(extent.location))))
			continue;
		extent.blocks = min_u64(extent.blocks, PROBE_BLOCKS);
		result = probe(salvage, index, address, extent, buffer);
	}
	space_settle(&salvage->pool->set, layer);
	return result;
}

static int build_maps(struct salvage *salvage)
{
	uint8_t *const buffer = wait_allocate_blocks(PROBE_BLOCKS);
	int result = reorder_apply(&salvage->reorder, false);

	for (uint32_t i = 0;
	     i < salvage->pool->set.volume_count && salvage->gathered.broken_groups && !result; i++)
		result = mark_losses(salvage, i, buffer);
	platform_free(buffer);
	return result;
}

static int rebuild(struct salvage *salvage, struct error *error)
{
	struct pool *const pool = salvage->pool;

	space_measure(&pool->set);
	/* This root names no checkpoint, so nothing but salvage will open the pool until it is
	 * done. */
	if (start_claim(pool, error))
		return -EIO;
	pool->salvaging = true;
	replay_leap(pool);
	start_ready_zones(pool);
	checkpoint_start(pool);

	const int result = build_maps(salvage);

	if (result)
		return pool_explain(pool, result, "salvage", error);
	replay_finish(pool);
	pool->salvaging = false;
	if (pool_start_serving(pool, error))
		return -EIO;
	for (uint32_t i = 0; i < pool->set.volume_count; i++)
		if (salvage->unnoted[i])
			note_write(&pool->set, &pool->set.volumes[i]->description);
	return 0;
}

static bool seems_complete(const struct salvage *salvage, const struct volume_description *volume)
{
	const struct gathered *const gathered = &salvage->gathered;
	const struct store *const store = &salvage->pool->store;
	const uint32_t caches = gathered->absent[CACHE_GROUP],
		       others = gathered->absent[volume->group];
	const uint32_t copies = store->cache_copies ?: volume->parity.redundancy + 1U;

	return gathered->knows_membership && !salvage->reorder.has_gaps &&
	       !(gathered->broken_groups &
		 (UINT32_C(1) << CACHE_GROUP | UINT32_C(1) << volume->group)) &&
	       others <= volume->parity.redundancy && (!caches || caches + others < copies);
}

static void report_volumes(const struct salvage *salvage, bool survey)
{
	const struct volume_set *const set = &salvage->pool->set;

	for (uint32_t i = 0; i < set->volume_count && salvage->report->volume; i++) {
		const struct volume_description *const description = &set->volumes[i]->description;
		const bool complete = seems_complete(salvage, description);
		const bool only_cache_lost = salvage->gathered.absent[description->group] <=
						     description->parity.redundancy &&
					     !salvage->reorder.has_gaps;
		const struct salvage_volume volume = {
			.name = description->name,
			.size_bytes = description->size_bytes,
			.recovered_bytes =
				survey ? 0 : set->volumes[i]->layer->map.data_blocks * BLOCK_BYTES,
			.lost_bytes = salvage->lost_blocks[i] * BLOCK_BYTES,
			.complete = complete,
			.current_until = complete	   ? platform_wall_seconds()
					 : only_cache_lost ? salvage->destaged_until
							   : 0,
		};

		salvage->report->volume(salvage->report->context, &volume);
	}
}

static void describe_plan(const struct salvage *salvage)
{
	const struct store *const store = &salvage->pool->store;

	say(salvage, "pool %s: new maps are built from %u segments, and replace any checkpoint",
	    store->name, salvage->gathered.segments);
	for (uint8_t group = 0; group < MAX_GROUPS; group++) {
		if (salvage->gathered.absent[group])
			say(salvage, "%u absent %s devices are given up, and can never rejoin",
			    salvage->gathered.absent[group], store->groups[group].description.name);
		if (salvage->gathered.broken_groups >> group & 1)
			say(salvage,
			    "some segments of group %s have lost more devices than their parity covers",
			    store->groups[group].description.name);
	}
	if (salvage->reorder.has_gaps)
		say(salvage,
		    "some summaries are unreadable, so the blocks that they described may read as older data");
}

static int run(struct salvage *salvage, const struct assembly *assembly, struct error *error)
{
	struct pool *const pool = salvage->pool;
	int result = gather_pool(pool, assembly, &salvage->gathered, error);

	if (result)
		return result;
	if (pool->store.read_only && !pool->settings.read_only)
		return error_set(error, -EROFS, "pool %s cannot be salvaged: %s", pool->store.name,
				 pool->read_only_cause);
	salvage->destaged_until = pool->root.destaged_until;
	result = pool_explain(pool, find_volumes(salvage), "salvage", error);
	if (result)
		return result;
	describe_plan(salvage);
	result = pool->store.read_only ? 0 : rebuild(salvage, error);
	if (!result)
		report_volumes(salvage, pool->store.read_only);
	return result;
}

int pool_salvage(struct device *const *devices, uint32_t count,
		 const struct pool_settings *settings, const struct salvage_report *report,
		 struct error *error)
{
	struct salvage salvage = { .pool = pool_new(settings), .report = report };
	struct assembly assembly;
	const int result = assemble_read(&assembly, devices, count, !settings->read_only, error)
				   ?: run(&salvage, &assembly, error);

	assemble_free(&assembly);
	reorder_free(&salvage.reorder);
	if (!result)
		return pool_stop(salvage.pool, error);
	pool_free(salvage.pool);
	return result;
}
