#include "volume/layer.h"

#include "runtime/platform.h"
#include "volume/lane.h"
#include "volume/space.h"

static size_t index_by_id(const struct volume_set *set, uint32_t id)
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

/* The first layer of the branch whose span ends after `sequence`, or the first of a later branch.
 */
static size_t index_by_span(const struct volume_set *set, uint32_t branch, uint64_t sequence)
{
	size_t low = 0;

	for (size_t high = set->layer_count; low < high;) {
		const size_t middle = (low + high) / 2;
		const struct layer *const layer = set->spans[middle];

		if (layer->branch < branch ||
		    (layer->branch == branch && layer->end_sequence <= sequence))
			low = middle + 1;
		else
			high = middle;
	}
	return low;
}

struct layer *layer_find(const struct volume_set *set, uint32_t id)
{
	const size_t index = index_by_id(set, id);

	return index < set->layer_count && set->layers[index]->map.layer == id ? set->layers[index]
									       : NULL;
}

struct layer *layer_of_entry(const struct volume_set *set, const struct entry *entry)
{
	const size_t index = index_by_span(set, entry->branch, entry->sequence);

	return index < set->layer_count && set->spans[index]->branch == entry->branch
		       ? set->spans[index]
		       : NULL;
}

struct siting siting_get(struct volume_set *set, const struct placement *placement,
			 const struct handling *handling)
{
	const struct placement cold = { SEGMENT_DATA, handling->cold_group, handling->cold_parity,
					placement->affinity };
	struct siting siting = { .lane = lane_get(set, placement), .handling = *handling };

	siting.cold_lane = handling->cold_group ? lane_get(set, &cold) : NULL;
	return siting;
}

struct siting siting_copy(const struct siting *siting)
{
	siting->lane->users++;
	if (siting->cold_lane)
		siting->cold_lane->users++;
	return *siting;
}

void siting_put(const struct siting *siting)
{
	lane_put(siting->lane);
	lane_put(siting->cold_lane);
}

const struct placement *layer_charged(const struct layer *layer)
{
	return layer->siting.cold_lane ? &layer->siting.cold_lane->family->placement
				       : &layer->placement;
}

bool layer_is_cold(const struct layer *layer, const struct segment *segment)
{
	return layer->siting.cold_lane && layer->siting.cold_lane->family == segment->family;
}

struct layer *layer_add(struct volume_set *set, const struct layer_description *description)
{
	const struct placement placement = { SEGMENT_DATA, description->group, description->parity,
					     description->affinity };
	struct layer *const layer = wait_allocate(sizeof(*layer));
	const struct siting siting = description->id == NOTES_LAYER
					     ? (struct siting){ 0 }
					     : siting_get(set, &placement, &description->handling);
	const size_t count = set->layer_count + 1;

	set->layers = wait_grow(set->layers, &set->layer_capacity, count, sizeof(void *));
	set->spans = wait_grow(set->spans, &set->span_capacity, count, sizeof(void *));

	const size_t span = index_by_span(set, description->branch, SEQUENCE_OPEN);

	ASSERT(index_by_id(set, description->id) == set->layer_count);
	memmove(&set->spans[span + 1], &set->spans[span],
		(set->layer_count - span) * sizeof(void *));
	set->spans[span] = set->layers[set->layer_count++] = layer;
	set->next_id = max_u32(set->next_id, description->id + 1);
	map_init(&layer->map, &set->maps, description->id, &description->map);
	layer->branch = description->branch;
	layer->end_sequence = description->end_sequence;
	layer->parent = description->parent ? layer_find(set, description->parent) : NULL;
	if (layer->parent)
		layer->parent->children++;
	layer->placement = placement;
	space_move_layer(set, layer, &siting);
	space_settle(set, layer);
	if (description->converting)
		layer_convert(set, layer);
	return layer;
}

struct layer_description layer_describe(const struct layer *layer)
{
	struct layer_description description =
		layer_describe_new(layer->map.layer, layer->branch, layer->parent,
				   &layer->placement, &layer->siting.handling);

	description.end_sequence = layer->end_sequence;
	description.heir = layer->heir ? layer->heir->map.layer : 0;
	description.converting = layer->converting;
	description.map = layer->map.description;
	return description;
}

struct layer_description layer_describe_new(uint32_t id, uint32_t branch,
					    const struct layer *parent,
					    const struct placement *placement,
					    const struct handling *handling)
{
	return (struct layer_description){ .id = id,
					   .branch = branch ?: id,
					   .end_sequence = SEQUENCE_OPEN,
					   .parent = parent ? parent->map.layer : 0,
					   .group = placement->group,
					   .parity = placement->parity,
					   .affinity = placement->affinity,
					   .handling = *handling };
}

