#include "pool/salvage/catalog.h"

#include <stdio.h>

#include "pool/admin/create.h"
#include "pool/salvage/ciphertext.h"
#include "runtime/platform.h"
#include "runtime/sort.h"
#include "volume/read.h"

/* Where some volume's or snapshot's view of a branch ends, and so where a layer must. */
struct cut {
	struct span span;
	struct span origin;		   /* of the branch; with a branch of 0 if it has none */
	struct volume_description *volume; /* whose top it is, or NULL */
	const struct volume_description *reader; /* whose note has it */
	struct placement placement;
	struct handling handling;
};

struct catalog_recovery {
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
	/* What had been received may not all be found again. */
	extensions_set(&note->volume.extensions,
		       (struct extension){ .tag = EXTENSION_RECEIVED_TO });
	return 0;
}

static uint8_t usable_group(const struct store *store, uint8_t wanted)
{
	uint8_t group = wanted;

	for (int step = 0;
	     step < MAX_GROUPS && (group == CACHE_GROUP || !store_has_group(store, group)); step++)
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
		.parity = branch->placement.role == SEGMENT_DATA
				  ? branch->placement.parity
				  : store_group(store, group)->parity,
		.affinity = branch->id,
		.affinity_name = "exclusive",
	};
	note->span_count = 1;
	note->spans[0] = (struct span){ branch->id, SEQUENCE_OPEN };
	note->cut_short = false;
}

static void add_cuts(struct catalog_recovery *recovery, struct note *note)
{
	const bool snapshot = volume_is_snapshot(&note->volume);
	struct handling *const handling = &note->volume.handling;

	note->volume.group = usable_group(&recovery->pool->store, note->volume.group);
	if (handling->cold_group == note->volume.group ||
	    !store_present_members(&recovery->pool->store, handling->cold_group))
		handling->cold_group = CACHE_GROUP;
	if (note->volume.group == CACHE_GROUP ||
	    (snapshot ? ++recovery->snapshots > MAX_SNAPSHOTS : ++recovery->volumes > MAX_VOLUMES))
		return;

	struct volume_description *const volume = wait_allocate(sizeof(*volume));

	*volume = note->volume;
	recovery->whole &= !note->cut_short;
	recovery->cuts = wait_grow(recovery->cuts, &recovery->capacity,
				   recovery->count + note->span_count, sizeof(struct cut));
	for (uint32_t i = 0; i < note->span_count; i++)
		recovery->cuts[recovery->count++] = (struct cut){
			.span = note->spans[i],
			.origin = i + 1 < note->span_count ? note->spans[i + 1]
							   : (struct span){ 0, 0 },
			.volume = i ? NULL : volume,
			.reader = volume,
			.placement = volume_placement(volume),
			.handling = volume->handling,
		};
}

static bool has_open_cut(const struct catalog_recovery *recovery, uint32_t branch)
{
	for (size_t i = 0; i < recovery->count; i++)
		if (recovery->cuts[i].span.branch == branch &&
		    recovery->cuts[i].span.end_sequence == SEQUENCE_OPEN)
			return true;
	return false;
}

/* A branch with neither a note nor a sign of removal is a volume whose note is lost. */
static void consider(struct catalog_recovery *recovery, const struct sighted_branch *branch)
{
	struct pool *const pool = recovery->pool;
	struct extent extent;
	struct note note;

	volume_set_skip_to(&pool->set, branch->id + 1);
	if (map_lookup(layer_map(layer_find(&pool->set, NOTES_LAYER)), branch->id, 1, &extent) ||
	    location_position(extent.location) == POSITION_ZERO)
		return;
	if (!read_note(pool, branch->id, &note)) {
		volume_set_skip_to(&pool->set,
				   max_u32(note.spans[0].branch, note.volume.affinity) + 1);
		add_cuts(recovery, &note);
	} else if (branch->end && !has_open_cut(recovery, branch->id)) {
		invent_note(&pool->store, branch, &note);
		ciphertext_presume(pool, &note.volume);
		add_cuts(recovery, &note);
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

/*
 * Any snapshot or clone that reads the branch of a volume whose note is lost has an earlier cut. It
 * has that volume's key too, or shows that there is none.
 */
static void recover_keys(const struct catalog_recovery *recovery)
{
	for (size_t i = 1; i < recovery->count; i++) {
		const struct cut *const cut = &recovery->cuts[i];

		if (!cut->volume || cut->volume->name[0] || cut[-1].span.branch != cut->span.branch)
			continue;

		struct extension key = extensions_find(&cut[-1].reader->extensions, EXTENSION_KEY);

		key.tag = EXTENSION_KEY;
		extensions_set(&cut->volume->extensions, key);
	}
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

	volume_attach_layer(volume, layer);
	volume_list(volume);
}

/* A branch has a higher number than its origin, so parents come first. */
static void stack_layers(struct catalog_recovery *recovery)
{
	struct volume_set *const set = &recovery->pool->set;
	struct layer *layer = NULL;

	for (size_t i = 0; i < recovery->count; i++) {
		const struct cut *const cut = &recovery->cuts[i];
		const bool same_branch = layer && layer_branch(layer) == cut->span.branch;

		if (!same_branch || layer_end_sequence(layer) != cut->span.end_sequence) {
			struct layer_description description = layer_describe_new(
				volume_set_take_id(set), cut->span.branch,
				same_branch ? layer : layer_ending_at(set, cut->origin),
				&cut->placement, &cut->handling);

			description.end_sequence = cut->span.end_sequence;
			description.converting = true;
			layer = layer_add(set, &description);
		}
		if (cut->volume && !layer_volume(layer))
			add_volume(recovery->pool, cut->volume, layer);
		platform_free(cut->volume);
	}
	layer_want_merges(set);
}

bool catalog_recover(struct pool *pool, const struct reorder *reorder)
{
	struct catalog_recovery recovery = { .pool = pool, .whole = true };

	for (size_t i = 0; i < reorder->branch_count; i++)
		consider(&recovery, &reorder->branches[i]);
	sort_by_key(recovery.cuts, recovery.count, sizeof(struct cut), end_key);
	sort_by_key(recovery.cuts, recovery.count, sizeof(struct cut), branch_key);
	recover_keys(&recovery);
	stack_layers(&recovery);
	platform_free(recovery.cuts);
	return recovery.whole;
}
