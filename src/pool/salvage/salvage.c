/*
 * `pool salvage`: builds new maps by applying every entry on the devices in the order of their
 * sequence numbers. It only adds metadata, and names it in a root at the very end, so a salvage
 * that is cut short can simply be run again.
 */
#include <stdarg.h>
#include <stdio.h>

#include "pool/checkpoint/checkpoint.h"
#include "pool/hosts/takeover.h"
#include "pool/keys.h"
#include "pool/logbook.h"
#include "pool/logbook/scrubber.h"
#include "pool/offline.h"
#include "pool/recovery/start.h"
#include "pool/salvage/catalog.h"
#include "pool/salvage/ciphertext.h"
#include "pool/salvage/gather.h"
#include "runtime/platform.h"
#include "segment/read/reader.h"
#include "store/mark.h"
#include "volume/account.h"
#include "volume/loss/probe.h"
#include "volume/view.h"

#define PROBE_BLOCKS 64

struct salvage {
	struct pool *pool;
	const struct salvage_report *report;
	struct gathered gathered;
	struct reorder reorder;
	uint64_t destaged_until;
	uint64_t *lost_blocks; /* of each volume */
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
	salvage->reorder.has_gaps |= !catalog_recover(pool, &salvage->reorder);
	salvage->lost_blocks = wait_allocate((volume_count(&pool->set) + 1) * sizeof(uint64_t));
	for (uint32_t i = 0; i < volume_count(&pool->set); i++)
		if (volume_description(volume_at(&pool->set, i))->note_stale)
			say(salvage, "a volume's name is lost or taken, so it is called %s",
			    volume_description(volume_at(&pool->set, i))->name);
	return 0;
}

/* Reads an extent of a broken segment, and maps what cannot be read as lost. */
static int probe(struct salvage *salvage, struct layer *layer, uint64_t address,
		 struct extent extent, uint8_t *buffer)
{
	bool failures[PROBE_BLOCKS + 1] = { false };
	int result = 0;

	reader_probe(&salvage->pool->store, extent.location, (uint32_t)extent.blocks, buffer,
		     failures);
	for (uint64_t first = 0, end; first < extent.blocks && !result; first = end + 1) {
		for (end = first; failures[end];)
			end++;
		if (end == first)
			continue;
		result = map_assign(layer_map(layer), address + first, end - first, LOCATION_LOST);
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
		result =
			map_lookup(layer_map(layer), address, MAX_VOLUME_BLOCKS - address, &extent);
		if (result || !location_is_data(extent.location) ||
		    !gather_is_broken(store,
				      table_segment(store, location_segment(extent.location))))
			continue;
		extent.blocks = min_u64(extent.blocks, PROBE_BLOCKS);
		result = probe(salvage, layer, address, extent, buffer);
	}
	account_settle(&salvage->pool->set, layer);
	return result;
}