void layer_unpin(struct volume_set *set, struct layer *layer)
{
	if (--layer->pins == 0 && !layer->volume)
		condition_broadcast(&set->store->progress);
}

static void condemn(struct volume_set *set, struct layer *layer)
{
	layer->erasing = true;
	layer->heir = NULL;
	set->erasing_layers++;
}

void layer_reconsider(struct volume_set *set, struct layer *layer)
{
	while (layer && !layer->volume && !layer->erasing && !layer->heir && !layer->children) {
		struct layer *const parent = layer->parent;

		condemn(set, layer);
		for (size_t i = 0; i < set->layer_count; i++) {
			struct layer *const other = set->layers[i];

			if (other->heir == layer && other != parent)
				condemn(set, other);
		}
		layer->parent = NULL;
		if (parent) {
			parent->children--;
			parent->heir = NULL;
		}
		layer = parent;
	}
	if (layer && !layer->volume && layer->children) {
		layer->pruned = false;
		set->merges_wanted = true;
	}
	set->restackings++;
	condition_broadcast(&set->store->attention);
}

static size_t span_index(const struct volume_set *set, const struct layer *layer)
{
	size_t index = index_by_span(set, layer->branch, 0);

	while (set->spans[index] != layer)
		index++;
	return index;
}

static void free_layer(struct layer *layer)
{
	map_free(&layer->map);
	siting_put(&layer->siting);
	platform_free(layer);
}

static void forget(struct volume_set *set, struct layer *layer)
{
	while (layer->pins)
		condition_wait(&set->store->progress);

	const size_t index = index_by_id(set, layer->map.layer), span = span_index(set, layer);

	set->layer_count--;
	memmove(&set->layers[index], &set->layers[index + 1],
		(set->layer_count - index) * sizeof(void *));
	memmove(&set->spans[span], &set->spans[span + 1],
		(set->layer_count - span) * sizeof(void *));
	set->erasing_layers -= layer->erasing;
	free_layer(layer);
}

int layer_retire(struct volume_set *set, struct layer *layer)
{
	const int result = map_erase(&layer->map);
	struct layer *const heir = layer->heir;

	if (result || !heir)
		return result;
	heir->parent = layer->parent;
	layer->parent = NULL;
	layer->children = 0;
	layer->converting = false;
	for (size_t i = 0; i < set->layer_count; i++)
		if (set->layers[i]->heir == layer)
			set->layers[i]->heir = heir;
	layer_reconsider(set, heir->parent);

	/* Its span falls to the next layer of the branch, which is right if that leads to the heir.
	 */
	const size_t next = span_index(set, layer) + 1;

	if (next < set->layer_count && set->spans[next]->branch == layer->branch &&
	    (set->spans[next] == heir || set->spans[next]->heir == heir))
		forget(set, layer);
	return 0;
}

int layer_erase(struct volume_set *set, struct layer *layer)
{
	const int result = map_erase(&layer->map);

	space_settle(set, layer);
	if (!result)
		forget(set, layer);
	return result;
}

void layer_free_all(struct volume_set *set)
{
	for (size_t i = 0; i < set->layer_count; i++)
		free_layer(set->layers[i]);
	platform_free(set->layers);
	platform_free(set->spans);
}

bool layer_misplaced(const struct layer *layer, const struct segment *segment)
{
	const struct placement *const placement = &segment->shape.placement;

	if (placement->class != SEGMENT_JOURNAL)
		return !placement_equal(placement, &layer->placement) &&
		       !layer_is_cold(layer, segment);
	if (placement->parity.redundancy + 1U <
	    volume_journal_copies(layer->map.set->store, layer->placement.parity))
		return true;
	return placement->group != CACHE_GROUP &&
	       (placement->group != layer->placement.group ||
		placement->affinity != layer->placement.affinity);
}

void layer_convert(struct volume_set *set, struct layer *layer)
{
	layer->converting = set->conversions_wanted = true;
	layer->converted_to = layer->homed_to = layer->conversion_retry_at_ns = 0;
	condition_broadcast(&set->store->attention);
}

void layer_prune_again(struct volume_set *set)
{
	for (size_t i = 0; i < set->layer_count; i++) {
		set->merges_wanted |= set->layers[i]->pruned;
		set->layers[i]->pruned = false;
	}
	condition_broadcast(&set->store->attention);
}
