/*
 * `pool check`: recovers the pool in memory alone, and compares every structure with every other.
 */
#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>

#include "jobs/repair/audit.h"
#include "pool/offline.h"
#include "pool/recovery/assemble.h"
#include "runtime/platform.h"
#include "segment/read/index.h"

/* What the maps say of one segment. */
struct tally {
	uint64_t live_bytes, zeroed_blocks;
	uint64_t mapped_blocks; /* of layers that are not being erased */
};

struct check {
	struct pool *pool;
	struct check_report *report;
	struct tally *tallies;		/* by segment id */
	struct map_description counted; /* of the map being walked */
	bool erasing;
};

static PRINTF_LIKE(3, 4) void find(struct check_report *report, bool repairable, const char *format,
				   ...)
{
	char text[1024];
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(text, sizeof(text), format, arguments);
	va_end(arguments);
	*(repairable ? &report->repairable : &report->errors) += 1;
	if (report->finding)
		report->finding(report->context, repairable, text);
}

static const char *owner_of(const struct check *check, const struct layer *layer)
{
	const struct volume *const volume = volume_reading(&check->pool->set, layer);

	return volume				? volume_description(volume)->name
	       : layer_id(layer) == NOTES_LAYER ? "(notes)"
						: "(removed)";
}

static void check_members(struct check *check, const struct assembly *assembly)
{
	const struct store *const store = &check->pool->store;

	for (uint32_t i = 0; i < assembly->count; i++)
		if (assembly->findings[i].labels < LABEL_ZONES)
			find(check->report, true, "%s has only one of its two labels",
			     assembly->findings[i].device->path);
	for (uint32_t slot = 0; slot < store_slots(store); slot++)
		if (member_state(store_member(store, slot)) != MEMBER_VACANT &&
		    !member_working(store_member(store, slot)))
			find(check->report, true, "member %u is missing or has failed", slot);
	for (uint32_t i = 0; i < volume_count(&check->pool->set); i++)
		if (volume_is_doubtful(volume_at(&check->pool->set, i)))
			find(check->report, false,
			     "the newest writes to volume %s may be on missing devices",
			     volume_description(volume_at(&check->pool->set, i))->name);
}

static const struct segment *tally(struct check *check, location_t location, uint64_t blocks)
{
	const struct segment *const segment =
		table_segment(&check->pool->store, location_segment(location));

	if (!location_segment(location))
		return NULL;
	if (!segment || (location_is_data(location) &&
			 location_position(location) + location_span_blocks(location, blocks) >
				 segment_length(segment))) {
		find(check->report, false, "something points at %u:%u, where nothing is written",
		     location_segment(location), location_position(location));
		return NULL;
	}
	if (!location_is_data(location)) {
		check->tallies[segment_id(segment)].zeroed_blocks += blocks;
		return NULL;
	}
	if (!location_is_frame(location))
		check->tallies[segment_id(segment)].live_bytes += blocks * BLOCK_BYTES;
	return segment;
}

/* Its cost is counted with the first block of it that the map has. */
static void tally_frame(struct check *check, const struct page *leaf, uint64_t address,
			struct extent extent, const struct segment *segment)
{
	const frame_slot_t slot = location_slot(extent.location);

	check->counted.saved_bytes_by_group[segment_group(segment)] +=
		(int64_t)(extent.blocks * BLOCK_BYTES);
	if ((uint32_t)__builtin_ctz(leaf_frame_blocks(leaf, address, extent.location)) !=
	    address % CLUSTER_BLOCKS)
		return;
	map_count_frame(&check->counted, segment_group(segment), slot, 1);
	check->tallies[segment_id(segment)].live_bytes += slot_cost_bytes(slot);
}

static void tally_page(void *context, const struct page *page, location_t location)
{
	struct check *const check = context;
	struct extent extent;

	check->counted.pages++;
	check->report->map_pages++;
	tally(check, location, 1);
	for (uint64_t address = page->first; !page->level && address < page->end;
	     address += extent.blocks) {
		extent = leaf_lookup(page, address, page->end);

		const struct segment *const segment = tally(check, extent.location, extent.blocks);

		check->counted.extents += location_is_data(extent.location);
		if (!segment)
			continue;
		check->counted.blocks_by_group[segment_group(segment)] += extent.blocks;
		check->tallies[segment_id(segment)].mapped_blocks +=
			check->erasing ? 0 : extent.blocks;
		if (location_is_frame(extent.location))
			tally_frame(check, page, address, extent, segment);
	}
}

static void check_layer(struct check *check, struct layer *layer)
{
	const struct map_description *const stated = map_description(layer_map(layer));

	check->counted = (struct map_description){ 0 };
	check->erasing = layer_is_erasing(layer);
	if (map_each_page(layer_map(layer), tally_page, check))
		find(check->report, false, "a page of the map of volume %s is unreadable",
		     owner_of(check, layer));
	else if (check->counted.pages != stated->pages ||
		 check->counted.extents != stated->extents ||
		 check->counted.overhang_bytes != stated->overhang_bytes ||
		 memcmp(check->counted.saved_bytes_by_group, stated->saved_bytes_by_group,
			sizeof(stated->saved_bytes_by_group)) != 0 ||
		 memcmp(check->counted.blocks_by_group, stated->blocks_by_group,
			sizeof(stated->blocks_by_group)) != 0)
		find(check->report, false, "the accounts of volume %s disagree with its map",
		     owner_of(check, layer));
}

static void tally_block(void *check, location_t location)
{
	tally(check, location, 1);
}

