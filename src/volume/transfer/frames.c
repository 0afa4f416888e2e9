#include "volume/transfer/frames.h"

#include "format/frame.h"
#include "volume/read.h"
#include "volume/transform/expansion.h"
#include "volume/view.h"

struct fetching {
	const struct send_plan *plan;
	struct expansion *expansion;
	struct reader reader;
};

bool frames_are_possible(const struct volume *snapshot)
{
	for (const struct layer *layer = snapshot->layer; layer; layer = layer->parent) {
		work_count(1);
		if (map_counts_frames(map_description(&layer->map)))
			return true;
	}
	return false;
}

static int finish_fetches(struct fetching *fetching)
{
	const int result = reader_finish(&fetching->reader);

	if (!result)
		expansion_copy_frames(fetching->expansion);
	expansion_clear(fetching->expansion);
	return result;
}

/* A frame that has moved since it was planned is looked up again. */
static int fetch(struct fetching *fetching, const struct plan_item *item, uint8_t *frame)
{
	struct volume *const snapshot = fetching->plan->snapshot;
	struct store *const store = snapshot->set->store;
	struct extent extent = { item->blocks, item->location };

	if (expansion_is_full(fetching->expansion) && finish_fetches(fetching))
		return -EIO;
	if (!plan_segment(fetching->plan, item) &&
	    view_lookup(snapshot->set, &snapshot->layer, item->address, item->blocks, &extent))
		return -EIO;

	const struct segment *const segment =
		table_segment(store, location_segment(extent.location));

	if (!segment)
		return -EIO;
	if (extent.blocks != item->blocks ||
	    slot_grains(location_slot(extent.location)) != plan_item_grains(item))
		return -ESTALE;

	const struct read read =
		expansion_add(fetching->expansion, segment, item->address, extent, frame);

	store_note_use(store, segment_group(segment));
	if (read.blocks)
		reader_add(&fetching->reader, &read);
	return 0;
}

static int fetch_all(const struct send_plan *plan, size_t first, size_t end, uint8_t *frames)
{
	struct fetching fetching = { .plan = plan, .expansion = expansion_new(plan->piece_blocks) };
	int result = 0;

	reader_init(&fetching.reader, plan->snapshot->set->store);
	for (const struct plan_item *item = &plan->items[first];
	     item < &plan->items[end] && !result; item++) {
		if (location_is_frame(item->location))
			result = fetch(&fetching, item, frames);
		frames += plan_item_grains(item) * GRAIN_BYTES;
	}
	result = finish_fetches(&fetching) ?: result;
	expansion_free(fetching.expansion);
	return result;
}

/* Tries them one by one. A sound one is read, and then found to need the key. */
static uint64_t find_lost(const struct send_plan *plan, const struct send_changes *changes)
{
	struct volume *const snapshot = plan->snapshot;

	for (const struct send_range *range = changes->ranges;
	     range < changes->ranges + changes->count; range++)
		if (range->live && read_blocks(snapshot->set, &snapshot->layer, range->address, 1,
					       changes->data) != -ENOKEY)
			return range->address;
	return changes->ranges->address;
}

/*
 * Overwrites may have cut a frame into several extents. Looks for an earlier one among the `count`
 * ranges that are kept, whose frames end at `end`.
 */
static struct send_range *find_twin(struct send_range *kept, uint32_t count, const uint8_t *end,
				    const struct send_range *range, const uint8_t *frame)
{
	for (uint32_t back = 1; back <= min_u32(count, CLUSTER_BLOCKS); back++) {
		struct send_range *const twin = &kept[count - back];

		end -= send_frame_bytes(twin);
		if (twin->grains == range->grains &&
		    twin->address / CLUSTER_BLOCKS == range->address / CLUSTER_BLOCKS &&
		    twin->address + twin->blocks <= range->address &&
		    !memcmp(end, frame, send_frame_bytes(range)))
			return twin;
	}
	return NULL;
}

static int join_twins(struct send_changes *changes, uint64_t *lost)
{
	uint8_t *frame = send_frames(changes), *end = frame;
	uint32_t kept = 0;

	for (uint32_t i = 0; i < changes->count; i++) {
		const struct send_range range = changes->ranges[i];
		struct send_range *twin = NULL;

		if (range.live) {
			*lost = range.address;
			if (!send_frame_is_sound(&range, frame))
				return -EIO;
			frame_set_origin(frame, &ENTRY_ORIGIN);
			twin = find_twin(changes->ranges, kept, end, &range, frame);
		}
		if (twin) {
			twin->live |= (uint8_t)(range.live << (range.address - twin->address));
			twin->blocks = (uint32_t)(range.address - twin->address) + range.blocks;
		} else {
			changes->ranges[kept++] = range;
			memmove(end, frame, send_frame_bytes(&range));
			end += send_frame_bytes(&range);
		}
		frame += send_frame_bytes(&range);
	}
	changes->count = kept;
	changes->frame_bytes = (uint32_t)(end - send_frames(changes));
	return 0;
}

int frames_load(const struct send_plan *plan, size_t first, size_t end,
		struct send_changes *changes, uint64_t *lost)
{
	const int result = fetch_all(plan, first, end, send_frames(changes));

	if (result == -EIO)
		*lost = find_lost(plan, changes);
	return result ?: join_twins(changes, lost);
}
