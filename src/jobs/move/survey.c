#include "jobs/move/survey.h"

#include "jobs/move/steering.h"
#include "runtime/platform.h"
#include "runtime/sort.h"
#include "segment/read/index.h"
#include "segment/write/budget.h"
#include "segment/write/stream.h"
#include "space/pressure.h"
#include "store/health.h"
#include "volume/account.h"
#include "volume/write_queue.h"

#define LOOKUPS_BETWEEN_PAUSES 2048
#define LOOKUPS_AHEAD 8

#define LEAST_ITEMS 4096
#define MOST_LISTINGS 12

void survey_append(struct survey *survey, const struct item *item)
{
	survey->items =
		wait_grow(survey->items, &survey->capacity, survey->count + 1, sizeof(*item));
	survey->items[survey->count++] = *item;
}

/* A note stays with the kind of segment that it was written to, while its group lasts. */
static struct placement note_placement(const struct store *store, const struct item *item)
{
	struct placement placement = segment_shape(table_segment(store, item->segment))->placement;

	for (uint8_t group = CACHE_GROUP + 1;
	     group < MAX_GROUPS && !store_present_members(store, placement.group); group++)
		if (store_present_members(store, group))
			placement = (struct placement){ SEGMENT_DATA, group,
							store_group(store, group)->parity, 0 };
	return placement;
}

struct placement survey_placement(struct volume_set *set, const struct item *item)
{
	if (item->layer == NOTES_LAYER)
		return note_placement(volume_set_store(set), item);
	if (item->stays)
		return segment_shape(table_segment(volume_set_store(set), item->segment))
			->placement;

	const struct layer *const layer = layer_find(set, item->layer);
	const struct placement *const own = layer_placement(layer);

	if (!item->waits)
		return item->cold ? *account_placement(layer) : *own;

	const uint32_t copies = max_u32(space_journal_copies(volume_set_store(set), own->parity),
					own->parity.redundancy + 1U);

	return (struct placement){ SEGMENT_JOURNAL, own->group, { 1, (uint8_t)(copies - 1) }, 0 };
}

/* Torn tails may hold a few blocks each of many classes, and the reserve has no segment for each.
 */
static bool saves_zones_by_waiting(const struct move *move, const struct layer *layer,
				   const struct segment *source)
{
	const bool is_little =
		survey_is_sparse(source) ||
		segment_length(source) - move->from < shape_blocks(segment_shape(source)) / 8 ||
		(segment_role(source) == SEGMENT_JOURNAL && segment_group(source) != CACHE_GROUP);

	return move->waiting == WAIT_TO_SAVE_ZONES && is_little &&
	       layer_placement(layer)->affinity &&
	       !stream_segment(
		       class_stream(write_queue_class(layer_queue(layer)), TEMPERATURE_FRESH));
}

/* A block in the journal takes more room than it is charged for, so none waits in a full group. */
bool survey_admit(struct volume_set *set, const struct move *move, const struct layer *layer,
		  struct item *item)
{
	struct store *const store = volume_set_store(set);
	const struct segment *const source = table_segment(store, item->segment);

	item->stays = move->compacts && layer_queue(layer) && !layer_misplaced(layer, source);
	item->waits = !item->stays && move->waiting != WAIT_NEVER && layer_queue(layer) &&
		      !item->cold &&
		      (saves_zones_by_waiting(move, layer, source) ||
		       (!budget_admits(store, write_queue_class(layer_queue(layer))) &&
			pressure_of(store, layer_placement(layer)->group) == PRESSURE_NONE));
	if (item->waits || item->stays)
		item->temperature = TEMPERATURE_SURVIVOR;
	return !item->waits || move->waiting >= WAIT_IN_JOURNAL || survey_is_sparse(source);
}

static uint64_t destination_key(const void *item)
{
	return ((const struct item *)item)->destination;
}

