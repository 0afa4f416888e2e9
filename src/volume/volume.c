#include "volume/volume.h"

#include <stdio.h>

#include "runtime/platform.h"
#include "segment/suspect.h"
#include "volume/account.h"
#include "volume/dispatch.h"
#include "volume/view.h"
#include "volume/write_queue.h"

void volume_set_init(struct volume_set *set, struct store *store)
{
	set->store = store;
	set->next_id = NOTES_LAYER + 1;
	map_set_init(&set->maps, store);
	set->region_buckets = cache_bucket_count(store_cache(store));
	list_init(&set->write_queues);
	condition_init(&set->trees_changed);
	condition_init(&set->counted);
	losses_init(&set->losses);
	dispatch_init(set);
}

static void free_volume(struct volume *volume)
{
	write_queue_put(volume->journal);
	write_queue_put(volume->waiting_journal);
	lifetime_forget(volume);
	runs_free(&volume->runs);
	platform_free(volume);
}

void volume_set_free(struct volume_set *set)
{
	for (uint32_t i = 0; i < set->volume_count; i++)
		free_volume(set->volumes[i]);
	prefetch_free(&set->prefetcher);
	view_free_regions(set);
	losses_free(&set->losses);
	objects_free(&set->objects);
	heat_free(&set->tracker.heat);
	layer_free_all(set);
	platform_free(set->zeroes);
	map_set_free(&set->maps);
	timer_stop(&set->retry);
}

struct volume *volume_find_id(const struct volume_set *set, uint32_t id)
{
	uint32_t low = 0;

	for (uint32_t high = set->volume_count; low < high;) {
		const uint32_t middle = (low + high) / 2;

		if (set->volumes[middle]->description.id < id)
			low = middle + 1;
		else
			high = middle;
	}
	if (low < set->volume_count && set->volumes[low]->description.id == id)
		return set->volumes[low];
	/* Ids rise in order of creation, but the format does not promise that. */
	for (uint32_t i = 0; i < set->volume_count; i++)
		if (volume_at(set, i)->description.id == id)
			return set->volumes[i];
	return NULL;
}

static uint32_t hash_text(uint32_t hash, const char *text)
{
	for (; *text; text++)
		hash = (hash ^ (uint8_t)*text) * UINT32_C(0x01000193);
	return hash;
}

static struct volume **bucket_of(const struct volume_set *set, const char *name,
				 const char *snapshot)
{
	return (struct volume **)&set
		->by_name[hash_text(hash_text(1, name), snapshot) % VOLUME_NAME_BUCKETS];
}

static void add_name(struct volume *volume)
{
	struct volume **link =
		bucket_of(volume->set, volume->description.name, volume->description.snapshot);

	while (*link)
		link = &(*link)->next_by_name;
	*link = volume;
	volume->next_by_name = NULL;
}

/* Returns whether the volume was listed. */
static bool drop_name(const struct volume *volume)
{
	struct volume **link =
		bucket_of(volume->set, volume->description.name, volume->description.snapshot);

	while (*link && *link != volume)
		link = &(*link)->next_by_name;
	if (!*link)
		return false;
	*link = volume->next_by_name;
	return true;
}

struct volume *volume_find(const struct volume_set *set, const char *name, const char *snapshot)
{
	struct volume *volume = *bucket_of(set, name, snapshot);

	while (volume && (strcmp(volume->description.name, name) != 0 ||
			  strcmp(volume->description.snapshot, snapshot) != 0))
		volume = volume->next_by_name;
	return volume;
}

static bool related(const struct volume *a, const struct volume *b)
{
	return !strcmp(a->description.name, b->description.name);
}

/*
 * Each volume remembers the answer until the catalog next changes, and shares it with those of its
 * snapshots that it passes. So a list of them all goes down a stack once.
 */
