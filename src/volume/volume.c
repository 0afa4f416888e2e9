#include "volume/volume.h"

#include <stdio.h>

#include "runtime/platform.h"
#include "segment/suspect.h"
#include "volume/account.h"
#include "volume/dispatch.h"
#include "volume/transform/encryption.h"
#include "volume/view.h"
#include "volume/write_queue.h"

void volume_set_init(struct volume_set *set, struct store *store)
{
	set->store = store;
	set->next_id = NOTES_LAYER + 1;
	map_set_init(&set->maps, store);
	set->region_buckets = cache_bucket_count(store_cache(store));
	directory_init(&set->directory);
	catalog_init(&set->catalog);
	list_init(&set->erasing);
	list_init(&set->merged);
	list_init(&set->unowned);
	list_init(&set->stale_notes);
	for (uint32_t tree = 0; tree < LAYER_TREES; tree++)
		list_init(&set->uncounted[tree]);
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
	qos_gate_free(&volume->gate);
	lifetime_forget(volume);
	runs_free(&volume->runs);
	encryption_unbind(volume);
	platform_free(volume);
}

void volume_set_free(struct volume_set *set)
{
	for (uint32_t i = 0; i < volume_count(set); i++)
		free_volume(volume_at(set, i));
	directory_free(&set->directory);
	catalog_free(&set->catalog);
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

static bool related(const struct volume *a, const struct volume *b)
{
	return !strcmp(a->description.name, b->description.name);
}

/* All the volumes of a branch are related, so one of them speaks for the rest. */
static const struct layer *next_for_origin(const struct layer *layer)
{
	work_count(1);
	return layer->volume ? layer_below_branch(layer) : layer->parent;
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
		       (related(end->volume, volume) && end->volume->origin_found_at != changes)))
		end = next_for_origin(end);

	const struct volume *const origin = !end			   ? NULL
					    : related(end->volume, volume) ? end->volume->origin
									   : end->volume;

	for (const struct layer *layer = volume->layer; layer != end;
	     layer = next_for_origin(layer)) {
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

	directory_make_room(&set->directory);
	volume->description = *description;
	volume->set = set;
	volume->journal_chosen_at = store_membership_changes(set->store) - 1;
	volume->failed_relocations = suspect_failed_relocations(set->store);
	list_init(&volume->changes);
	dispatch_init_volume(volume);
	condition_init(&volume->change_ended);
	encryption_bind(volume);
	return volume;
}

void volume_attach_layer(struct volume *volume, struct layer *layer)
{
	const struct volume_description *const description = &volume->description;

	if (volume->layer) {
		layer_set_volume(volume->layer, NULL);
		admission_guarantee(volume->set->store, &volume->layer->charge, 0);
	}
	volume->layer = layer;
	volume->set->catalog_changes++;
	if (!layer)
		return;
	layer_set_volume(layer, volume);
	volume->description.layer = map_layer(&layer->map);
	admission_guarantee(volume->set->store, &layer->charge,
			    description->reserved ? round_up(description->size_bytes, BLOCK_BYTES)
						  : 0);
}

/* After any change to its description. */
static void note_change(struct volume *volume)
{
	if (volume->layer)
		layer_touch(volume->layer);
	qos_gate_set(&volume->gate, volume_qos(volume));
	if (volume->description.note_stale && directory_has(volume) &&
	    !list_linked(&volume->stale_link))
		list_append(&volume->set->stale_notes, &volume->stale_link);
}

void volume_list(struct volume *volume)
{
	directory_add(volume);
	note_change(volume);
}

int volume_load(struct volume_set *set, const struct volume_description *description)
{
	struct layer *const layer = layer_find(set, description->layer);

	if (!layer || layer->volume || layer->merge_target || volume_find_id(set, description->id))
		return -EBADMSG;

	struct volume *const volume = volume_make(set, description);

	volume_attach_layer(volume, layer);
	volume_list(volume);
	return 0;
}

