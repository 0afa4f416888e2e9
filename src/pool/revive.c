#include "pool/revive.h"

#include <stdio.h>

#include "pool/create.h"
#include "runtime/platform.h"
#include "runtime/sort.h"
#include "segment/allocate.h"
#include "volume/read.h"

/* Where some volume's or snapshot's view of a branch ends, and so where a layer must. */
struct cut {
	struct span span;
	struct span origin;		   /* of the branch; with a branch of 0 if it has none */
	struct volume_description *volume; /* whose top it is, or NULL */
	struct placement placement;
	struct handling handling;
};

struct revival {
	struct pool *pool;
	struct cut *cuts;
	size_t count, capacity;
	uint32_t volumes, snapshots;
	bool whole;
};

static int read_note(struct pool *pool, uint32_t id, struct note *note)
{
	_Alignas(BLOCK_BYTES) uint8_t block[BLOCK_BYTES];
	const struct block_address address = store_address(&pool->store, NULL, id);
	struct layer *const notes = layer_find(&pool->set, NOTES_LAYER);

	if (read_blocks(&pool->set, &notes, id, 1, block) ||
	    block_verify(block, &address) != BLOCK_NOTE || note_decode(note, block) ||
	    note->volume.id != id)
		return -EIO;
	note->volume.note_stale = false;
	return 0;
}

static uint8_t usable_group(const struct store *store, uint8_t wanted)
{
	uint8_t group = wanted;

	for (int step = 0; step < MAX_GROUPS &&
			   (group == CACHE_GROUP || !store->groups[group].description.name[0]);
	     step++)
		group = (group + 1) % MAX_GROUPS;
	return group;
}

static void invent_note(const struct store *store, const struct sighted_branch *branch,
			struct note *note)
{
	const uint8_t group = usable_group(store, branch->placement.group);

	note->volume = (struct volume_description){
		.id = branch->id,
		.uuid = create_uuid(),
		.size_bytes = round_up(max_u64(branch->end, 1) * BLOCK_BYTES, GIB),
		.sector_bytes = REQUEST_SECTOR_BYTES,
		.group = group,
		.parity = branch->placement.class == SEGMENT_DATA
				  ? branch->placement.parity
				  : store->groups[group].description.parity,
		.affinity = branch->id,
		.affinity_name = "exclusive",
	};
	note->span_count = 1;
	note->spans[0] = (struct span){ branch->id, SEQUENCE_OPEN };
	note->cut_short = false;
}

static void add_cuts(struct revival *revival, struct note *note)
{
	const bool snapshot = volume_is_snapshot(&note->volume);
	struct handling *const handling = &note->volume.handling;

	note->volume.group = usable_group(&revival->pool->store, note->volume.group);
	if (handling->cold_group == note->volume.group ||
	    !allocate_members(&revival->pool->store, handling->cold_group))
		handling->cold_group = CACHE_GROUP;
	if (note->volume.group == CACHE_GROUP ||
	    (snapshot ? ++revival->snapshots > MAX_SNAPSHOTS : ++revival->volumes > MAX_VOLUMES))
		return;

	struct volume_description *const volume = wait_allocate(sizeof(*volume));

	*volume = note->volume;
	revival->whole &= !note->cut_short;
	revival->cuts = wait_grow(revival->cuts, &revival->capacity,
				  revival->count + note->span_count, sizeof(struct cut));
	for (uint32_t i = 0; i < note->span_count; i++)
		revival->cuts[revival->count++] = (struct cut){
			.span = note->spans[i],
			.origin = i + 1 < note->span_count ? note->spans[i + 1]
							   : (struct span){ 0, 0 },
			.volume = i ? NULL : volume,
			.placement = volume_placement(volume),
			.handling = volume->handling,
		};
}

static bool has_open_cut(const struct revival *revival, uint32_t branch)
{
	for (size_t i = 0; i < revival->count; i++)
		if (revival->cuts[i].span.branch == branch &&
		    revival->cuts[i].span.end_sequence == SEQUENCE_OPEN)
			return true;
	return false;
}

/* A branch with neither a note nor a sign of removal is a volume whose note is lost. */
static void consider(struct revival *revival, const struct sighted_branch *branch)
{
	struct pool *const pool = revival->pool;
	struct extent extent;
	struct note note;

	pool->set.next_id = max_u32(pool->set.next_id, branch->id + 1);
	if (map_lookup(&layer_find(&pool->set, NOTES_LAYER)->map, branch->id, 1, &extent) ||
	    location_position(extent.location) == POSITION_ZERO)
		return;
	if (!read_note(pool, branch->id, &note)) {
		pool->set.next_id = max_u32(
			pool->set.next_id, max_u32(note.spans[0].branch, note.volume.affinity) + 1);
		add_cuts(revival, &note);
	} else if (branch->end && !has_open_cut(revival, branch->id)) {
		invent_note(&pool->store, branch, &note);
		add_cuts(revival, &note);
	}
}

static uint64_t end_key(const void *cut)
{
	return ((const struct cut *)cut)->span.end_sequence;
}

static uint64_t branch_key(const void *cut)
{
	return ((const struct cut *)cut)->span.branch;
}

static struct layer *layer_ending_at(const struct volume_set *set, struct span span)
{
	const struct entry last = { .branch = span.branch, .sequence = span.end_sequence - 1 };

	return span.branch ? layer_of_entry(set, &last) : NULL;
}

static void add_volume(struct pool *pool, struct volume_description *description,
		       struct layer *layer)
{
	char name[FULL_NAME_BYTES];

	volume_full_name(description, name);
	if (!description->name[0] || pool_find_volume(pool, name)) {
		snprintf(description->name, NAME_BYTES, "salvaged-%u", description->id);
		description->note_stale = true;
	}

	struct volume *const volume = volume_make(&pool->set, description);

	volume_set_layer(volume, layer);
	volume_list(volume);
}

/* A branch has a higher number than its origin, so parents come first. */
static void stack_layers(struct revival *revival)
{
	struct volume_set *const set = &revival->pool->set;
	struct layer *layer = NULL;

	for (size_t i = 0; i < revival->count; i++) {
		const struct cut *const cut = &revival->cuts[i];
		const bool same_branch = layer && layer->branch == cut->span.branch;

		if (!same_branch || layer->end_sequence != cut->span.end_sequence) {
			struct layer_description description = layer_describe_new(
				set->next_id++, cut->span.branch,
				same_branch ? layer : layer_ending_at(set, cut->origin),
				&cut->placement, &cut->handling);

			description.end_sequence = cut->span.end_sequence;
			description.converting = true;
			layer = layer_add(set, &description);
		}
		if (cut->volume && !layer->volume)
			add_volume(revival->pool, cut->volume, layer);
		platform_free(cut->volume);
	}
	set->merges_wanted = true;
}

bool revive_volumes(struct pool *pool, const struct reorder *reorder)
{
	struct revival revival = { .pool = pool, .whole = true };

	for (size_t i = 0; i < reorder->branch_count; i++)
		consider(&revival, &reorder->branches[i]);
	sort_by_key(revival.cuts, revival.count, sizeof(struct cut), end_key);
	sort_by_key(revival.cuts, revival.count, sizeof(struct cut), branch_key);
	stack_layers(&revival);
	platform_free(revival.cuts);
	return revival.whole;
}
