#include "volume/layer.h"

#include "runtime/platform.h"
#include "runtime/sort.h"
#include "volume/account.h"
#include "volume/write_queue.h"

#define ADDING_STEPS 16

static size_t index_by_id(const struct volume_set *set, uint32_t id)
{
	size_t low = 0;

	for (size_t high = set->layer_count; low < high;) {
		const size_t middle = (low + high) / 2;

		if (map_layer(&set->layers[middle]->map) < id)
			low = middle + 1;
		else
			high = middle;
	}
	return low;
}

/*
 * The first layer of the branch whose span ends after `sequence`, or the first of a later branch.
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

	return index < set->layer_count && map_layer(&set->layers[index]->map) == id
		       ? set->layers[index]
		       : NULL;
}

struct layer *layer_before(const struct volume_set *set, uint32_t id)
{
	const size_t index = index_by_id(set, id);

	return index ? set->layers[index - 1] : NULL;
}

struct layer *layer_of_entry(const struct volume_set *set, const struct entry *entry)
{
	const size_t index = index_by_span(set, entry->branch, entry->sequence);

	return index < set->layer_count && set->spans[index]->branch == entry->branch
		       ? set->spans[index]
		       : NULL;
}

struct destination destination_get(struct volume_set *set, const struct placement *placement,
				   const struct handling *handling)
{
	const struct placement cold = { SEGMENT_DATA, handling->cold_group, handling->cold_parity,
					placement->affinity };
	struct destination destination = { .queue = write_queue_get(set, placement),
					   .handling = *handling };

	destination.cold_queue = handling->cold_group ? write_queue_get(set, &cold) : NULL;
	return destination;
}

struct destination destination_copy(const struct destination *destination)
{
	write_queue_hold(destination->queue);
	write_queue_hold(destination->cold_queue);
	return *destination;
}

void destination_put(const struct destination *destination)
{
	write_queue_put(destination->queue);
	write_queue_put(destination->cold_queue);
}

bool destination_equal(const struct destination *a, const struct destination *b)
{
	return a->queue == b->queue && a->cold_queue == b->cold_queue &&
	       a->handling.mode == b->handling.mode && a->handling.policy == b->handling.policy &&
	       a->handling.cold_after_seconds == b->handling.cold_after_seconds;
}

bool layer_is_cold(const struct layer *layer, const struct segment *segment)
{
	return layer->destination.cold_queue &&
	       layer->destination.cold_queue->class == segment_class(segment);
}

struct layer *layer_below_branch(const struct layer *layer)
{
	struct layer *const *lowest =
		&layer->set->spans[index_by_span(layer->set, layer->branch, 0)];

	while (*lowest != layer && !(*lowest)->children)
		lowest++;
	return (*lowest)->parent;
}

bool layer_is_under(const struct layer *top, const struct layer *layer)
{
	while (top && top->branch > layer->branch)
		top = layer_below_branch(top);
	return top && top->branch == layer->branch && layer_id(top) >= layer_id(layer);
}

static uint32_t id_at(const struct list *link)
{
	return layer_id(CONTAINER_OF(link, struct layer, state_link));
}

/* Layers lose their volumes oldest first or newest first, as a rule, so both ends are quick. */
static void file_by_state(struct layer *layer)
{
	struct volume_set *const set = layer->set;
	struct list *const list = layer->erasing	? &set->erasing
				  : layer->merge_target ? &set->merged
							: &set->unowned;
	struct list *after = list;

	layer_touch(layer);
	list_remove(&layer->state_link);
	if (layer->volume)
		return;
	if (!list_empty(list) && id_at(list->next) > layer_id(layer))
		after = list->next;
	else
		while (after->previous != list && id_at(after->previous) > layer_id(layer))
			after = after->previous;
	list_append(after, &layer->state_link);
}

void layer_set_volume(struct layer *layer, struct volume *volume)
{
	layer->volume = volume;
	admission_set_writable(layer->set->store, &layer->charge,
			       volume && !volume_is_snapshot(&volume->description));
	file_by_state(layer);
}

void layer_set_merge_target(struct layer *layer, struct layer *merge_target)
{
	layer->merge_target = merge_target;
	file_by_state(layer);
}