void volume_discard(struct volume *volume)
{
	struct volume_set *const set = volume->set;
	struct layer *const layer = volume->layer;

	directory_remove(volume);
	directory_give_back_room(&set->directory);
	list_remove(&volume->stale_link);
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
	for (uint32_t i = 0; i < volume_count(set); i++) {
		const struct volume *const reader = volume_at(set, i);
		const uint32_t copies = reader->description.parity.redundancy + 1U;

		for (struct layer *layer = related(reader, volume) ? NULL : reader->layer;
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
	for (const struct volume *relative = volume_oldest_named(set, volume->description.name);
	     relative; relative = volume_next_relative(relative)) {
		for (struct layer *layer = relative->layer; layer && !layer->former.queue;
		     layer = layer->parent) {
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

static bool same_layout(const struct volume_description *a, const struct volume_description *b)
{
	const struct placement one = volume_placement(a), other = volume_placement(b);

	return placement_equal(&one, &other) && handling_equal(&a->handling, &b->handling) &&
	       !strcmp(a->affinity_name, b->affinity_name);
}

static void redescribe(struct volume *volume, const struct volume_description *description)
{
	directory_redescribe(volume, description);
	note_change(volume);
}

static void pass_layout_to_snapshots(const struct volume *volume)
{
	const struct volume_description *const from = &volume->description;

	for (struct volume *relative = volume_oldest_named(volume->set, from->name); relative;
	     relative = volume_next_relative(relative)) {
		struct volume_description to = relative->description;

		to.group = from->group;
		to.parity = from->parity;
		to.affinity = from->affinity;
		to.handling = from->handling;
		memcpy(to.affinity_name, from->affinity_name, NAME_BYTES);
		redescribe(relative, &to);
	}
}

bool volume_would_change_layout(const struct volume *volume,
				const struct volume_description *description)
{
	return !same_layout(&volume->description, description);
}

int volume_redescribe(struct volume *volume, const struct volume_description *description)
{
	const struct volume_description old = volume->description;
	const struct placement placement = volume_placement(description);
	struct volume_set *const set = volume->set;
	const struct destination destination =
		destination_get(set, &placement, &description->handling);
	const uint8_t charged = description->handling.cold_group ?: placement.group;
	const uint64_t lasting_bytes = admission_overcommit(set->store, charged)
					       ? admission_lasting_bytes(set->store, charged)
					       : 0;
	const bool moves = !destination_equal(&volume->layer->destination, &destination);
	uint64_t overcommits[MAX_GROUPS];

	account_note_overcommits(set, overcommits);
	redescribe(volume, description);
	volume_attach_layer(volume, volume->layer);
	const struct placement from = volume_placement(&old);
	const bool strong = !moves || try_destination(volume, &from, &destination);

	account_declare(set);

	/*
	 * The change must not add to an overcommit, either now or once absent members are back.
	 * While they are away, a dearer parity may seem to cost no more.
	 */
	const bool fits = strong && !account_overcommits_more(set, overcommits) &&
			  (!admission_overcommit(set->store, charged) ||
			   admission_lasting_bytes(set->store, charged) <= lasting_bytes);

	if (fits)
		volume_outdate_note(volume);
	else
		redescribe(volume, &old);
	volume_attach_layer(volume, volume->layer);
	if (moves)
		settle_destinations(set, fits);
	if (fits && (moves || !same_layout(&old, description)))
		pass_layout_to_snapshots(volume);
	account_declare(set);
	destination_put(&destination);
	volume->journal_chosen_at = store_membership_changes(set->store) - 1;
	return fits ? 0 : strong ? -ENOSPC : -EXDEV;
}

void volume_set_extensions(struct volume *volume, const struct extensions *extensions)
{
	volume->description.extensions = *extensions;
	note_change(volume);
	encryption_bind(volume);
}

void volume_outdate_note(struct volume *volume)
{
	volume->description.note_stale = true;
	note_change(volume);
}

void volume_note_written(struct volume *volume)
{
	if (volume->description.note_stale)
		catalog_outdate(volume->layer);
	volume->description.note_stale = false;
	list_remove(&volume->stale_link);
}

static void change_name(struct volume *volume, const char *name, const char *snapshot)
{
	struct volume_description renamed = volume->description;

	strncpy(renamed.name, name, NAME_BYTES - 1);
	strncpy(renamed.snapshot, snapshot, NAME_BYTES - 1);
	renamed.note_stale = true;
	redescribe(volume, &renamed);
	volume->set->catalog_changes++;
}

void volume_rename(struct volume *volume, const char *name)
{
	change_name(volume, name, volume->description.snapshot);
}

void volume_rename_snapshot(struct volume *snapshot, const char *name)
{
	change_name(snapshot, snapshot->description.name, name);
}

void volume_set_size(struct volume *volume, uint64_t size_bytes)
{
	volume->description.size_bytes = size_bytes;
	volume_outdate_note(volume);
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
	return volume->holds || volume->pins || volume->requests;
}

uint32_t volume_holds(const struct volume *volume)
{
	return volume->holds;
}

const struct volume_description *volume_description(const struct volume *volume)
{
	return &volume->description;
}

/* A stream that is being received is no client's work. */
struct qos volume_qos(const struct volume *volume)
{
	const struct extensions *const list = &volume->description.extensions;

	if (volume_is_snapshot(&volume->description) ||
	    extensions_find(list, EXTENSION_RECEIVING).value)
		return QOS_DEFAULT;
	return qos_load(list);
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