static void tally_checkpoint(struct check *check)
{
	const struct pool *const pool = check->pool;

	for (uint32_t page = 0; page < table_page_count(&pool->store); page++)
		tally(check, table_page(&pool->store, page).location, 1);
	catalog_each_block(&pool->set, tally_block, check);
	for (uint32_t i = 0; i < pool->root.run_count; i++)
		tally(check,
		      location_make(pool->root.runs[i].shape.id, pool->root.runs[i].position),
		      pool->root.runs[i].blocks);
	for (size_t i = 0; i < ARRAY_COUNT(pool->logbook.pages); i++)
		tally(check, pool->logbook.pages[i].location, 1);
}

/* Any volume's blocks may wait on the cache, or in a group's shared journal. */
static bool is_open_to_all(const struct segment *segment)
{
	return segment_group(segment) == CACHE_GROUP ||
	       (segment_role(segment) == SEGMENT_JOURNAL &&
		!segment_shape(segment)->placement.affinity);
}

/* How many of the entry's blocks the map points at. */
static uint64_t count_mapped(struct check *check, struct layer *layer,
			     const struct segment *segment, const struct entry *entry)
{
	struct extent extent;
	uint64_t mapped = 0;

	for (uint64_t done = 0; entry->kind != ENTRY_ZERO && done < entry->blocks;
	     done += extent.blocks) {
		if (map_lookup(layer_map(layer), entry->address + done, entry->blocks - done,
			       &extent))
			break;
		if (extent.location ==
		    location_after(entry_location(entry, segment_id(segment)), done))
			mapped += extent.blocks;
	}
	if (mapped && layer_volume(layer) && !layer_is_converting(layer) &&
	    layer_placement(layer)->affinity != segment_shape(segment)->placement.affinity &&
	    !is_open_to_all(segment))
		find(check->report, true, "volume %s shares segment %u, against its affinity",
		     owner_of(check, layer), segment_id(segment));
	return mapped;
}

static void check_entries(struct check *check, struct segment *segment, struct entry_list *list)
{
	uint64_t mapped = 0;

	index_entries(&check->pool->store, segment, list);
	for (size_t i = 0; i < list->count; i++)
		for (struct layer *layer = layer_of_entry(&check->pool->set, &list->entries[i]);
		     layer; layer = layer_merge_target(layer))
			mapped += layer_is_erasing(layer)
					  ? 0
					  : count_mapped(check, layer, segment, &list->entries[i]);
	if (mapped != check->tallies[segment_id(segment)].mapped_blocks)
		find(check->report, false,
		     "segment %u describes %" PRIu64 " of its %" PRIu64 " live blocks",
		     segment_id(segment), mapped,
		     check->tallies[segment_id(segment)].mapped_blocks);
	check->report->data_blocks += mapped;
}

static void name_loss(void *context, const struct layer *layer, uint64_t address,
		      struct extent extent)
{
	struct check *const check = context;

	if (layer_is_erasing(layer))
		return;
	find(check->report, false, "volume %s has lost %" PRIu64 " bytes at offset %" PRIu64,
	     owner_of(check, layer), extent.blocks * BLOCK_BYTES, address * BLOCK_BYTES);
}

static void check_segment(struct check *check, struct segment *segment, struct entry_list *list)
{
	const struct tally *const counted = &check->tallies[segment_id(segment)];
	struct audit audit = { .lost = name_loss, .context = check };

	check->report->segments++;
	if (counted->live_bytes != segment_live_bytes(segment) ||
	    counted->zeroed_blocks != segment_state(segment)->zeroed_blocks)
		find(check->report, false,
		     "segment %u is said to have %u live and %" PRIu64
		     " zeroed blocks, and has %" PRIu64 " and %" PRIu64,
		     segment_id(segment), segment_live_blocks(segment),
		     segment_state(segment)->zeroed_blocks,
		     divide_up(counted->live_bytes, BLOCK_BYTES), counted->zeroed_blocks);
	if (segment_is_dead(segment))
		return;
	if (segment_role(segment) != SEGMENT_METADATA)
		check_entries(check, segment, list);
	audit_segment(&check->pool->set, segment, &audit);
	if (audit.wrong_blocks)
		find(check->report, true,
		     "segment %u has %" PRIu64 " damaged blocks that redundancy covers",
		     segment_id(segment), audit.wrong_blocks);
}

static void check_pool(struct check *check)
{
	struct pool *const pool = check->pool;
	struct entry_list list = { 0 };

	check->tallies = wait_allocate(table_id_limit(&pool->store) * sizeof(struct tally));
	check->report->volumes = volume_count(&pool->set);
	tally_checkpoint(check);
	for (size_t i = 0; i < layer_count(&pool->set); i++)
		check_layer(check, layer_at(&pool->set, i));
	for (uint32_t id = 0; id < table_id_limit(&pool->store); id++)
		if (table_segment(&pool->store, id))
			check_segment(check, table_segment(&pool->store, id), &list);
	platform_free(list.entries);
	platform_free(check->tallies);
}

int pool_check(struct device *const *devices, uint32_t count, struct check_report *report,
	       struct error *error)
{
	const struct pool_settings settings = { .read_only = true };
	struct check check = { .report = report };
	struct assembly assembly;
	struct error failure;
	int result = assemble_read(&assembly, devices, count, false, &failure);

	result = result ?: pool_open_borrowed(devices, count, &settings, &check.pool, &failure);
	if (!result) {
		check_members(&check, &assembly);
		check_pool(&check);
		pool_free(check.pool);
	} else if (assembly.count && (result == -EUCLEAN || result == -EIO)) {
		find(report, false, "%s", failure.text);
		result = 0;
	}
	assemble_free(&assembly);
	return result ? error_set(error, result, "%s", failure.text) : 0;
}