/* A parent is touched for the sake of its figures. */
static void set_parent(struct layer *layer, struct layer *parent)
{
	const uint64_t now = map_set_tick(&layer->set->maps);

	if (layer->parent) {
		list_remove(&layer->sibling_link);
		layer->parent->children--;
		layer->parent->usage.children_changed_at = now;
		layer_touch(layer->parent);
	}
	layer->parent = parent;
	layer_touch(layer);
	if (parent) {
		list_append(&parent->child_list, &layer->sibling_link);
		parent->children++;
		parent->usage.children_changed_at = now;
		layer_touch(parent);
	}
}

struct layer *layer_make(struct volume_set *set, const struct layer_description *description)
{
	const struct placement placement = { SEGMENT_DATA, description->group, description->parity,
					     description->affinity };
	struct layer *const layer = wait_allocate(sizeof(*layer));
	const struct layer *const parent =
		description->parent ? layer_find(set, description->parent) : NULL;

	layer->set = set;
	layer->placement = placement;
	if (parent && placement_equal(&parent->placement, &placement) &&
	    handling_equal(layer_handling(parent), &description->handling))
		layer->destination = destination_copy(&parent->destination);
	else if (description->id != NOTES_LAYER)
		layer->destination = destination_get(set, &placement, &description->handling);

	const size_t count = set->layer_count + ++set->uninserted_layers;

	set->layers = wait_grow(set->layers, &set->layer_capacity, count, sizeof(void *));
	set->spans = wait_grow(set->spans, &set->span_capacity, count, sizeof(void *));
	return layer;
}

void layer_unmake(struct layer *layer)
{
	layer->set->uninserted_layers--;
	destination_put(&layer->destination);
	platform_free(layer);
}

static void insert_at(struct layer *layer, const struct layer_description *description, size_t span)
{
	struct volume_set *const set = layer->set;
	const struct destination destination = layer->destination;

	ASSERT(index_by_id(set, description->id) == set->layer_count);
	memmove(&set->spans[span + 1], &set->spans[span],
		(set->layer_count - span) * sizeof(void *));
	set->spans[span] = set->layers[set->layer_count++] = layer;
	set->next_id = max_u32(set->next_id, description->id + 1);
	set->uninserted_layers--;
	map_init(&layer->map, &set->maps, description->id, &description->map);
	layer->branch = description->branch;
	layer->end_sequence = description->end_sequence;
	list_init(&layer->child_list);
	set_parent(layer, description->parent ? layer_find(set, description->parent) : NULL);
	layer->tree =
		layer->parent ? layer->parent->tree : (uint8_t)(description->id % LAYER_TREES);
	file_by_state(layer);
	account_move_layer(set, layer, &destination);
	account_settle(set, layer);
	if (description->converting)
		layer_convert(set, layer);
}

void layer_insert(struct layer *layer, const struct layer_description *description)
{
	insert_at(layer, description,
		  index_by_span(layer->set, description->branch, SEQUENCE_OPEN));
}

struct layer *layer_add(struct volume_set *set, const struct layer_description *description)
{
	struct layer *const layer = layer_make(set, description);

	layer_insert(layer, description);
	return layer;
}

struct layer_description layer_describe(const struct layer *layer)
{
	struct layer_description description =
		layer_describe_new(map_layer(&layer->map), layer->branch, layer->parent,
				   &layer->placement, &layer->destination.handling);

	description.end_sequence = layer->end_sequence;
	description.merge_target = layer->merge_target ? map_layer(&layer->merge_target->map) : 0;
	description.converting = layer->converting;
	description.map = *map_description(&layer->map);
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
					   .parent = parent ? map_layer(&parent->map) : 0,
					   .group = placement->group,
					   .parity = placement->parity,
					   .affinity = placement->affinity,
					   .handling = *handling };
}

void layer_unpin(struct volume_set *set, struct layer *layer)
{
	if (--layer->pins == 0 && !layer->volume)
		store_note_progress(set->store);
}

void layer_note_restacking(const struct layer *layer)
{
	layer->set->restackings[layer->tree]++;
}

