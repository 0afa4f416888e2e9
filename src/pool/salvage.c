/*
 * `pool salvage`: builds new maps by applying every entry on the devices in the order of their
 * sequence numbers. It only adds metadata, and names it in a root at the very end, so a salvage
 * that is cut short can simply be run again.
 */
#include <stdarg.h>
#include <stdio.h>

#include "pool/checkpoint.h"
#include "pool/gather.h"
#include "pool/offline.h"
#include "pool/revive.h"
#include "pool/start.h"
#include "runtime/platform.h"
#include "segment/allocate.h"
#include "segment/reader.h"
#include "volume/space.h"
#include "volume/view.h"

#define PROBE_BLOCKS 64

struct salvage {
	struct pool *pool;
	const struct salvage_report *report;
	struct gathered gathered;
	struct reorder reorder;
	uint64_t destaged_until;
	uint64_t lost_blocks[MAX_VOLUMES + MAX_SNAPSHOTS];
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

static int find_volumes(struct salvage *salvage)
{
	struct pool *const pool = salvage->pool;

	layer_add(&pool->set, &(struct layer_description){ .id = NOTES_LAYER,
							   .end_sequence = SEQUENCE_OPEN,
							   .parity = { 1, 0 } });
	reorder_init(&salvage->reorder, pool);

	const int result = reorder_apply(&salvage->reorder, true);

	if (result)
		return result;
	salvage->reorder.has_gaps |= !revive_volumes(pool, &salvage->reorder);
	for (uint32_t i = 0; i < pool->set.volume_count; i++)
		if (pool->set.volumes[i]->description.note_stale)
			say(salvage, "a volume's name is lost or taken, so it is called %s",
			    pool->set.volumes[i]->description.name);
	return 0;
}

/* Reads an extent of a broken segment, and maps what cannot be read as lost. */
static int probe(struct salvage *salvage, struct layer *layer, uint64_t address,
		 struct extent extent, uint8_t *buffer)
{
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
		result = map_assign(&layer->map, address + first, end - first, LOCATION_LOST);
	}
	return result;
}

static int mark_losses(struct salvage *salvage, struct layer *layer, uint8_t *buffer)
{
	struct store *const store = &salvage->pool->store;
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
		result = probe(salvage, layer, address, extent, buffer);
	}
	space_settle(&salvage->pool->set, layer);
	return result;
}

static int list_losses(struct salvage *salvage, uint32_t index)
{
	struct volume *const volume = salvage->pool->set.volumes[index];
	const uint64_t end = divide_up(volume->description.size_bytes, BLOCK_BYTES);
	char name[FULL_NAME_BYTES];
	struct extent extent;

	volume_full_name(&volume->description, name);
	for (uint64_t address = 0; address < end; address += extent.blocks) {
		if (view_lookup_once(volume->set, &volume->layer, address, end - address, &extent))
			return -EIO;
		if (extent.location != LOCATION_LOST)
			continue;
		salvage->lost_blocks[index] += extent.blocks;
		if (salvage->report->lost)
			salvage->report->lost(salvage->report->context, name, address * BLOCK_BYTES,
					      extent.blocks * BLOCK_BYTES);
	}
	return 0;
}

static int build_maps(struct salvage *salvage)
{
	const struct volume_set *const set = &salvage->pool->set;
	const bool broken = salvage->gathered.broken_groups;
	uint8_t *const buffer = wait_allocate_blocks(PROBE_BLOCKS);
	int result = reorder_apply(&salvage->reorder, false);

	for (size_t i = 1; i < set->layer_count && broken && !result; i++)
		result = mark_losses(salvage, set->layers[i], buffer);
	for (uint32_t i = 0; i < set->volume_count && broken && !result; i++)
		result = list_losses(salvage, i);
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
	return pool_start_serving(pool, error);
}

static uint32_t most_absent(const struct gathered *gathered,
			    const struct volume_description *volume)
{
	return max_u32(gathered->absent[volume->group],
		       gathered->absent[volume->handling.cold_group ?: volume->group]);
}

static bool seems_complete(const struct salvage *salvage, const struct volume_description *volume)
{
	const struct gathered *const gathered = &salvage->gathered;
	const struct store *const store = &salvage->pool->store;
	const uint32_t caches = gathered->absent[CACHE_GROUP],
		       others = most_absent(gathered, volume);
	const uint32_t copies = store->cache_copies ?: volume->parity.redundancy + 1U;

	return gathered->knows_membership && !salvage->reorder.has_gaps &&
	       !(gathered->broken_groups &
		 (UINT32_C(1) << CACHE_GROUP | UINT32_C(1) << volume->group |
		  UINT32_C(1) << volume->handling.cold_group)) &&
	       others <= volume->parity.redundancy && (!caches || caches + others < copies);
}

static void report_volumes(const struct salvage *salvage, bool survey)
{
	const struct volume_set *const set = &salvage->pool->set;

	for (uint32_t i = 0; i < set->volume_count && salvage->report->volume; i++) {
		const struct volume_description *const description = &set->volumes[i]->description;
		const bool complete = seems_complete(salvage, description);
		const bool only_cache_lost = most_absent(&salvage->gathered, description) <=
						     description->parity.redundancy &&
					     !salvage->reorder.has_gaps;
		char name[FULL_NAME_BYTES];
		const struct salvage_volume volume = {
			.name = name,
			.size_bytes = description->size_bytes,
			.recovered_bytes =
				survey ? 0 : set->volumes[i]->layer->map.data_blocks * BLOCK_BYTES,
			.lost_bytes = salvage->lost_blocks[i] * BLOCK_BYTES,
			.complete = complete,
			.current_until = complete	   ? platform_wall_seconds()
					 : only_cache_lost ? salvage->destaged_until
							   : 0,
		};

		volume_full_name(description, name);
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
