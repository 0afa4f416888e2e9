#include "volume/volume.h"

#include "runtime/platform.h"
#include "segment/allocate.h"
#include "volume/dispatch.h"
#include "volume/lane.h"
#include "volume/space.h"
#include "volume/view.h"

void volume_set_init(struct volume_set *set, struct store *store)
{
	set->store = store;
	set->next_id = NOTES_LAYER + 1;
	map_set_init(&set->maps, store);
	list_init(&set->lanes);
	dispatch_init(set);
}

static void free_volume(struct volume *volume)
{
	lane_put(volume->journal);
	lifetime_forget(volume);
	runs_free(&volume->runs);
	platform_free(volume);
}

void volume_set_free(struct volume_set *set)
{
	for (uint32_t i = 0; i < set->volume_count; i++)
		free_volume(set->volumes[i]);
	view_free_hints(set);
	objects_free(&set->objects);
	heat_free(&set->warmth.heat);
	layer_free_all(set);
	platform_free(set->zeroes);
	map_set_free(&set->maps);
	timer_stop(&set->retry);
}

struct volume *volume_find_id(const struct volume_set *set, uint32_t id)
{
	for (uint32_t i = 0; i < set->volume_count; i++)
		if (set->volumes[i]->description.id == id)
			return set->volumes[i];
	return NULL;
}

struct volume *volume_reading(const struct volume_set *set, const struct layer *layer)
{
	for (uint32_t i = 0; i < set->volume_count && !layer->volume; i++)
		for (const struct layer *below = set->volumes[i]->layer; below;
		     below = below->parent)
			if (below == layer)
				return set->volumes[i];
	return layer->volume;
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
	volume->routed_at = set->store->membership_changes - 1;
	volume->failed_protections = set->store->failed_protections;
	list_init(&volume->changes);
	dispatch_init_volume(volume);
	condition_init(&volume->change_ended);
	return volume;
}

void volume_set_layer(struct volume *volume, struct layer *layer)
{
	const struct volume_description *const description = &volume->description;

	if (volume->layer) {
		volume->layer->volume = NULL;
		space_guarantee(volume->set, volume->layer, 0);
	}
	volume->layer = layer;
	if (!layer)
		return;
	layer->volume = volume;
	volume->description.layer = layer->map.layer;
	space_guarantee(volume->set, layer,
			description->reserved ? divide_up(description->size_bytes, BLOCK_BYTES)
					      : 0);
}

void volume_list(struct volume *volume)
{
	struct volume_set *const set = volume->set;

	ASSERT(set->volume_count < ARRAY_COUNT(set->volumes));
	set->volumes[set->volume_count++] = volume;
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
	set->snapshot_count -= kept < set->volume_count && volume_is_snapshot(&volume->description);
	set->volume_count = kept;
	objects_drop(&set->objects, volume->description.id, 0, MAX_VOLUME_BLOCKS);
	volume_set_layer(volume, NULL);
	layer_reconsider(set, layer);
	free_volume(volume);
}

void volume_pause(struct volume *volume)
{
	volume->paused = true;
	while (volume->changing)
		condition_wait(&volume->change_ended);
}

void volume_resume(struct volume *volume)
{
	volume->paused = false;
	condition_broadcast(&volume->change_ended);
}

static bool related(const struct volume *a, const struct volume *b)
{
	return !strcmp(a->description.name, b->description.name);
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

/* What other volumes read too follows only the volume that wrote it, and never to less redundancy.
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

/* Returns false if the volume, or a snapshot of it, would read a layer that is weaker than it asks.
 */
static bool try_siting(struct volume *volume, const struct placement *from,
		       const struct siting *siting)
{
	struct volume_set *const set = volume->set;
	const struct placement *const to = &siting->lane->family->placement;
	bool strong = true;

	mark_foreign_readers(volume);
	for (uint32_t i = 0; i < set->volume_count; i++) {
		for (struct layer *layer = related(set->volumes[i], volume) ? set->volumes[i]->layer
									    : NULL;
		     layer && !layer->former.lane; layer = layer->parent) {
			if (may_follow(layer, volume, from, to)) {
				const struct siting copy = siting_copy(siting);

				layer->former = layer->siting;
				space_move_layer(set, layer, &copy);
			}
			strong &= layer->placement.parity.redundancy >= to->parity.redundancy;
		}
	}
	return strong;
}

static bool needs_conversion(const struct siting *from, const struct siting *to)
{
	return from->lane != to->lane || (from->cold_lane && from->cold_lane != to->cold_lane) ||
	       (from->handling.mode != MODE_E_REGION && to->handling.mode == MODE_E_REGION);
}

static void settle_sitings(struct volume_set *set, bool keep)
{
	for (size_t i = 0; i < set->layer_count; i++) {
		struct layer *const layer = set->layers[i];
		const struct siting former = layer->former, tried = layer->siting;

		if (!former.lane)
			continue;
		layer->former.lane = NULL;
		layer->demote_at_ns = layer->demoted_to = 0;
		if (!keep)
			space_move_layer(set, layer, &former);
		else if (needs_conversion(&former, &tried))
			layer_convert(set, layer);
		siting_put(keep ? &former : &tried);
	}
}

static bool same_siting(const struct siting *a, const struct siting *b)
{
	return a->lane == b->lane && a->cold_lane == b->cold_lane &&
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
	const struct siting siting = siting_get(set, &placement, &description->handling);
	const uint8_t charged = description->handling.cold_group ?: placement.group;
	const uint64_t debt = space_debt(set, charged), shares = space_lasting_shares(set, charged);

	volume->description = *description;
	volume_set_layer(volume, volume->layer);
	const struct placement from = volume_placement(&old);
	const bool strong =
		same_siting(&volume->layer->siting, &siting) || try_siting(volume, &from, &siting);

	space_measure(set);

	/* Two parities may cost the same only while a member is missing. */
	const bool fits =
		strong && space_debt(set, charged) <= debt &&
		(!space_overdrawn(set, charged) || space_lasting_shares(set, charged) <= shares);

	volume->description = fits ? *description : old;
	volume->description.note_stale |= fits;
	volume_set_layer(volume, volume->layer);
	settle_sitings(set, fits);
	for (uint32_t i = 0; i < set->volume_count && fits; i++)
		if (set->volumes[i] != volume && related(set->volumes[i], volume))
			copy_placement(&set->volumes[i]->description, description);
	space_measure(set);
	siting_put(&siting);
	volume->routed_at = set->store->membership_changes - 1;
	return fits ? 0 : strong ? -ENOSPC : -EXDEV;
}

uint32_t volume_journal_copies(const struct store *store, struct parity parity)
{
	if (store->cache_copies && allocate_members(store, CACHE_GROUP))
		return store->cache_copies;
	return parity.redundancy + 1U;
}

uint64_t volume_size_bytes(const struct volume *volume)
{
	return volume->description.size_bytes;
}

uint32_t volume_sector_bytes(const struct volume *volume)
{
	return volume->description.sector_bytes;
}

bool volume_read_only(const struct volume *volume)
{
	return volume->set->store->read_only || volume_is_snapshot(&volume->description);
}

void volume_hold(struct volume *volume)
{
	volume->holds++;
}

void volume_release(struct volume *volume)
{
	ASSERT(volume->holds);
	volume->holds--;
}