bool layer_hold(const struct layer *layer, uint64_t *held)
{
	struct volume_set *const set = layer->set;
	const uint64_t tree = UINT64_C(1) << layer->tree;

	if (*held & tree)
		return true;

	const bool is_free = !(set->rearranged_trees & tree);
	const uint8_t index = layer->tree;

	while (set->rearranged_trees & tree)
		condition_wait(&set->trees_changed);
	*held |= tree;
	set->tree_holds[index]++;
	return is_free;
}

struct layer *layer_find_and_hold(struct volume_set *set, uint32_t id, uint64_t *held)
{
	struct layer *layer;

	do
		layer = layer_find(set, id);
	while (layer && !layer_hold(layer, held));
	return layer;
}

struct layer *layer_hold_next(struct volume_set *set, const struct entry *entry,
			      const struct layer *before, uint64_t *held)
{
	struct layer *layer;

	do
		layer = before ? before->merge_target : layer_of_entry(set, entry);
	while (layer && !layer_hold(layer, held));
	return layer;
}

void layer_release_all(struct volume_set *set, uint64_t *held)
{
	for (; *held; *held &= *held - 1)
		set->tree_holds[__builtin_ctzll(*held)]--;
	condition_broadcast(&set->trees_changed);
}

void layer_begin_rearranging(const struct layer *layer)
{
	struct volume_set *const set = layer->set;

	set->rearranged_trees = UINT64_C(1) << layer->tree;
	while (set->tree_holds[layer->tree])
		condition_wait(&set->trees_changed);
}

void layer_end_rearranging(struct volume_set *set)
{
	set->rearranged_trees = 0;
	condition_broadcast(&set->trees_changed);
}

static void condemn(struct layer *layer)
{
	layer->erasing = true;
	layer_set_merge_target(layer, NULL);
}

void layer_reconsider(struct volume_set *set, struct layer *layer)
{
	if (layer)
		layer_note_restacking(layer);
	while (layer && !layer->volume && !layer->erasing && !layer->merge_target &&
	       !layer->children) {
		struct layer *const parent = layer->parent;

		condemn(layer);
		list_for_each_safe(link, &set->merged) {
			struct layer *const other = CONTAINER_OF(link, struct layer, state_link);

			if (other->merge_target == layer && other != parent)
				condemn(other);
		}
		set_parent(layer, NULL);
		if (parent && parent->merge_target)
			layer_set_merge_target(parent, NULL);
		layer = parent;
	}
	if (layer && !layer->volume && layer->children) {
		layer->pruned = false;
		set->merges_wanted = true;
	}
	store_call_attention(set->store);
}

/* Within a branch, they are in order of id too. */
static size_t span_index(const struct volume_set *set, const struct layer *layer)
{
	size_t low = 0;

	for (size_t high = set->layer_count; low < high;) {
		const size_t middle = (low + high) / 2;
		const struct layer *const other = set->spans[middle];

		if (other->branch < layer->branch ||
		    (other->branch == layer->branch && layer_id(other) < layer_id(layer)))
			low = middle + 1;
		else
			high = middle;
	}
	return low;
}

static void free_layer(struct layer *layer)
{
	admission_close(layer->set->store, &layer->charge);
	map_free(&layer->map);
	destination_put(&layer->destination);
	platform_free(layer);
}

static void forget(struct volume_set *set, struct layer *layer)
{
	while (layer->pins)
		store_await_progress(set->store);

	const size_t index = index_by_id(set, map_layer(&layer->map)),
		     span = span_index(set, layer);

	set->layer_count--;
	memmove(&set->layers[index], &set->layers[index + 1],
		(set->layer_count - index) * sizeof(void *));
	memmove(&set->spans[span], &set->spans[span + 1],
		(set->layer_count - span) * sizeof(void *));
	list_remove(&layer->state_link);
	list_remove(&layer->usage.uncounted_link);
	catalog_forget(layer);
	free_layer(layer);
}

