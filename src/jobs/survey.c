#include "jobs/survey.h"

#include "runtime/platform.h"
#include "runtime/sort.h"
#include "segment/health.h"
#include "segment/index.h"
#include "volume/berth.h"

#define LOOKUPS_BETWEEN_PAUSES 2048
#define LOOKUPS_AHEAD 8

#define LEAST_ITEMS 4096

void survey_append(struct survey *survey, const struct item *item)
{
	survey->items =
		wait_grow(survey->items, &survey->capacity, survey->count + 1, sizeof(*item));
	survey->items[survey->count++] = *item;
}

static uint64_t address_key(const void *item)
{
	return ((const struct item *)item)->entry.address;
}

static uint64_t layer_key(const void *item)
{
	return (uint64_t)((const struct item *)item)->layer << 8 |
	       ((const struct item *)item)->temperature;
}

/* Gives data its temperature, and shortens it to the object that it is part of. */
static void sort_out(struct volume_set *set, const struct layer *layer, struct item *item)
{
	const struct segment *const source = store_segment(set->store, item->segment);
	const struct object_range *const range =
		source->shape.placement.class == SEGMENT_JOURNAL && layer->volume &&
				layer->siting.handling.mode == MODE_LOG
			? objects_find(&set->objects, layer->volume->description.id,
				       item->entry.address, &item->entry.blocks)
			: NULL;

	item->object = range ? range->object : 0;
	item->temperature =
		range ? TEMPERATURE_OBJECT
		      : berth_common(item->cold && layer->siting.cold_lane ? layer->siting.cold_lane
									   : layer->siting.lane,
				     lifetime_of_move(layer, item->entry.address, source),
				     item->temperature);
}

/* A zeroing is kept whole if any of it counts: its old sequence number makes the rest harmless. */
static int add_live_parts(struct survey *survey, struct volume_set *set, struct layer *layer,
			  const struct item *item, bool sorts)
{
	const location_t location = entry_location(&item->entry, item->segment);
	struct extent extent;

	for (uint64_t done = 0; done < item->entry.blocks; done += extent.blocks) {
		struct item part = *item;

		if (map_lookup(&layer->map, item->entry.address + done, item->entry.blocks - done,
			       &extent))
			return -EIO;
		if (extent.location != location_after(location, done))
			continue;
		if (item->entry.kind == ENTRY_ZERO) {
			survey_append(survey, item);
			break;
		}
		part.entry.address += done;
		part.entry.position += done;
		part.entry.blocks = extent.blocks;
		if (sorts && layer->siting.lane)
			sort_out(set, layer, &part);
		extent.blocks = part.entry.blocks;
		survey_append(survey, &part);
	}
	return 0;
}

static uint32_t most_items(const struct volume_set *set)
{
	return (uint32_t)clamp_u64(set->store->cache.limit_bytes / 512,
				   2 * (uint64_t)FOOTER_PAGE_ENTRIES, 1 << 20);
}

uint32_t survey_most_items(const struct volume_set *set)
{
	return max_u32(most_items(set), LEAST_ITEMS);
}

static bool takes(const struct move *move, const struct layer *layer, const struct segment *segment)
{
	if (move->reason == MOVE_TO_CONVERT)
		return layer->siting.lane && layer_misplaced(layer, segment);
	return move->reason != MOVE_TO_DEMOTE ||
	       (layer->siting.cold_lane && !layer_is_cold(layer, segment));
}

static void prefetch_entry(struct volume_set *set, const struct entry *entry)
{
	const struct layer *const layer = layer_of_entry(set, entry);

	if (!layer)
		return;
	map_prefetch(&layer->map, entry->address);
	lifetime_prefetch(layer->volume, entry->address);
}

static int survey_segment(struct survey *survey, struct volume_set *set, struct segment *segment,
			  const struct move *move, struct entry_list *list)
{
	const uint32_t from = move->from, lapses = set->store->lapses;
	int result = index_some_entries(set->store, segment, &survey->page,
					most_items(set) / 2 / FOOTER_PAGE_ENTRIES, list);

	/* What lay in the gaps of a tail that a crash tore was never put in a map. A gap that a
	 * member left by going is another matter. */
	if (segment->state.suspect_from != POSITION_NONE && !segment->written_at &&
	    lapses == set->store->lapses && !health_awaits_members(set->store, &segment->shape))
		result = 0;

	/* Newest first, which the stable sort keeps, so that a zeroing precedes those that it
	 * repeats. */
	for (size_t i = list->count; i-- > 0;) {
		struct item item = { .entry = list->entries[i],
				     .segment = segment->shape.id,
				     .temperature = (uint8_t)move->temperature };
		const uint32_t before = from - min_u32(from, item.entry.position);

		if (i % LOOKUPS_BETWEEN_PAUSES == LOOKUPS_BETWEEN_PAUSES - 1)
			wait_briefly();
		if (i >= LOOKUPS_AHEAD)
			prefetch_entry(set, &list->entries[i - LOOKUPS_AHEAD]);
		if (before >= (item.entry.kind == ENTRY_DATA ? item.entry.blocks : 1))
			continue;
		item.entry.address += before;
		item.entry.position += before;
		item.entry.blocks -= before;
		for (struct layer *layer = layer_of_entry(set, &item.entry); layer;
		     layer = layer->heir) {
			item.layer = layer->map.layer;
			item.cold = layer->siting.cold_lane &&
				    (move->reason == MOVE_TO_DEMOTE ||
				     (segment->shape.placement.class == SEGMENT_DATA &&
				      segment->shape.placement.group ==
					      layer->siting.handling.cold_group));
			if (takes(move, layer, segment))
				result = add_live_parts(survey, set, layer, &item, move->sorts)
						 ?: result;
		}
	}
	return result;
}

static bool repeats(const struct item *newer, const struct item *item)
{
	return newer && newer->segment == item->segment && newer->layer == item->layer &&
	       newer->entry.sequence >= item->entry.sequence &&
	       newer->entry.address + newer->entry.blocks >=
		       item->entry.address + item->entry.blocks;
}

static void drop_repeated_zeroings(struct survey *survey)
{
	const struct item *last = NULL;
	size_t kept = 0;

	for (size_t i = 0; i < survey->count; i++) {
		const bool zeroing = survey->items[i].entry.kind == ENTRY_ZERO;

		if (zeroing && repeats(last, &survey->items[i]))
			continue;
		survey->items[kept] = survey->items[i];
		if (zeroing)
			last = &survey->items[kept];
		kept++;
	}
	survey->count = kept;
}

int survey_make(struct survey *survey, struct volume_set *set, const struct move *move)
{
	struct entry_list list = { 0 };
	int result = 0;

	survey->count = 0;
	while (survey->source < move->source_count && survey->count < survey_most_items(set)) {
		result = survey_segment(survey, set, move->sources[survey->source], move, &list)
				 ?: result;
		survey->source += !survey->page;
	}
	platform_free(list.entries);
	sort_by_key(survey->items, survey->count, sizeof(struct item), address_key);
	sort_by_key(survey->items, survey->count, sizeof(struct item), layer_key);
	drop_repeated_zeroings(survey);
	return result;
}
