#include "jobs/move/steering.h"

#include "volume/placement/hinted.h"
#include "volume/write_queue.h"

#define LEAST_STRIPES 8

const struct object_range *steering_hint(struct volume_set *set, const struct item *item,
					 uint64_t *blocks)
{
	const struct layer *const layer = layer_find(set, item->layer);

	if (item->entry.kind == ENTRY_ZERO || !layer_volume(layer) || !layer_queue(layer) ||
	    layer_handling(layer)->mode != MODE_LOG)
		return NULL;
	return hinted_find(set, volume_description(layer_volume(layer))->id, item->entry.address,
			   blocks);
}

static struct write_queue *queue_of(struct volume_set *set, const struct item *item)
{
	return layer_queue(layer_find(set, item->layer));
}

bool steering_sort_out(struct volume_set *set, struct item *item)
{
	const bool in_journal = segment_role(table_segment(volume_set_store(set), item->segment)) ==
				SEGMENT_JOURNAL;
	uint64_t blocks = item->entry.blocks;
	const struct object_range *const hint =
		in_journal && !item->cold ? steering_hint(set, item, &blocks) : NULL;

	/* An object's end does not cut a frame. */
	if (item->entry.kind == ENTRY_DATA)
		item->entry.blocks = blocks;
	item->object = 0;
	if (!hint)
		return false;
	if (hinted_size(queue_of(set, item), hint) == OBJECT_LARGE) {
		item->object = hint->object;
		item->temperature = TEMPERATURE_OBJECT;
	} else {
		item->temperature = hinted_shared_stream(queue_of(set, item), hint);
	}
	return true;
}

static bool is_worth_padding(struct volume_set *set, const struct item *item, uint64_t bytes)
{
	const struct stream *const stream =
		class_stream(write_queue_class(queue_of(set, item)), TEMPERATURE_FRESH);

	return bytes / BLOCK_BYTES / LEAST_STRIPES >=
	       append_stripe_blocks(volume_set_store(set), stream);
}

static void join_others(struct volume_set *set, struct item *item)
{
	const struct object_range *const hint = steering_hint(set, item, &(uint64_t){ 1 });

	item->object = 0;
	item->temperature =
		hint ? hinted_shared_stream(queue_of(set, item), hint) : TEMPERATURE_FRESH;
}

bool steering_join_small_parts(struct survey *survey, struct volume_set *set)
{
	struct item *const end = survey->items + survey->count;
	bool any = false;

	for (struct item *first = survey->items, *next = first; first < end; first = next) {
		uint64_t bytes = 0;

		for (; next < end && next->object == first->object; next++)
			bytes += entry_stored_bytes(&next->entry);
		if (!first->object || !queue_of(set, first) || is_worth_padding(set, first, bytes))
			continue;
		any = true;
		for (; first < next; first++, wait_pace(1))
			join_others(set, first);
	}
	return any;
}
