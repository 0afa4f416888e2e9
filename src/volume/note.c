#include "volume/note.h"

#include "volume/write_queue.h"

#define NOTE_STEPS 32
#define NOTES_AT_ONCE 64

/*
 * Nothing is charged for a class that holds only notes, so there must be few. A note has its
 * group's parity, or is mirrored if that would protect it less than its volume.
 */
static struct placement placement_of_note(const struct store *store, struct placement placement)
{
	const struct parity own = store_group(store, placement.group)->parity;

	placement.affinity = 0;
	if (store_has_group(store, placement.group) &&
	    placement.parity.redundancy <= own.redundancy)
		placement.parity = own;
	else
		placement.parity.data = 1;
	return placement;
}

/* Notes bypass the journal, so as to outlive the cache. */
static int commit(struct volume_set *set, struct placement placement, struct change *change)
{
	placement = placement_of_note(set->store, placement);

	struct write_queue *const queue = write_queue_get(set, &placement);

	change->layer = layer_find(set, NOTES_LAYER);
	change->blocks = 1;

	const int result = write_queue_commit(queue, change);

	write_queue_put(queue);
	return result;
}

/* Keeps the spans in falling order of branch, which is the order of descent. */
static void add_span(struct note *note, const struct layer *layer)
{
	const uint32_t most = note_most_spans(&note->volume);
	uint32_t at = 0;

	while (at < note->span_count && note->spans[at].branch > layer->branch)
		at++;
	if (at < note->span_count && note->spans[at].branch == layer->branch) {
		note->spans[at].end_sequence =
			max_u64(note->spans[at].end_sequence, layer->end_sequence);
		return;
	}
	note->cut_short |= note->span_count == most;
	if (at == most)
		return;
	note->span_count = min_u32(note->span_count + 1, most);
	memmove(&note->spans[at + 1], &note->spans[at],
		(note->span_count - at - 1) * sizeof(note->spans[0]));
	note->spans[at] = (struct span){ layer->branch, layer->end_sequence };
}

static void describe(const struct volume *volume, struct note *note)
{
	const struct volume_set *const set = volume->set;

	note->volume = volume->description;
	note->span_count = 0;
	note->cut_short = false;
	for (const struct layer *layer = volume->layer; layer; layer = layer_below_branch(layer)) {
		add_span(note, layer);
		work_count(1);
	}
	list_for_each(link, &set->merged) {
		const struct layer *const layer = CONTAINER_OF(link, struct layer, state_link);

		if (layer_is_under(volume->layer, layer->merge_target))
			add_span(note, layer);
		work_count(1);
	}
}

int note_write(struct volume *volume)
{
	_Alignas(BLOCK_BYTES) uint8_t block[BLOCK_BYTES];
	const struct block_address address =
		store_address(volume->set->store, NULL, volume->description.id);
	struct change change = { .kind = ENTRY_DATA,
				 .address = volume->description.id,
				 .data = block };
	struct note note;

	wait_pace(NOTE_STEPS);
	describe(volume, &note);
	if (note.cut_short)
		store_report(
			volume->set->store, "salvage-limited", NULL,
			"volume %s descends from over %u rollbacks and clones, so a salvage could not recover its oldest blocks; copy it to a new volume",
			volume->description.name, note.span_count);
	note_encode(&note, block);
	block_seal(block, BLOCK_NOTE, &address);

	const int result = commit(volume->set, volume->layer->placement, &change);

	if (result)
		volume_outdate_note(volume);
	else
		volume_note_written(volume);
	return result;
}

static void forget(struct volume_set *set, uint32_t id)
{
	struct map *const notes = &layer_find(set, NOTES_LAYER)->map;
	struct extent note;

	if (!map_lookup(notes, id, 1, &note) && location_is_data(note.location))
		map_assign(notes, id, 1, LOCATION_HOLE);
}

void note_erase(struct volume_set *set, uint32_t id, const struct placement *placement)
{
	struct change change = { .kind = ENTRY_ZERO, .address = id };

	if (commit(set, *placement, &change))
		forget(set, id);
}

static void drop(struct volume_set *set, uint32_t id, location_t location)
{
	const struct segment *const segment = table_segment(set->store, location_segment(location));

	if (segment && store_is_serving(set->store)) {
		const struct placement placement = segment_shape(segment)->placement;

		note_erase(set, id, &placement);
	} else {
		forget(set, id);
	}
}

void note_drop_orphans(struct volume_set *set)
{
	struct map *const notes = &layer_find(set, NOTES_LAYER)->map;
	struct extent extent;

	for (uint64_t id = 0;
	     id <= UINT32_MAX && !map_lookup(notes, id, MAX_VOLUME_BLOCKS - id, &extent);) {
		if (location_is_data(extent.location) && !volume_find_id(set, (uint32_t)id))
			drop(set, (uint32_t)id, extent.location);
		id += location_is_data(extent.location) ? 1 : extent.blocks;
	}
}

struct refresh {
	struct volume_set *set;
	uint32_t left; /* one that fails goes to the end of the list, and is not tried again */
};

static void write_stale(void *context, uint32_t unused)
{
	struct refresh *const refresh = context;
	struct volume_set *const set = refresh->set;
	struct list *link;

	(void)unused;
	while (refresh->left && !store_halted(set->store) && (link = list_pop(&set->stale_notes))) {
		refresh->left--;
		note_write(CONTAINER_OF(link, struct volume, stale_link));
	}
}

/* To rename a volume outdates the note of each snapshot, so they are written in batches. */
void note_refresh(struct volume_set *set)
{
	struct refresh refresh = { .set = set };

	list_for_each(link, &set->stale_notes)
		refresh.left++;
	wait_each(write_stale, &refresh, min_u32(refresh.left, NOTES_AT_ONCE));
}