/* Volumes that share a stream then share its batches, and need no stripe padded between them. */
static void sort_by_destination(struct survey *survey, struct volume_set *set)
{
	if (!survey->count || survey->items->layer == survey->items[survey->count - 1].layer)
		return;
	for (struct item *item = survey->items; item < survey->items + survey->count; item++) {
		const struct placement to = survey_placement(set, item);

		item->destination = (uint64_t)to.affinity << 32 | (uint32_t)to.role << 28 |
				    (uint32_t)to.group << 24 | (uint32_t)to.parity.data << 16 |
				    (uint32_t)to.parity.redundancy << 8 | item->temperature;
	}
	sort_by_key(survey->items, survey->count, sizeof(struct item), destination_key);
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

/*
 * Gives data its temperature, and shortens it to the object that it is part of. TEMPERATURE_RUN
 * stands for a volume's own stream.
 */
static void sort_out(struct volume_set *set, const struct layer *layer, struct item *item)
{
	const struct segment *const source = table_segment(volume_set_store(set), item->segment);

	if (steering_sort_out(set, item))
		return;
	item->temperature = lease_common_stream(
		item->cold && layer_cold_queue(layer) ? layer_cold_queue(layer)
						      : layer_queue(layer),
		lifetime_of_move(layer, item->entry.address, source), item->temperature);
	if (item->temperature == TEMPERATURE_FRESH && !item->cold && layer_volume(layer) &&
	    appetite_deserves_stream(layer_volume(layer)))
		item->temperature = TEMPERATURE_RUN;
}

/* A zeroing is kept whole if any of it counts: its old sequence number makes the rest harmless. */
static int add_live_parts(struct survey *survey, struct volume_set *set, struct layer *layer,
			  const struct item *item, const struct move *move)
{
	const location_t location = entry_location(&item->entry, item->segment);
	struct extent extent;

	for (uint64_t done = 0; done < item->entry.blocks; done += extent.blocks) {
		struct item part = *item;

		if (map_lookup(layer_map(layer), item->entry.address + done,
			       item->entry.blocks - done, &extent)) {
			losses_suspect(layer, item->entry.address + done, extent.blocks);
			return -EIO;
		}
		if (extent.location != location_after(location, done))
			continue;
		if (item->entry.kind == ENTRY_ZERO) {
			survey_append(survey, &part);
			break;
		}
		if (!survey_admit(set, move, layer, &part)) {
			survey->left_waiting = true;
			break;
		}
		part.entry.address += done;
		part.entry.position += done;
		part.entry.blocks = extent.blocks;
		if (move->sorts && layer_queue(layer) && !part.waits)
			sort_out(set, layer, &part);
		extent.blocks = part.entry.blocks;
		survey_append(survey, &part);
	}
	return 0;
}

/* A frame is moved whole and unopened, under an entry for the blocks of it that are live. */
static int add_live_frame(struct survey *survey, struct volume_set *set, struct layer *layer,
			  struct item item, const struct move *move)
{
	uint32_t live;

	if (map_frame_blocks(layer_map(layer), item.entry.address,
			     entry_location(&item.entry, item.segment), &live)) {
		losses_suspect(layer, item.entry.address, item.entry.blocks);
		return -EIO;
	}
	if (!live)
		return 0;
	if (!survey_admit(set, move, layer, &item)) {
		survey->left_waiting = true;
		return 0;
	}
	entry_set_live(&item.entry, live);
	if (move->sorts && layer_queue(layer) && !item.waits)
		sort_out(set, layer, &item);
	survey_append(survey, &item);
	return 0;
}

static uint32_t most_items(const struct volume_set *set)
{
	return (uint32_t)clamp_u64(store_cache(volume_set_store(set))->limit_bytes / 512, 256,
				   1 << 20);
}

uint32_t survey_most_items(const struct volume_set *set)
{
	return max_u32(most_items(set), LEAST_ITEMS);
}

static bool takes(const struct move *move, const struct layer *layer, const struct segment *segment)
{
	if (move->reason == MOVE_TO_CONVERT)
		return layer_queue(layer) && layer_misplaced(layer, segment);
	return move->reason != MOVE_TO_DEMOTE ||
	       (layer_cold_queue(layer) && !layer_is_cold(layer, segment));
}

static void prefetch_entry(struct volume_set *set, const struct entry *entry)
{
	const struct layer *const layer = layer_of_entry(set, entry);

	if (!layer)
		return;
	map_prefetch(layer_map(layer), entry->address);
	lifetime_prefetch(layer_volume(layer), entry->address);
}

static int add_entry(struct survey *survey, struct volume_set *set, const struct segment *segment,
		     const struct move *move, const struct entry *entry)
{
	struct item item = { .entry = *entry,
			     .segment = segment_id(segment),
			     .temperature = (uint8_t)move->temperature };
	const uint32_t before =
		entry->kind == ENTRY_DATA ? move->from - min_u32(move->from, entry->position) : 0;
	int result = 0;

	if (before >= entry->blocks || (entry->kind == ENTRY_FRAME &&
					entry->position + entry_span_blocks(entry) <= move->from))
		return 0;
	item.entry.address += before;
	item.entry.position += before;
	item.entry.blocks -= before;
	for (struct layer *layer = NULL;
	     (layer = layer_hold_next(set, entry, layer, &survey->held_layers));) {
		item.layer = layer_id(layer);
		item.cold = layer_cold_queue(layer) &&
			    (move->reason == MOVE_TO_DEMOTE ||
			     (segment_role(segment) == SEGMENT_DATA &&
			      segment_group(segment) == layer_handling(layer)->cold_group));
		if (!takes(move, layer, segment))
			continue;
		if (entry->kind == ENTRY_FRAME)
			result = add_live_frame(survey, set, layer, item, move) ?: result;
		else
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
		if ((list->entries[i].kind == ENTRY_ZERO) == (kind == ENTRY_ZERO))
			result = add_entry(survey, set, segment, move, &list->entries[i]) ?: result;
	}
	return result;
}

static int list_part(struct volume_set *set, struct segment *segment, uint32_t *page,
		     struct entry_list *list)
{
	struct store *const store = volume_set_store(set);
	/* Overwrites may have cut a long entry into an item for every other block. */
	const uint32_t items = max_u32(
		segment_length(segment) / max_u32(segment_state(segment)->entry_count, 1) / 2, 1);

	/*
	 * What lay in the gaps of a tail that a crash tore was never put in a map. A gap that a
	 * member left by going may be another matter, so the members that remain are read again.
	 */
	for (uint32_t attempt = 1;; attempt++) {
		const uint32_t write_cache_losses = store_write_cache_losses(store);
		const int result = index_some_entries(
			store, segment, page, max_u32(most_items(set) / 2 / items, 1), list);

		if (!result || !segment_is_suspect(segment) || segment_is_recent(segment) ||
		    health_awaits_members(store, segment_shape(segment)))
			return result;
		if (write_cache_losses == store_write_cache_losses(store))
			return 0;
		if (attempt == MOST_LISTINGS)
			return result;
	}
}

/*
 * A map names only the segment of a zeroing, so the first copy that covers an address takes it
 * over. That must be the newest. All of a segment's zeroings therefore go in one part, whatever
 * `from` is.
 */
static int survey_segment(struct survey *survey, struct volume_set *set, struct segment *segment,
			  const struct move *move, struct entry_list *list)
{
	const bool with_zeroings = !survey->page && segment_state(segment)->zeroed_blocks;
	int result = list_part(set, segment, &survey->page, list);

	if (result && !health_awaits_members(volume_set_store(set), segment_shape(segment)))
		losses_note_unindexed(set, segment);
	result = add_entries(survey, set, segment, move, list, ENTRY_DATA) ?: result;
	for (uint32_t page = survey->page; with_zeroings;) {
		result = add_entries(survey, set, segment, move, list, ENTRY_ZERO) ?: result;
		if (!page)
			break;
		result = list_part(set, segment, &page, list) ?: result;
	}
	return result;
}

/* Does not wait, so that no older zeroing goes ahead while a newer one is left, or sent elsewhere.
 */
static void admit_zeroings(struct survey *survey, struct volume_set *set, const struct move *move)
{
	size_t kept = 0;

	for (struct item *item = survey->items; item < survey->items + survey->count; item++) {
		if (item->entry.kind != ENTRY_ZERO ||
		    survey_admit(set, move, layer_find(set, item->layer), item))
			survey->items[kept++] = *item;
		else
			survey->left_waiting = true;
	}
	survey->count = kept;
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

void survey_group_by_stream(struct survey *survey, struct volume_set *set)
{
	sort_by_key(survey->items, survey->count, sizeof(struct item), layer_key);
	if (steering_join_small_parts(survey, set))
		sort_by_key(survey->items, survey->count, sizeof(struct item), layer_key);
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
	admit_zeroings(survey, set, move);
	sort_by_key(survey->items, survey->count, sizeof(struct item), address_key);
	survey_group_by_stream(survey, set);
	if (drop_repeated_zeroings(survey)) {
		sort_by_key(survey->items, survey->count, sizeof(struct item), zeroing_key);
		sort_by_key(survey->items, survey->count, sizeof(struct item), layer_key);
	}
	sort_by_destination(survey, set);
	return result;
}
