#include "volume/account.h"

#include "runtime/platform.h"
#include "volume/write_queue.h"

const struct placement *account_placement(const struct layer *layer)
{
	return layer->destination.cold_queue ? class_placement(layer->destination.cold_queue->class)
					     : &layer->placement;
}

void account_prune_again(struct volume_set *set)
{
	list_for_each(link, &set->unowned) {
		struct layer *const layer = CONTAINER_OF(link, struct layer, state_link);

		set->merges_wanted |= layer->pruned;
		layer->pruned = false;
	}
	store_call_attention(set->store);
}

static void add_demand(struct demand demands[MAX_GROUPS], const struct volume_description *volume)
{
	struct demand *const own = &demands[volume->group];
	struct demand *const cold = &demands[volume->handling.cold_group];

	own->widest = max_u32(own->widest, parity_width(volume->parity));
	own->copies = max_u32(own->copies, volume->parity.redundancy + 1U);
	if (volume->handling.cold_group)
		cold->widest = max_u32(cold->widest, parity_width(volume->handling.cold_parity));
}

static void declare(struct volume_set *set, const struct volume_description *newcomer)
{
	struct demand demands[MAX_GROUPS] = { 0 };

	for (uint8_t group = 0; group < MAX_GROUPS; group++) {
		const struct layout_extremes most = volume_set_extremes(set, group);

		demands[group] = (struct demand){ .widest = most.width, .copies = most.copies };
	}
	if (newcomer)
		add_demand(demands, newcomer);
	space_set_demands(set->store, demands);
}

void account_declare(struct volume_set *set)
{
	declare(set, NULL);
}

void account_note_overcommits(const struct volume_set *set, uint64_t bytes[MAX_GROUPS])
{
	for (uint8_t group = CACHE_GROUP + 1; group < MAX_GROUPS; group++)
		bytes[group] = admission_overcommit(set->store, group);
}

bool account_overcommits_more(const struct volume_set *set, const uint64_t bytes[MAX_GROUPS])
{
	for (uint8_t group = CACHE_GROUP + 1; group < MAX_GROUPS; group++)
		if (admission_overcommit(set->store, group) > bytes[group])
			return true;
	return false;
}

bool account_declare_newcomer(struct volume_set *set, const struct volume_description *newcomer)
{
	uint64_t overcommits[MAX_GROUPS];

	account_note_overcommits(set, overcommits);
	declare(set, newcomer);
	return !account_overcommits_more(set, overcommits);
}

struct room account_room(const struct volume_set *set, uint8_t group, struct parity parity)
{
	return admission_room(set->store, group, parity,
			      admission_has_empty_class(set->store, group));
}

uint64_t account_free_blocks(const struct volume_set *set, const struct layer *layer)
{
	const struct placement *const charged = account_placement(layer);

	return account_room(set, charged->group, charged->parity).free_bytes / BLOCK_BYTES;
}

bool account_affords_copy(const struct layer *layer, uint64_t promised_bytes[MAX_GROUPS])
{
	const struct placement *const charged = account_placement(layer);
	const uint64_t price =
		capacity_price(space_capacity(layer->set->store, charged->group), charged->parity);

	promised_bytes[charged->group] +=
		divide_up(map_stored_bytes(&layer->map), BLOCK_BYTES) * price;
	return account_free_blocks(layer->set, layer) * price >= promised_bytes[charged->group];
}

uint64_t account_borrowed_bytes(const struct volume_set *set, uint8_t group)
{
	const struct capacity *const capacity = space_capacity(set->store, group);
	uint64_t bytes = 0;

	for (size_t i = 0; i < set->layer_count && set->tier_changes; i++) {
		const struct layer *const layer = set->layers[i];

		if (layer->destination.cold_queue)
			bytes += divide_up(map_group_bytes(map_description(&layer->map), group),
					   BLOCK_BYTES) *
				 capacity_price(capacity, layer->placement.parity);
	}
	return bytes;
}

/* As a group fills, it is worth looking for blocks that removed snapshots no longer need. */
static void watch(struct volume_set *set, uint8_t group, bool refused)
{
	const bool again = refused && store_is_serving(set->store) &&
			   platform_now_ns() >= set->prune_again_at_ns;

	if (again)
		set->prune_again_at_ns = platform_now_ns() + SECOND_NS;
	if (admission_watch(set->store, group, refused) || again)
		account_prune_again(set);
}

void account_watch(struct volume_set *set, bool refused)
{
	for (uint8_t group = CACHE_GROUP + 1; group < MAX_GROUPS; group++)
		if (space_capacity(set->store, group)->bytes)
			watch(set, group, refused && admission_overcommit(set->store, group));
}

int account_reserve(struct volume_set *set, struct layer *layer, uint64_t bytes)
{
	const int result = admission_reserve(set->store, &layer->charge, bytes);

	if (result)
		watch(set, account_placement(layer)->group, true);
	return result;
}

void account_release(struct volume_set *set, struct layer *layer, uint64_t bytes)
{
	admission_release(set->store, &layer->charge, bytes);
}

void account_settle(struct volume_set *set, struct layer *layer)
{
	if (!layer->inheriting && map_layer(&layer->map) != NOTES_LAYER &&
	    admission_settle(set->store, &layer->charge, map_stored_bytes(&layer->map),
			     map_description(&layer->map)->overhang_bytes,
			     map_description(&layer->map)->pages != 0))
		watch(set, account_placement(layer)->group, false);
}

void account_move_layer(struct volume_set *set, struct layer *layer,
			const struct destination *destination)
{
	struct write_queue *const charged = destination->cold_queue ?: destination->queue;

	if (destination->cold_queue) {
		set->tier_changes++;
		store_call_attention(set->store);
	}
	layer->destination = *destination;
	layer_touch(layer);
	if (!destination->queue)
		return;
	layer->placement = *class_placement(destination->queue->class);
	admission_place(set->store, &layer->charge, account_placement(layer), &charged->charged);
}
