#include "jobs/survey.h"

#include "runtime/platform.h"
#include "runtime/sort.h"
#include "segment/health.h"
#include "segment/index.h"

#define LOOKUPS_BETWEEN_PAUSES 2048

/* Each part of a survey may end in a padded stripe. */
#define LEAST_ITEMS 4096

static void add(struct survey *survey, const struct item *item)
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
	return ((const struct item *)item)->layer;
}

/* A zeroing is kept whole if any of it counts: its old sequence number makes the rest harmless. */
static int add_live_parts(struct survey *survey, struct layer *layer, const struct item *item)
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
			add(survey, item);
			break;
		}
		part.entry.address += done;
		part.entry.position += done;
		part.entry.blocks = extent.blocks;
		add(survey, &part);
	}
	return 0;
}

/* Sorting takes about 128 bytes an item. */
static uint32_t most_items(const struct volume_set *set)
{
	return (uint32_t)clamp_u64(set->store->cache.limit_bytes / 512,
				   2 * (uint64_t)FOOTER_PAGE_ENTRIES, 1 << 20);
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
		struct item item = { list->entries[i], segment->shape.id, 0 };
		const uint32_t before = from - min_u32(from, item.entry.position);

		if (i % LOOKUPS_BETWEEN_PAUSES == LOOKUPS_BETWEEN_PAUSES - 1)
			wait_briefly();
		if (before >= (item.entry.kind == ENTRY_DATA ? item.entry.blocks : 1))
			continue;
		item.entry.address += before;
		item.entry.position += before;
		item.entry.blocks -= before;
		for (struct layer *layer = layer_of_entry(set, &item.entry); layer;
		     layer = layer->heir) {
			item.layer = layer->map.layer;
			if (!move->only_misplaced ||
			    (layer->lane && layer_misplaced(layer, segment)))
				result = add_live_parts(survey, layer, &item) ?: result;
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
	while (survey->source < move->source_count &&
	       survey->count < max_u32(most_items(set), LEAST_ITEMS)) {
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