const struct volume *volume_origin(const struct volume *volume)
{
	const uint64_t changes = volume->set->catalog_changes;
	const struct layer *end = volume->layer;

	while (end && (!end->volume ||
		       (related(end->volume, volume) && end->volume->origin_found_at != changes))) {
		work_count(1);
		end = end->parent;
	}

	const struct volume *const origin = !end			   ? NULL
					    : related(end->volume, volume) ? end->volume->origin
									   : end->volume;

	for (const struct layer *layer = volume->layer; layer != end; layer = layer->parent) {
		if (layer->volume) {
			layer->volume->origin = origin;
			layer->volume->origin_found_at = changes;
		}
	}
	return origin;
}

/* A layer with no volume is kept only for its children's sake, so any of them leads to a reader. */
struct volume *volume_reading(const struct volume_set *set, const struct layer *layer)
{
	ASSERT(layer->set == set);
	while (layer && !layer->volume)
		layer = layer_next_child(layer, NULL);
	return layer ? layer->volume : NULL;
}

struct placement volume_placement(const struct volume_description *description)
{
	return (struct placement){ SEGMENT_DATA, description->group, description->parity,
				   description->affinity };
}

struct volume *volume_make(struct volume_set *set, const struct volume_description *description)
{
	struct volume *const volume = wait_allocate(sizeof(*volume));

	volume->description = *description;
	volume->set = set;
	volume->journal_chosen_at = store_membership_changes(set->store) - 1;
	volume->failed_relocations = suspect_failed_relocations(set->store);
	list_init(&volume->changes);
	dispatch_init_volume(volume);
	condition_init(&volume->change_ended);
	return volume;
}

void volume_attach_layer(struct volume *volume, struct layer *layer)
{
	const struct volume_description *const description = &volume->description;

	if (volume->layer) {
		volume->layer->volume = NULL;
		admission_guarantee(volume->set->store, &volume->layer->charge, 0);
	}
	volume->layer = layer;
	volume->set->catalog_changes++;
	if (!layer)
		return;
	layer->volume = volume;
	volume->description.layer = map_layer(&layer->map);
	admission_guarantee(volume->set->store, &layer->charge,
			    description->reserved ? round_up(description->size_bytes, BLOCK_BYTES)
						  : 0);
}

void volume_list(struct volume *volume)
{
	struct volume_set *const set = volume->set;

	ASSERT(set->volume_count < ARRAY_COUNT(set->volumes));
	set->volumes[set->volume_count++] = volume;
	add_name(volume);
	set->snapshot_count += volume_is_snapshot(&volume->description);
}

void volume_discard(struct volume *volume)
{
	struct volume_set *const set = volume->set;
	struct layer *const layer = volume->layer;
	uint32_t kept = 0;

	for (uint32_t i = 0; i < set->volume_count; i++)
		if (set->volumes[i] != volume)
			set->volumes[kept++] = set->volumes[i];
	set->snapshot_count -= drop_name(volume) && volume_is_snapshot(&volume->description);
	set->volume_count = kept;
	objects_drop(&set->objects, volume->description.id, 0, MAX_VOLUME_BLOCKS);
	volume_attach_layer(volume, NULL);
	layer_reconsider(set, layer);
	free_volume(volume);
}

void volume_hold_back(struct volume *volume)
{
	volume->paused = true;
}

void volume_pause(struct volume *volume)
{
	volume_hold_back(volume);
	while (volume->changing)
		condition_wait(&volume->change_ended);
}

void volume_resume(struct volume *volume)
{
	volume->paused = false;
	condition_broadcast(&volume->change_ended);
}

static void mark_foreign_readers(struct volume *volume)
{
	const struct volume_set *const set = volume->set;

	for (size_t i = 0; i < set->layer_count; i++)
		set->layers[i]->foreign_copies = 0;
	for (uint32_t i = 0; i < set->volume_count; i++) {
		const uint32_t copies = set->volumes[i]->description.parity.redundancy + 1U;

		for (struct layer *layer =
			     related(set->volumes[i], volume) ? NULL : set->volumes[i]->layer;
		     layer && layer->foreign_copies < copies; layer = layer->parent)
			layer->foreign_copies = copies;
	}
}

