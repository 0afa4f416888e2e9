#include "volume/volume.h"

#include "runtime/platform.h"
#include "segment/allocate.h"
#include "volume/dispatch.h"
#include "volume/lane.h"
#include "volume/space.h"

void volume_set_init(struct volume_set *set, struct store *store)
{
	set->store = store;
	set->next_layer = NOTES_LAYER + 1;
	map_set_init(&set->maps, store);
	list_init(&set->lanes);
	dispatch_init(set);
}

void volume_set_free(struct volume_set *set)
{
	while (set->volume_count)
		volume_discard(set->volumes[set->volume_count - 1]);
	for (size_t i = 0; i < set->layer_count; i++) {
		map_free(&set->layers[i]->map);
		platform_free(set->layers[i]);
	}
	platform_free(set->layers);
	platform_free(set->zeroes);
	map_set_free(&set->maps);
	timer_stop(&set->retry);
}

static size_t layer_index(const struct volume_set *set, uint32_t id)
{
	size_t low = 0;

	for (size_t high = set->layer_count; low < high;) {
		const size_t middle = (low + high) / 2;

		if (set->layers[middle]->map.layer < id)
			low = middle + 1;
		else
			high = middle;
	}
	return low;
}

struct layer *volume_set_layer(const struct volume_set *set, uint32_t id)
{
	const size_t index = layer_index(set, id);

	return index < set->layer_count && set->layers[index]->map.layer == id ? set->layers[index]
									       : NULL;
}

struct volume *volume_set_owner(const struct volume_set *set, const struct layer *layer)
{
	for (uint32_t i = 0; i < set->volume_count; i++)
		if (set->volumes[i]->layer == layer)
			return set->volumes[i];
	return NULL;
}

struct layer *layer_add(struct volume_set *set, const struct layer_description *description)
{
	struct layer *const layer = wait_allocate(sizeof(*layer));

	set->layers =
		wait_grow(set->layers, &set->layer_capacity, set->layer_count + 1, sizeof(void *));
	ASSERT(layer_index(set, description->id) == set->layer_count);
	set->layers[set->layer_count++] = layer;
	set->next_layer = max_u32(set->next_layer, description->id + 1);
	map_init(&layer->map, &set->maps, description->id, &description->map);
	layer->placement = (struct placement){ SEGMENT_DATA, description->group,
					       description->parity, description->affinity };
	layer->converting = description->converting;
	set->conversions_wanted |= layer->converting;
	space_move_layer(set, layer, &layer->placement, NULL);
	space_settle(set, layer);
	return layer;
}

struct layer_description layer_describe(const struct layer *layer)
{
	return (struct layer_description){ layer->map.layer,	    layer->placement.group,
					   layer->placement.parity, layer->placement.affinity,
					   layer->converting,	    layer->map.description };
}

void layer_unpin(struct volume_set *set, struct layer *layer)
{
	if (--layer->pins == 0 && layer->erasing)
		condition_broadcast(&set->store->progress);
}

bool layer_misplaced(const struct layer *layer, const struct segment *segment)
{
	const struct placement *const placement = &segment->shape.placement;

	if (placement->class == SEGMENT_JOURNAL)
		return placement->parity.redundancy + 1U <
			       volume_journal_copies(layer->map.set->store,
						     layer->placement.parity) ||
		       (placement->group != CACHE_GROUP &&
			(placement->group != layer->placement.group ||
			 placement->affinity != layer->placement.affinity));
	return !placement_equal(placement, &layer->placement);
}

void layer_abandon(struct volume_set *set, struct layer *layer)
{
	layer->erasing = true;
	set->erasing_layers++;
	condition_broadcast(&set->store->attention);
}

static int forget_note(struct volume_set *set, uint32_t layer)
{
	struct map *const notes = &volume_set_layer(set, NOTES_LAYER)->map;
	struct extent note;
	const int result = map_lookup(notes, layer, 1, &note);

	if (result || !location_is_data(note.location))
		return result;
	return map_move(notes, layer, 1, note.location, LOCATION_HOLE);
}

int layer_erase(struct volume_set *set, struct layer *layer)
{
	/* A crash may have come between a removal and the erasure of its note. */
	const int result = map_erase(&layer->map) ?: forget_note(set, layer->map.layer);

	space_settle(set, layer);
	if (result)
		return result;
	while (layer->pins)
		condition_wait(&set->store->progress);

	const size_t index = layer_index(set, layer->map.layer);

	memmove(&set->layers[index], &set->layers[index + 1],
		(--set->layer_count - index) * sizeof(void *));
	set->erasing_layers--;
	platform_free(layer);
	return 0;
}

struct volume *volume_make(struct volume_set *set, const struct volume_description *description)
{
	const struct placement placement = { SEGMENT_DATA, description->group, description->parity,
					     description->affinity };
	struct volume *const volume = wait_allocate(sizeof(*volume));
	struct lane *const lane = lane_get(set, &placement);
	struct layer *const layer = volume_set_layer(set, description->layer);

	volume->description = *description;
	volume->set = set;
	volume->layer = layer;
	volume->routed_at = set->store->membership_changes - 1;
	volume->failed_protections = set->store->failed_protections;
	list_init(&volume->changes);
	condition_init(&volume->change_ended);
	space_move_layer(set, layer, &placement, lane);
	return volume;
}

void volume_list(struct volume *volume)
{
	ASSERT(volume->set->volume_count < MAX_VOLUMES);
	volume->set->volumes[volume->set->volume_count++] = volume;
}

void volume_discard(struct volume *volume)
{
	struct volume_set *const set = volume->set;
	struct layer *const layer = volume->layer;
	struct lane *const lane = layer->lane;
	uint32_t kept = 0;

	for (uint32_t i = 0; i < set->volume_count; i++)
		if (set->volumes[i] != volume)
			set->volumes[kept++] = set->volumes[i];
	set->volume_count = kept;
	space_move_layer(set, layer, &layer->placement, NULL);
	layer_abandon(set, layer);
	lane_put(lane);
	lane_put(volume->journal);
	platform_free(volume);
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

static struct placement placement_of(const struct volume_description *description)
{
	return (struct placement){ SEGMENT_DATA, description->group, description->parity,
				   description->affinity };
}

static void rehome(struct volume *volume, const struct volume_description *description,
		   struct lane *lane)
{
	const struct placement placement = placement_of(description);

	volume->description = *description;
	space_move_layer(volume->set, volume->layer, &placement, lane);
	space_measure(volume->set);
}

int volume_place(struct volume *volume, const struct volume_description *description)
{
	const struct volume_description old = volume->description;
	const struct placement placement = placement_of(description);
	struct volume_set *const set = volume->set;
	struct layer *const layer = volume->layer;
	struct lane *const lane = lane_get(set, &placement), *const old_lane = layer->lane;

	rehome(volume, description, lane);
	if (lane != old_lane && space_overdrawn(set, placement.group)) {
		rehome(volume, &old, old_lane);
		lane_put(lane);
		return -ENOSPC;
	}
	if (lane != old_lane) {
		layer->converting = set->conversions_wanted = true;
		layer->converted_to = layer->conversion_retry_at_ns = 0;
		condition_broadcast(&set->store->attention);
	}
	lane_put(old_lane);
	volume->routed_at = set->store->membership_changes - 1;
	return 0;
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
	return volume->set->store->read_only;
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
