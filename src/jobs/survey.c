#include "jobs/survey.h"

#include "runtime/platform.h"
#include "runtime/sort.h"
#include "segment/health.h"
#include "segment/index.h"
#include "volume/berth.h"
#include "volume/write.h"

#define LOOKUPS_BETWEEN_PAUSES 2048
#define LOOKUPS_AHEAD 8

#define LEAST_ITEMS 4096

void survey_append(struct survey *survey, const struct item *item)
{
	survey->items =
		wait_grow(survey->items, &survey->capacity, survey->count + 1, sizeof(*item));
	survey->items[survey->count++] = *item;
}

uint64_t survey_new_sequence(struct survey *survey, struct store *store, const struct layer *layer)
{
	if (layer->end_sequence != SEQUENCE_OPEN)
		return layer->end_sequence - 1;
	if (!survey->sequence || survey->sequence + 1 != store->next_sequence)
		survey->sequence = store->next_sequence++;
	return survey->sequence;
}

static uint64_t address_key(const void *item)
{
	return ((const struct item *)item)->entry.address;
}

/* Data keeps its order, and zeroings follow it, the newest first. */
static uint64_t zeroing_key(const void *item)
{
	const struct entry *const entry = &((const struct item *)item)->entry;

	return entry->kind == ENTRY_ZERO ? ~entry->sequence : 0;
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

/*
 * Entries that share a number pack into half the room. Until recovery is over, a change that awaits
 * replay is as good as in flight. May shorten the entry.
 */
static void renumber(struct survey *survey, struct volume_set *set, const struct layer *layer,
		     struct entry *entry)
{
	if (set->store->serving && layer->volume && layer == layer_of_entry(set, entry) &&
	    !write_in_flight(layer->volume, entry->address, &entry->blocks))
		entry->sequence = survey_new_sequence(survey, set->store, layer);
}

/* A zeroing is kept whole if any of it counts: its old sequence number makes the rest harmless. */
static int add_live_parts(struct survey *survey, struct volume_set *set, struct layer *layer,
			  const struct item *item, const struct move *move)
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
		if (move->sorts && layer->siting.lane)
			sort_out(set, layer, &part);
		if (move->thrifty)
			renumber(survey, set, layer, &part.entry);
		extent.blocks = part.entry.blocks;
		survey_append(survey, &part);
	}
	return 0;
}

static uint32_t most_items(const struct volume_set *set)
{
	return (uint32_t)clamp_u64(set->store->cache.limit_bytes / 512, 256, 1 << 20);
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

static int add_entry(struct survey *survey, struct volume_set *set, const struct segment *segment,
		     const struct move *move, const struct entry *entry)
{
	struct item item = { .entry = *entry,
			     .segment = segment->shape.id,
			     .temperature = (uint8_t)move->temperature };
	const uint32_t before =
		entry->kind == ENTRY_DATA ? move->from - min_u32(move->from, entry->position) : 0;
	int result = 0;

	if (before >= entry->blocks)
		return 0;
	item.entry.address += before;
	item.entry.position += before;
	item.entry.blocks -= before;
	for (struct layer *layer = layer_of_entry(set, entry); layer; layer = layer->heir) {
		item.layer = layer->map.layer;
		item.cold = layer->siting.cold_lane &&
			    (move->reason == MOVE_TO_DEMOTE ||
			     (segment->shape.placement.class == SEGMENT_DATA &&
			      segment->shape.placement.group == layer->siting.handling.cold_group));
		if (takes(move, layer, segment))
			result = add_live_parts(survey, set, layer, &item, move) ?: result;
	}
	return result;
}

/* Last first, which the stable sort keeps, so that a zeroing precedes those that it repeats. */
static int add_entries(struct survey *survey, struct volume_set *set, const struct segment *segment,
		       const struct move *move, const struct entry_list *list, enum entry_kind kind)
{
	int result = 0;

	for (size_t i = list->count; i-- > 0;) {
		if (i % LOOKUPS_BETWEEN_PAUSES == LOOKUPS_BETWEEN_PAUSES - 1)
			wait_briefly();
		if (i >= LOOKUPS_AHEAD)
			prefetch_entry(set, &list->entries[i - LOOKUPS_AHEAD]);
		if (list->entries[i].kind == kind)
			result = add_entry(survey, set, segment, move, &list->entries[i]) ?: result;
	}
	return result;
}

static int list_part(struct volume_set *set, struct segment *segment, uint32_t *page,
		     struct entry_list *list)
{
	const uint32_t lapses = set->store->lapses;
	/* Overwrites may have cut a long entry into an item for every other block. */
	const uint32_t items =
		max_u32(segment->state.length / max_u32(segment->state.entry_count, 1) / 2, 1);
	const int result = index_some_entries(set->store, segment, page,
					      max_u32(most_items(set) / 2 / items, 1), list);

	/* What lay in the gaps of a tail that a crash tore was never put in a map. A gap that a
	 * member left by going is another matter. */
	if (segment->state.suspect_from != POSITION_NONE && !segment->written_at &&
	    lapses == set->store->lapses && !health_awaits_members(set->store, &segment->shape))
		return 0;
	return result;
}

/*
 * A map names only the segment of a zeroing, so the first copy that covers an address takes it
 * over. That must be the newest. All of a segment's zeroings therefore go in one part, whatever
 * `from` is.
 */
static int survey_segment(struct survey *survey, struct volume_set *set, struct segment *segment,
			  const struct move *move, struct entry_list *list)
{
	const bool with_zeroings = !survey->page && segment->state.zeroed_blocks;
	int result = list_part(set, segment, &survey->page, list);

	result = add_entries(survey, set, segment, move, list, ENTRY_DATA) ?: result;
	for (uint32_t page = survey->page; with_zeroings;) {
		result = add_entries(survey, set, segment, move, list, ENTRY_ZERO) ?: result;
		if (!page)
			break;
		result = list_part(set, segment, &page, list) ?: result;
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

/* Returns whether there are any. */
static bool drop_repeated_zeroings(struct survey *survey)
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
	return last != NULL;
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
	if (drop_repeated_zeroings(survey)) {
		sort_by_key(survey->items, survey->count, sizeof(struct item), zeroing_key);
		sort_by_key(survey->items, survey->count, sizeof(struct item), layer_key);
	}
	return result;
}