/*
 * Whether a layer takes on the volume's new placement. One that clones read too does so only if
 * this volume wrote it, and only if that leaves the clones the redundancy that they ask for.
 */
static bool may_follow(const struct layer *layer, const struct volume *volume,
		       const struct placement *from, const struct placement *to)
{
	if (!layer->foreign_copies)
		return true;
	return (layer->volume ? related(layer->volume, volume)
			      : layer->placement.affinity == from->affinity) &&
	       to->parity.redundancy + 1U >= layer->foreign_copies;
}

/*
 * Returns false if the volume, or a snapshot of it, would read a layer that is weaker than it asks.
 */
static bool try_destination(struct volume *volume, const struct placement *from,
			    const struct destination *destination)
{
	struct volume_set *const set = volume->set;
	const struct placement *const to = class_placement(destination->queue->class);
	bool strong = true;

	mark_foreign_readers(volume);
	for (uint32_t i = 0; i < set->volume_count; i++) {
		for (struct layer *layer = related(set->volumes[i], volume) ? set->volumes[i]->layer
									    : NULL;
		     layer && !layer->former.queue; layer = layer->parent) {
			if (may_follow(layer, volume, from, to)) {
				const struct destination copy = destination_copy(destination);

				layer->former = layer->destination;
				account_move_layer(set, layer, &copy);
			}
			strong &= layer->placement.parity.redundancy >= to->parity.redundancy;
		}
	}
	return strong;
}

static bool needs_conversion(const struct destination *from, const struct destination *to)
{
	return from->queue != to->queue ||
	       (from->cold_queue && from->cold_queue != to->cold_queue) ||
	       (from->handling.mode != MODE_E_REGION && to->handling.mode == MODE_E_REGION);
}

static void settle_destinations(struct volume_set *set, bool keep)
{
	for (size_t i = 0; i < set->layer_count; i++) {
		struct layer *const layer = set->layers[i];
		const struct destination former = layer->former, tried = layer->destination;

		if (!former.queue)
			continue;
		layer->former.queue = NULL;
		layer->destinations++;
		if (!keep)
			account_move_layer(set, layer, &former);
		else if (needs_conversion(&former, &tried))
			layer_convert(set, layer);
		destination_put(keep ? &former : &tried);
	}
}

static bool same_destination(const struct destination *a, const struct destination *b)
{
	return a->queue == b->queue && a->cold_queue == b->cold_queue &&
	       a->handling.mode == b->handling.mode && a->handling.policy == b->handling.policy &&
	       a->handling.cold_after_seconds == b->handling.cold_after_seconds;
}

static void copy_placement(struct volume_description *to, const struct volume_description *from)
{
	to->group = from->group;
	to->parity = from->parity;
	to->affinity = from->affinity;
	to->handling = from->handling;
	memcpy(to->affinity_name, from->affinity_name, NAME_BYTES);
}

int volume_redescribe(struct volume *volume, const struct volume_description *description)
{
	const struct volume_description old = volume->description;
	const struct placement placement = volume_placement(description);
	struct volume_set *const set = volume->set;
	const struct destination destination =
		destination_get(set, &placement, &description->handling);
	const uint8_t charged = description->handling.cold_group ?: placement.group;
	const uint64_t lasting_bytes = admission_lasting_bytes(set->store, charged);
	uint64_t overcommits[MAX_GROUPS];

	account_note_overcommits(set, overcommits);
	volume->description = *description;
	volume_attach_layer(volume, volume->layer);
	const struct placement from = volume_placement(&old);
	const bool strong = same_destination(&volume->layer->destination, &destination) ||
			    try_destination(volume, &from, &destination);

	account_declare(set);

	/*
	 * The change must not add to an overcommit, either now or once absent members are back.
	 * While they are away, a dearer parity may seem to cost no more.
	 */
	const bool fits = strong && !account_overcommits_more(set, overcommits) &&
			  (!admission_overcommit(set->store, charged) ||
			   admission_lasting_bytes(set->store, charged) <= lasting_bytes);

	volume->description = fits ? *description : old;
	volume->description.note_stale |= fits;
	volume_attach_layer(volume, volume->layer);
	settle_destinations(set, fits);
	for (uint32_t i = 0; i < set->volume_count && fits; i++)
		if (set->volumes[i] != volume && related(set->volumes[i], volume))
			copy_placement(&set->volumes[i]->description, description);
	account_declare(set);
	destination_put(&destination);
	volume->journal_chosen_at = store_membership_changes(set->store) - 1;
	return fits ? 0 : strong ? -ENOSPC : -EXDEV;
}

