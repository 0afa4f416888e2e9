#include "volume/note.h"

#include "volume/lane.h"

/* Notes bypass the journal, so as to outlive the cache. */
static int commit(struct volume_set *set, struct placement placement, struct change *change)
{
	placement.affinity = 0;

	struct lane *const lane = lane_get(set, &placement);

	change->layer = layer_find(set, NOTES_LAYER);
	change->blocks = 1;

	const int result = lane_commit(lane, change);

	lane_put(lane);
	return result;
}

/* Keeps the spans in falling order of branch, which is the order of descent. */
static void add_span(struct note *note, const struct layer *layer)
{
	uint32_t at = 0;

	while (at < note->span_count && note->spans[at].branch > layer->branch)
		at++;
	if (at < note->span_count && note->spans[at].branch == layer->branch) {
		note->spans[at].end_sequence =
			max_u64(note->spans[at].end_sequence, layer->end_sequence);
		return;
	}
	note->cut_short |= note->span_count == NOTE_MAX_SPANS;
	if (at == NOTE_MAX_SPANS)
		return;
	note->span_count = min_u32(note->span_count + 1, NOTE_MAX_SPANS);
	memmove(&note->spans[at + 1], &note->spans[at],
		(note->span_count - at - 1) * sizeof(note->spans[0]));
	note->spans[at] = (struct span){ layer->branch, layer->end_sequence };
}

static bool in_stack(const struct layer *top, const struct layer *wanted)
{
	while (top && top != wanted)
		top = top->parent;
	return top != NULL;
}

static void describe(const struct volume *volume, struct note *note)
{
	const struct volume_set *const set = volume->set;

	note->volume = volume->description;
	note->span_count = 0;
	note->cut_short = false;
	for (const struct layer *layer = volume->layer; layer; layer = layer->parent)
		add_span(note, layer);
	for (size_t i = 0; i < set->layer_count; i++)
		if (set->layers[i]->heir && in_stack(volume->layer, set->layers[i]->heir))
			add_span(note, set->layers[i]);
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

	describe(volume, &note);
	if (note.cut_short)
		store_report(
			volume->set->store, "salvage-limited", NULL,
			"volume %s descends from over %u rollbacks and clones, so a salvage could not recover its oldest blocks; copy it to a new volume",
			volume->description.name, NOTE_MAX_SPANS);
	note_encode(&note, block);
	block_seal(block, BLOCK_NOTE, &address);

	const int result = commit(volume->set, volume->layer->placement, &change);

	volume->description.note_stale = result != 0;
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
	const struct segment *const segment = store_segment(set->store, location_segment(location));

	if (segment && set->store->serving) {
		const struct placement placement = segment->shape.placement;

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

void note_refresh(struct volume_set *set)
{
	for (uint32_t i = 0; i < set->volume_count && !set->store->halted; i++)
		if (set->volumes[i]->description.note_stale)
			note_write(set->volumes[i]);
}