static int list_losses(struct salvage *salvage, uint32_t index)
{
	struct volume *const volume = volume_at(&salvage->pool->set, index);
	const uint64_t end = divide_up(volume_description(volume)->size_bytes, BLOCK_BYTES);
	struct layer *const top = volume_layer(volume);
	char name[FULL_NAME_BYTES];
	struct extent extent;

	volume_full_name(volume_description(volume), name);
	for (uint64_t address = 0; address < end; address += extent.blocks) {
		if (view_lookup_once(volume_set_of(volume), &top, address, end - address, &extent))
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

	for (size_t i = 1; i < layer_count(set) && broken && !result; i++)
		result = mark_losses(salvage, layer_at(set, i), buffer);
	for (uint32_t i = 0; i < volume_count(set) && broken && !result; i++)
		result = list_losses(salvage, i);
	platform_free(buffer);
	return result;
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
	const uint32_t copies = store_cache_copies(store) ?: volume->parity.redundancy + 1U;

	return gathered->knows_membership && !salvage->reorder.has_gaps &&
	       !(gathered->broken_groups &
		 (UINT32_C(1) << CACHE_GROUP | UINT32_C(1) << volume->group |
		  UINT32_C(1) << volume->handling.cold_group)) &&
	       others <= volume->parity.redundancy && (!caches || caches + others < copies);
}

/* Wall-clock seconds: the writes that were flushed before then are all there. 0 if that is unknown.
 */
static uint64_t current_until(const struct salvage *salvage,
			      const struct volume_description *volume)
{
	if (seems_complete(salvage, volume))
		return platform_wall_seconds();
	return most_absent(&salvage->gathered, volume) <= volume->parity.redundancy &&
			       !salvage->reorder.has_gaps
		       ? salvage->destaged_until
		       : 0;
}

/* A snapshot has had no writes since it was taken. */
static bool is_in_doubt(const struct salvage *salvage, const struct volume *volume)
{
	const struct volume_description *const description = volume_description(volume);

	return !seems_complete(salvage, description) &&
	       !(volume_is_snapshot(description) &&
		 description->created < current_until(salvage, description));
}

/* The old logbook went with the old checkpoint. A scrub finds again the damage that it listed. */
static void start_logbook(const struct salvage *salvage)
{
	struct pool *const pool = salvage->pool;

	for (uint32_t i = 0; i < volume_count(&pool->set); i++) {
		const struct volume *const volume = volume_at(&pool->set, i);
		const struct layer *const parent = layer_parent(volume_layer(volume));

		/* A doubt holds for every layer above. */
		if (is_in_doubt(salvage, volume) &&
		    !(parent && layer_volume(parent) && is_in_doubt(salvage, layer_volume(parent))))
			losses_doubt(volume_layer(volume),
				     current_until(salvage, volume_description(volume)));
	}
	if (salvage->gathered.broken_groups)
		probe_maps(&pool->set, &(bool){ false });
	/* A salvage reads freed zones too, which owe nobody their contents. */
	for (uint32_t slot = 0; slot < store_slots(&pool->store); slot++)
		member_clear_errors(store_member(&pool->store, slot));
	pool_note_event(pool, "pool-salvaged", "salvaged; any earlier history is lost");
	scrubber_request(pool);
}

static int rebuild(struct salvage *salvage, struct error *error)
{
	struct pool *const pool = salvage->pool;

	account_declare(&pool->set);
	/*
	 * This root names no checkpoint, so nothing but salvage will open the pool until it is
	 * done.
	 */
	if (start_claim(pool, error))
		return -EIO;
	pool->salvaging = true;
	replay_leap(pool);
	start_ready_zones(pool);
	checkpoint_start(pool);

	const int result = build_maps(salvage);

	if (result)
		return pool_explain(pool, result, "salvage", error);
	mark(MARK_SALVAGE_APPLIED);
	replay_finish(pool);
	ciphertext_review(pool);
	start_logbook(salvage);
	pool->salvaging = false;
	return pool_start_serving(pool, error);
}

static void report_volumes(const struct salvage *salvage, bool preview)
{
	const struct volume_set *const set = &salvage->pool->set;

	for (uint32_t i = 0; i < volume_count(set) && salvage->report->volume; i++) {
		const struct volume_description *const description =
			volume_description(volume_at(set, i));
		const bool keyless = pool_volume_lost_its_key(volume_at(set, i));
		char name[FULL_NAME_BYTES];
		const struct salvage_volume volume = {
			.name = name,
			.size_bytes = description->size_bytes,
			.recovered_bytes =
				preview || keyless
					? 0
					: layer_data_blocks(volume_layer(volume_at(set, i))) *
						  BLOCK_BYTES,
			.lost_bytes = salvage->lost_blocks[i] * BLOCK_BYTES,
			.complete = !keyless && seems_complete(salvage, description),
			.current_until = keyless ? 0 : current_until(salvage, description),
		};

		volume_full_name(description, name);
		if (keyless)
			say(salvage,
			    preview ? "%s/%s may be encrypted, with its key lost; it will be locked unless its blocks show that it is plain"
				    : "%s/%s seems to be encrypted, and its key is lost, so it is locked",
			    store_name(&salvage->pool->store), name);
		if (is_in_doubt(salvage, volume_at(set, i)))
			say(salvage,
			    "%s/%s may have lost writes, and show older data in their place",
			    store_name(&salvage->pool->store), name);
		salvage->report->volume(salvage->report->context, &volume);
	}
}

static void describe_plan(const struct salvage *salvage)
{
	const struct store *const store = &salvage->pool->store;

	say(salvage, "pool %s: new maps are built from %u segments, and replace any checkpoint",
	    store_name(store), salvage->gathered.segments);
	for (uint8_t group = 0; group < MAX_GROUPS; group++) {
		if (salvage->gathered.absent[group])
			say(salvage, "%u absent %s devices are given up, and can never rejoin",
			    salvage->gathered.absent[group], store_group(store, group)->name);
		if (salvage->gathered.broken_groups >> group & 1)
			say(salvage,
			    "some segments of group %s have lost more devices than their parity covers",
			    store_group(store, group)->name);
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
	if (store_is_read_only(&pool->store) && !pool->settings.read_only)
		return error_set(error, -EROFS, "pool %s cannot be salvaged: %s",
				 store_name(&pool->store), pool->read_only_cause);
	salvage->destaged_until = pool->root.destaged_until;
	result = pool_explain(pool, find_volumes(salvage), "salvage", error);
	if (result)
		return result;
	describe_plan(salvage);
	result = store_is_read_only(&pool->store) ? 0 : rebuild(salvage, error);
	if (!result)
		report_volumes(salvage, store_is_read_only(&pool->store));
	return result;
}

int pool_salvage(struct device *const *devices, uint32_t count,
		 const struct pool_settings *settings, const struct salvage_report *report,
		 struct error *error)
{
	struct salvage salvage = { .pool = pool_new(settings), .report = report };
	struct assembly assembly;
	const int result = takeover_assemble(&assembly, devices, count, settings, error)
				   ?: run(&salvage, &assembly, error);

	assemble_free(&assembly);
	reorder_free(&salvage.reorder);
	platform_free(salvage.lost_blocks);
	if (!result)
		return pool_stop(salvage.pool, error);
	pool_free(salvage.pool);
	return result;
}
