#include "volume/usage.h"

#include "runtime/platform.h"
#include "volume/census.h"

#define NOW UINT64_MAX

/* Merges change the map of a frozen layer, but not what is seen through it. */
static uint64_t referenced_changed_at(const struct layer *layer)
{
	return layer->end_sequence == SEQUENCE_OPEN ? map_changed_at(&layer->map)
						    : layer->usage.last_written_at;
}

static uint64_t exclusive_changed_at(const struct layer *layer)
{
	uint64_t latest = max_u64(map_changed_at(&layer->map), layer->usage.children_changed_at);

	for (const struct layer *child = NULL; (child = layer_next_child(layer, child));)
		latest = max_u64(latest, map_changed_at(&child->map));
	work_count(layer->children);
	return latest;
}

/* A count that began after `time` will do, whatever has been written since. */
static bool holds_as_of(struct figure figure, uint64_t changed_at, uint64_t time)
{
	return figure.counted_at && figure.counted_at >= min_u64(changed_at, time);
}

static bool knows_referenced(const struct layer *layer, uint64_t time)
{
	return !layer->parent ||
	       holds_as_of(layer->usage.referenced, referenced_changed_at(layer), time);
}

static bool knows_exclusive(const struct layer *layer, uint64_t time)
{
	return !layer->children ||
	       holds_as_of(layer->usage.exclusive, exclusive_changed_at(layer), time);
}

static bool knows_both(const struct layer *layer, uint64_t time)
{
	return knows_referenced(layer, time) && knows_exclusive(layer, time);
}

static bool is_due(const struct layer *layer)
{
	return layer->volume && layer->usage.asked_at && !layer->usage.unreadable &&
	       !knows_both(layer, layer->usage.asked_at);
}

/* A layer that was never counted reads at least about as much as the one below it. */
static uint64_t last_referenced(const struct layer *layer)
{
	const struct layer *const counted =
		layer->usage.referenced.counted_at || !layer->parent ? layer : layer->parent;

	return counted->parent ? counted->usage.referenced.blocks : map_data_blocks(&counted->map);
}

struct usage usage_of(const struct volume *volume)
{
	const struct layer *const layer = volume->layer;
	const uint64_t own = map_data_blocks(&layer->map);

	return (struct usage){
		.referenced_blocks = max_u64(last_referenced(layer), own),
		.exclusive_blocks =
			layer->children ? min_u64(layer->usage.exclusive.blocks, own) : own,
		.outdated = !knows_both(layer, layer->usage.asked_at ?: NOW),
		.unreadable = layer->usage.unreadable,
	};
}

/* A figure that is true now will do, even if it has changed by the time of the report. */
static void ask(struct layer *layer, struct list *before)
{
	struct layer_usage *const usage = &layer->usage;
	const uint64_t now = map_set_clock(&layer->set->maps);

	if (layer->parent && knows_referenced(layer, NOW))
		usage->referenced.counted_at = now;
	if (layer->children && knows_exclusive(layer, NOW))
		usage->exclusive.counted_at = now;
	usage->asked_at = now;
	usage->unreadable = false;
	if (before == &usage->uncounted_link)
		return;
	list_remove(&usage->uncounted_link);
	if (is_due(layer))
		list_append(before, &usage->uncounted_link);
}

/*
 * The snapshots under it that are out of date are counted too, while their maps are likely to be in
 * memory. The next checkpoint then has their figures, and a list after a restart reads no map.
 */
static void ask_stack(struct layer *top)
{
	struct list *const queue = &top->set->uncounted[top->tree];

	ask(top, queue->next);
	for (struct layer *layer = top->parent;
	     layer && !is_due(layer) && !(layer->volume && knows_both(layer, NOW));
	     layer = layer->parent, work_count(1))
		if (layer->volume && !layer->usage.unreadable)
			ask(layer, queue);
}

uint64_t usage_ask(struct volume_set *set, const struct volume *volume)
{
	uint64_t idle = 0;

	if (volume)
		ask_stack(volume->layer);
	for (size_t i = volume ? 0 : set->layer_count; i-- > 0;) {
		struct layer *const layer = layer_at(set, i);

		if (layer->volume)
			ask(layer, &set->uncounted[layer->tree]);
	}
	for (uint32_t tree = 0; tree < LAYER_TREES; tree++)
		idle |= (uint64_t)!list_empty(&set->uncounted[tree]) << tree;
	idle &= ~set->counting_trees;
	set->counting_trees |= idle;
	return idle;
}

/* The nearest snapshot below whose figure is known, or NULL. */
static struct layer *find_base(const struct layer *top)
{
	struct layer *base = top->parent;

	while (base && !(base->volume && knows_referenced(base, NOW)))
		base = base->parent;
	if (base && !base->parent)
		base->usage.referenced.blocks = map_data_blocks(&base->map);
	return base;
}

/* Counts one of its figures. */
static void count_layer(struct layer *layer, const bool *cancelled)
{
	const int result = knows_referenced(layer, layer->usage.asked_at)
				   ? census_exclusive(layer, cancelled)
				   : census_referenced(layer, find_base(layer), cancelled);

	if (result == -EIO)
		layer->usage.unreadable = true;
}

void usage_count(struct volume_set *set, uint8_t tree, const bool *cancelled)
{
	struct list *const queue = &set->uncounted[tree];

	for (; !list_empty(queue) && !*cancelled; wait_pace(2)) {
		struct layer *const layer =
			CONTAINER_OF(queue->next, struct layer, usage.uncounted_link);

		if (!is_due(layer)) {
			list_pop(queue);
			catalog_outdate(layer);
			continue;
		}
		count_layer(layer, cancelled);
		condition_broadcast(&set->counted);
	}
	set->counting_trees &= ~(UINT64_C(1) << tree);
	condition_broadcast(&set->counted);
}

void usage_await(struct volume_set *set, uint32_t first, uint32_t last, uint64_t deadline_ns)
{
	const struct layer *layer;

	for (uint32_t before = last + 1;
	     (layer = layer_before(set, before)) && layer_id(layer) >= first; wait_pace(2)) {
		if (!(set->counting_trees >> layer->tree & 1) ||
		    !list_linked(&layer->usage.uncounted_link) || !is_due(layer)) {
			before = layer_id(layer);
			continue;
		}

		const uint64_t now_ns = platform_now_ns();

		if (now_ns >= deadline_ns)
			return;
		if (deadline_ns == TIMER_NEVER)
			condition_wait(&set->counted);
		else
			condition_wait_for(&set->counted, deadline_ns - now_ns);
	}
}

struct usage usage_save(const struct volume *volume)
{
	const struct layer *const layer = volume->layer;

	return (struct usage){
		.referenced_blocks = layer->parent && knows_referenced(layer, NOW)
					     ? layer->usage.referenced.blocks
					     : USAGE_UNKNOWN,
		.exclusive_blocks = layer->children && knows_exclusive(layer, NOW)
					    ? layer->usage.exclusive.blocks
					    : USAGE_UNKNOWN,
	};
}

void usage_restore(struct volume *volume, const struct usage *usage)
{
	struct layer_usage *const kept = &volume->layer->usage;
	const uint64_t now = map_set_clock(&volume->set->maps);

	if (usage->referenced_blocks != USAGE_UNKNOWN)
		kept->referenced = (struct figure){ usage->referenced_blocks, now };
	if (usage->exclusive_blocks != USAGE_UNKNOWN)
		kept->exclusive = (struct figure){ usage->exclusive_blocks, now };
}