void volume_set_extensions(struct volume *volume, const struct extensions *extensions)
{
	volume->description.extensions = *extensions;
}

void volume_outdate_note(struct volume *volume)
{
	volume->description.note_stale = true;
}

static void change_name(struct volume *volume, char part[NAME_BYTES], const char *name)
{
	const bool listed = drop_name(volume);

	strncpy(part, name, NAME_BYTES - 1);
	if (listed)
		add_name(volume);
	volume->description.note_stale = true;
	volume->set->catalog_changes++;
}

void volume_rename(struct volume *volume, const char *name)
{
	change_name(volume, volume->description.name, name);
}

void volume_rename_snapshot(struct volume *snapshot, const char *name)
{
	change_name(snapshot, snapshot->description.snapshot, name);
}

void volume_set_size(struct volume *volume, uint64_t size_bytes)
{
	volume->description.size_bytes = size_bytes;
	volume->description.note_stale = true;
}

void volume_become_snapshot(struct volume *volume, const char *name, struct uuid uuid)
{
	struct volume_description *const description = &volume->description;

	description->id = volume_set_take_id(volume->set);
	description->uuid = uuid;
	description->created = platform_wall_seconds();
	description->reserved = false;
	extensions_inherit(&description->extensions);
	description->note_stale = true;
	snprintf(description->snapshot, NAME_BYTES, "%s", name);
}

void volume_set_doubtful(struct volume *volume, bool doubtful)
{
	volume->doubtful = doubtful;
}

bool volume_is_doubtful(const struct volume *volume)
{
	return volume->doubtful;
}

bool volume_is_in_use(const struct volume *volume)
{
	return volume->holds || volume->requests;
}

uint32_t volume_holds(const struct volume *volume)
{
	return volume->holds;
}

const struct volume_description *volume_description(const struct volume *volume)
{
	return &volume->description;
}

struct volume_set *volume_set_of(const struct volume *volume)
{
	return volume->set;
}

struct layer *volume_layer(const struct volume *volume)
{
	return volume->layer;
}

struct write_queue *volume_journal(const struct volume *volume)
{
	return volume->journal;
}

const struct traffic *volume_reads(const struct volume *volume)
{
	return &volume->reads;
}

const struct traffic *volume_writes(const struct volume *volume)
{
	return &volume->writes;
}

uint32_t volume_count(const struct volume_set *set)
{
	return set->volume_count;
}

struct volume *volume_at(const struct volume_set *set, uint32_t index)
{
	work_count(1);
	return set->volumes[index];
}

uint32_t volume_set_snapshot_count(const struct volume_set *set)
{
	return set->snapshot_count;
}

uint32_t volume_set_next_id(const struct volume_set *set)
{
	return set->next_id;
}

uint32_t volume_set_take_id(struct volume_set *set)
{
	return set->next_id++;
}

void volume_set_skip_to(struct volume_set *set, uint32_t id)
{
	set->next_id = max_u32(set->next_id, id);
}

struct store *volume_set_store(const struct volume_set *set)
{
	return set->store;
}

struct map_set *volume_set_maps(const struct volume_set *set)
{
	return (struct map_set *)&set->maps;
}

struct objects *volume_set_objects(const struct volume_set *set)
{
	return (struct objects *)&set->objects;
}

const struct volume_totals *volume_set_totals(const struct volume_set *set)
{
	return &set->totals;
}

uint64_t volume_set_requests(const struct volume_set *set)
{
	return set->requests;
}

uint32_t volume_set_tier_changes(const struct volume_set *set)
{
	return set->tier_changes;
}