int layer_retire(struct volume_set *set, struct layer *layer)
{
	const int result = map_erase(&layer->map);
	struct layer *const merge_target = layer->merge_target;

	account_settle(set, layer);
	if (result || !merge_target)
		return result;
	layer_note_restacking(layer);
	set_parent(merge_target, layer->parent);
	set_parent(layer, NULL);
	layer->converting = false;
	list_for_each(link, &set->merged) {
		struct layer *const other = CONTAINER_OF(link, struct layer, state_link);

		if (other->merge_target != layer)
			continue;
		other->merge_target = merge_target;
		layer_touch(other);
	}
	layer_reconsider(set, merge_target->parent);

	/*
	 * Once the layer is forgotten, its entries count as those of the next layer of its branch.
	 * That is right only if the next layer is the merge target, or is itself being merged into
	 * it.
	 */
	const size_t next = span_index(set, layer) + 1;

	if (next < set->layer_count && set->spans[next]->branch == layer->branch &&
	    (set->spans[next] == merge_target || set->spans[next]->merge_target == merge_target))
		forget(set, layer);
	return 0;
}

struct layer *layer_next_to_erase(const struct volume_set *set)
{
	return list_empty(&set->erasing)
		       ? NULL
		       : CONTAINER_OF(set->erasing.next, struct layer, state_link);
}

int layer_erase(struct volume_set *set, struct layer *layer)
{
	const int result = map_erase(&layer->map);

	account_settle(set, layer);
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
	const struct placement *const placement = &segment_shape(segment)->placement;

	if (placement->role != SEGMENT_JOURNAL)
		return !placement_equal(placement, &layer->placement) &&
		       !layer_is_cold(layer, segment);
	if (placement->parity.redundancy + 1U <
	    space_journal_copies(layer->set->store, layer->placement.parity))
		return true;
	return placement->group != CACHE_GROUP &&
	       (placement->group != layer->placement.group ||
		(placement->affinity && placement->affinity != layer->placement.affinity));
}

void layer_convert(struct volume_set *set, struct layer *layer)
{
	layer->converting = set->conversions_wanted = true;
	layer->conversions++;
	layer_touch(layer);
	store_call_attention(set->store);
}

struct layer *layer_next_to_convert(struct volume_set *set, const struct layer *after)
{
	for (size_t i = after ? index_by_id(set, map_layer(&after->map)) + 1 : 0;
	     i < set->layer_count && set->conversions_wanted; i++)
		if (set->layers[i]->converting && !set->layers[i]->erasing)
			return set->layers[i];
	set->conversions_wanted &= after != NULL;
	return NULL;
}

bool layer_exists(const void *set, uint32_t id)
{
	return layer_find(set, id) != NULL;
}

void layer_end_conversion(struct layer *layer, bool done)
{
	if (done)
		catalog_outdate(layer);
	else
		layer_touch(layer);
	layer->converting = !done;
}

void layer_freeze(struct layer *layer)
{
	layer->end_sequence = table_take_sequence(layer->set->store);
	layer->usage.last_written_at = map_changed_at(&layer->map);
	layer_touch(layer);
}

void layer_want_merges(struct volume_set *set)
{
	set->merges_wanted = true;
}

static uint64_t branch_key(const void *layer)
{
	return (*(const struct layer *const *)layer)->branch;
}

int layer_load_all(struct volume_set *set, const struct layer_description *layers, uint32_t count)
{
	for (uint32_t i = 0; i < count; i++) {
		if (layers[i].parent && !layer_find(set, layers[i].parent))
			return -EBADMSG;
		insert_at(layer_make(set, &layers[i]), &layers[i], i);
		wait_pace(ADDING_STEPS);
	}
	sort_by_key(set->spans, count, sizeof(void *), branch_key);
	for (uint32_t i = 0; i < count; i++) {
		const uint32_t target = layers[i].merge_target;

		if (!target)
			continue;
		if (!layer_find(set, target))
			return -EBADMSG;
		layer_set_merge_target(set->layers[i], layer_find(set, target));
	}
	return layer_find(set, NOTES_LAYER) ? 0 : -EBADMSG;
}

size_t layer_count(const struct volume_set *set)
{
	return set->layer_count;
}

struct layer *layer_at(const struct volume_set *set, size_t index)
{
	work_count(1);
	return set->layers[index];
}
