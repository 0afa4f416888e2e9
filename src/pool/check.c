/* `pool check`: recovers the pool in memory alone, and compares every structure with every other.
 */
#include <inttypes.h>
#include <stdarg.h>
#include <stdio.h>

#include "jobs/audit.h"
#include "pool/assemble.h"
#include "pool/offline.h"
#include "runtime/platform.h"
#include "segment/health.h"
#include "segment/index.h"

/* What the maps say of one segment. */
struct tally {
	uint64_t live_blocks, zeroed_blocks;
	uint64_t erasing_blocks; /* of the live ones; nobody will read them again */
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

	return volume				 ? volume->description.name
	       : layer->map.layer == NOTES_LAYER ? "(notes)"
						 : "(removed)";
}

static void check_members(struct check *check, const struct assembly *assembly)
{
	const struct store *const store = &check->pool->store;

	for (uint32_t i = 0; i < assembly->count; i++)
		if (assembly->findings[i].labels < LABEL_ZONES)
			find(check->report, true, "%s has only one of its two labels",
			     assembly->findings[i].device->path);
	for (uint32_t slot = 0; slot < store->slots; slot++)
		if (store->members[slot].description.state != MEMBER_VACANT &&
		    !member_working(&store->members[slot]))
			find(check->report, true, "member %u is missing or has failed", slot);
	for (uint32_t i = 0; i < check->pool->set.volume_count; i++)
		if (check->pool->set.volumes[i]->doubtful)
			find(check->report, false,
			     "the newest writes to volume %s may be on missing devices",
			     check->pool->set.volumes[i]->description.name);
}

static const struct segment *tally(struct check *check, location_t location, uint64_t blocks)
{
	const struct segment *const segment =
		store_segment(&check->pool->store, location_segment(location));

	if (!location_segment(location))
		return NULL;
	if (!segment || (location_is_data(location) &&
			 location_position(location) + blocks > segment->state.length)) {
		find(check->report, false, "something points at %u:%u, where nothing is written",
		     location_segment(location), location_position(location));
		return NULL;
	}
	if (!location_is_data(location)) {
		check->tallies[segment->shape.id].zeroed_blocks += blocks;
		return NULL;
	}
	check->tallies[segment->shape.id].live_blocks += blocks;
	return segment;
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
		check->counted.blocks_by_group[segment->shape.placement.group] += extent.blocks;
		check->tallies[segment->shape.id].erasing_blocks +=
			check->erasing ? extent.blocks : 0;
	}
}

static void check_layer(struct check *check, struct layer *layer)
{
	const struct map_description *const stated = &layer->map.description;

	check->counted = (struct map_description){ 0 };
	check->erasing = layer->erasing;
	if (map_each_page(&layer->map, tally_page, check))
		find(check->report, false, "a page of the map of volume %s is unreadable",
		     owner_of(check, layer));
	else if (check->counted.pages != stated->pages ||
		 check->counted.extents != stated->extents ||
		 memcmp(check->counted.blocks_by_group, stated->blocks_by_group,
			sizeof(stated->blocks_by_group)) != 0)
		find(check->report, false, "the accounts of volume %s disagree with its map",
		     owner_of(check, layer));
}

static void tally_checkpoint(struct check *check)
{
	const struct pool *const pool = check->pool;

	for (uint32_t page = 0; page < pool->store.table.capacity / TABLE_PAGE_SEGMENTS; page++)
		tally(check, pool->store.table.pages[page].location, 1);
	for (uint32_t i = 0; i < pool->root.run_count; i++)
		tally(check,
		      location_make(pool->root.runs[i].shape.id, pool->root.runs[i].position),
		      pool->root.runs[i].blocks);
}

/* How many of the entry's blocks the map points at. */
static uint64_t count_mapped(struct check *check, struct layer *layer,
			     const struct segment *segment, const struct entry *entry)
{
	struct extent extent;
	uint64_t mapped = 0;

	for (uint64_t done = 0; entry->kind == ENTRY_DATA && done < entry->blocks;
	     done += extent.blocks) {
		if (map_lookup(&layer->map, entry->address + done, entry->blocks - done, &extent))
			break;
		if (extent.location == entry_location(entry, segment->shape.id) + done)
			mapped += extent.blocks;
	}
	if (mapped && layer->volume && !layer->converting &&
	    layer->placement.affinity != segment->shape.placement.affinity &&
	    segment->shape.placement.group != CACHE_GROUP)
		find(check->report, true, "volume %s shares segment %u, against its affinity",
		     owner_of(check, layer), segment->shape.id);
	return mapped;
}

static void check_entries(struct check *check, struct segment *segment, struct entry_list *list)
{
	uint64_t mapped = 0;

	index_entries(&check->pool->store, segment, list);
	for (size_t i = 0; i < list->count; i++)
		for (struct layer *layer = layer_of_entry(&check->pool->set, &list->entries[i]);
		     layer; layer = layer->heir)
			mapped += layer->erasing
					  ? 0
					  : count_mapped(check, layer, segment, &list->entries[i]);
	if (mapped + check->tallies[segment->shape.id].erasing_blocks != segment->state.live_blocks)
		find(check->report, false, "segment %u describes %" PRIu64 " of its %u live blocks",
		     segment->shape.id, mapped, segment->state.live_blocks);
	check->report->data_blocks += mapped;
}

static void name_loss(void *context, const struct layer *layer, uint64_t address, uint64_t blocks)
{
	struct check *const check = context;

	if (layer->erasing)
		return;
	find(check->report, false, "volume %s has lost %" PRIu64 " bytes at offset %" PRIu64,
	     owner_of(check, layer), blocks * BLOCK_BYTES, address * BLOCK_BYTES);
}

static void check_segment(struct check *check, struct segment *segment, struct entry_list *list)
{
	const struct tally *const counted = &check->tallies[segment->shape.id];
	struct audit audit = { .lost = name_loss, .context = check };

	check->report->segments++;
	if (counted->live_blocks != segment->state.live_blocks ||
	    counted->zeroed_blocks != segment->state.zeroed_blocks)
		find(check->report, false,
		     "segment %u is said to have %u live and %" PRIu64
		     " zeroed blocks, and has %" PRIu64 " and %" PRIu64,
		     segment->shape.id, segment->state.live_blocks, segment->state.zeroed_blocks,
		     counted->live_blocks, counted->zeroed_blocks);
	if (segment_is_dead(segment))
		return;
	if (segment->shape.placement.class != SEGMENT_METADATA)
		check_entries(check, segment, list);
	audit_segment(&check->pool->set, segment, &audit);
	if (audit.wrong_blocks)
		find(check->report, true,
		     "segment %u has %" PRIu64 " damaged blocks that redundancy covers",
		     segment->shape.id, audit.wrong_blocks);
}

static void check_pool(struct check *check)
{
	struct pool *const pool = check->pool;
	struct entry_list list = { 0 };

	check->tallies = wait_allocate(pool->store.table.capacity * sizeof(struct tally));
	check->report->volumes = pool->set.volume_count;
	tally_checkpoint(check);
	for (size_t i = 0; i < pool->set.layer_count; i++)
		check_layer(check, pool->set.layers[i]);
	for (uint32_t id = 0; id < pool->store.table.capacity; id++)
		if (pool->store.table.segments[id])
			check_segment(check, pool->store.table.segments[id], &list);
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
