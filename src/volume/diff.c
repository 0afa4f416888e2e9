#include "volume/diff.h"

#include "runtime/platform.h"
#include "volume/view.h"

/* A layer, and the last extent that was looked up in it. */
struct diff_level {
	struct layer *layer;
	uint64_t address, end;
	location_t location;
};

static uint64_t size_blocks(const struct volume *volume)
{
	return divide_up(volume->description.size_bytes, BLOCK_BYTES);
}

void diff_begin(struct diff *diff, struct volume *older, struct volume *newer)
{
	*diff = (struct diff){ .older = older, .newer = newer, .end = size_blocks(newer) };
	volume_pin(newer);
	if (older)
		volume_pin(older);
}

static void free_levels(const struct diff *diff)
{
	platform_free(diff->levels);
	platform_free(diff->holes);
}

void diff_end(struct diff *diff)
{
	free_levels(diff);
	volume_unpin(diff->newer);
	if (diff->older)
		volume_unpin(diff->older);
}

/* The highest layer that both read, or NULL. A layer's id is higher than its parent's. */
static const struct layer *find_shared(const struct layer *a, const struct layer *b)
{
	for (; a && b && a != b; work_count(1)) {
		if (layer_id(a) > layer_id(b))
			a = a->parent;
		else
			b = b->parent;
	}
	return a == b ? a : NULL;
}

/* Returns how many there are. `levels` may be NULL. */
static uint32_t list_layers(struct layer *layer, const struct layer *shared,
			    struct diff_level *levels)
{
	uint32_t count = 0;

	for (; layer != shared; layer = layer->parent, count++)
		if (levels)
			levels[count].layer = layer;
	work_count(count / 4);
	return count;
}

/* What the older has past its end is left over from before it shrank, and does not count. */
static struct layer *older_top_at(const struct diff *diff, uint64_t address)
{
	return diff->older && address < size_blocks(diff->older) ? diff->older->layer : NULL;
}

static uint64_t restackings_of(const struct layer *layer)
{
	return layer ? layer->set->restackings[layer->tree] : 0;
}

static uint64_t count_restackings(const struct diff *diff)
{
	return restackings_of(diff->newer->layer) +
	       restackings_of(diff->older ? diff->older->layer : NULL);
}

/* After every wait, and before any level's layer is touched again. */
static bool levels_hold(const struct diff *diff, uint64_t address)
{
	return diff->newer_top == diff->newer->layer &&
	       diff->older_top == older_top_at(diff, address) &&
	       diff->restackings == count_restackings(diff);
}

static void update_node(const struct diff *diff, size_t node)
{
	diff->holes[node] = min_u64(diff->holes[2 * node], diff->holes[2 * node + 1]);
}

static int list_levels(struct diff *diff, uint64_t address)
{
	struct layer *const newer = diff->newer->layer, *const older = older_top_at(diff, address);
	const struct layer *const shared = find_shared(newer, older);

	free_levels(diff);
	diff->newer_top = newer;
	diff->older_top = older;
	diff->restackings = count_restackings(diff);
	diff->newer_count = list_layers(newer, shared, NULL);
	diff->count = diff->newer_count + list_layers(older, shared, NULL);
	for (diff->width = 1; diff->width < diff->count;)
		diff->width *= 2;
	diff->levels = wait_allocate(diff->width * sizeof(*diff->levels));
	diff->holes = wait_allocate(2 * sizeof(*diff->holes) * diff->width);
	if (!levels_hold(diff, address))
		return -EAGAIN;
	list_layers(newer, shared, diff->levels);
	list_layers(older, shared, diff->levels + diff->newer_count);
	for (uint32_t index = diff->count; index < diff->width; index++)
		diff->holes[diff->width + index] = UINT64_MAX;
	for (size_t node = diff->width - 1; node; node--)
		update_node(diff, node);
	return 0;
}

/* The first level not known to be a hole here, or `count`. Brings `end` in to the holes before it.
 */
static uint32_t skip_holes(const struct diff *diff, uint64_t address, uint64_t *end)
{
	size_t node = 1;

	if (diff->holes[node] > address) {
		*end = min_u64(*end, diff->holes[node]);
		return diff->count;
	}
	while (node < diff->width) {
		node *= 2;
		if (diff->holes[node] > address)
			*end = min_u64(*end, diff->holes[node++]);
	}
	return (uint32_t)(node - diff->width);
}

static int advance(const struct diff *diff, uint32_t index, uint64_t address)
{
	struct diff_level *const level = &diff->levels[index];
	struct extent extent;

	wait_pace(1);
	if (!levels_hold(diff, address))
		return -EAGAIN;
	layer_pin(level->layer);

	const int result = map_lookup(&level->layer->map, address, diff->end - address, &extent);

	layer_unpin(diff->newer->set, level->layer);
	if (!levels_hold(diff, address))
		return -EAGAIN;
	if (result)
		return result;
	*level = (struct diff_level){ level->layer, address, address + extent.blocks,
				      extent.location };
	if (extent.location == LOCATION_HOLE) {
		diff->holes[diff->width + index] = level->end;
		for (size_t node = (diff->width + index) / 2; node; node /= 2)
			update_node(diff, node);
	}
	return 0;
}

static bool holds_data(location_t location)
{
	return location_is_data(location) || location == LOCATION_LOST;
}

/* For a stretch where the two cannot be reading the same data. */
static int compare_views(const struct diff *diff, uint64_t address, uint64_t end,
			 struct difference *difference)
{
	struct volume_set *const set = diff->newer->set;
	struct extent old = { end - address, LOCATION_HOLE }, new;

	if (older_top_at(diff, address) &&
	    view_lookup(set, &diff->older->layer, address, old.blocks, &old))
		return -EIO;
	if (view_lookup(set, &diff->newer->layer, address, old.blocks, &new))
		return -EIO;
	*difference = (struct difference){ holds_data(new.location)   ? DIFFERENCE_DATA
					   : holds_data(old.location) ? DIFFERENCE_ZEROES
								      : DIFFERENCE_NONE,
					   new.blocks, new.location };
	return 0;
}

static int search(const struct diff *diff, uint64_t address, uint64_t end,
		  struct difference *difference)
{
	uint32_t index;

	while ((index = skip_holes(diff, address, &end)) < diff->count &&
	       diff->levels[index].end <= address) {
		const int result = advance(diff, index, address);

		if (result)
			return result;
	}
	*difference = (struct difference){ DIFFERENCE_NONE, end - address, LOCATION_HOLE };
	if (index == diff->count)
		return 0;

	const struct diff_level *const level = &diff->levels[index];

	difference->blocks = min_u64(end, level->end) - address;
	if (index >= diff->newer_count || !holds_data(level->location))
		return diff->older_top ? compare_views(diff, address, address + difference->blocks,
						       difference)
				       : 0;
	difference->kind = DIFFERENCE_DATA;
	difference->location = location_after(level->location, address - level->address);
	return 0;
}

int diff_step(struct diff *diff, uint64_t address, struct difference *difference)
{
	const struct volume *const older = diff->older;
	uint64_t end = diff->end;
	int result;

	wait_pace(1);
	if (diff->newer->doubtful || (older && older->doubtful))
		return -EIO;
	if (older_top_at(diff, address) &&
	    older->description.size_bytes < diff->newer->description.size_bytes) {
		end = min_u64(end, older->description.size_bytes / BLOCK_BYTES);
		/* The older ends within this block, so the newer has more of it, shared or not. */
		if (address == end)
			return compare_views(diff, address, address + 1, difference);
	}
	do {
		result = levels_hold(diff, address) ? 0 : list_levels(diff, address);
		result = result ?: search(diff, address, end, difference);
		if (result == -EAGAIN)
			diff->newer_top = NULL;
	} while (result == -EAGAIN);
	return result;
}

uint64_t diff_most_blocks(const struct volume *older, const struct volume *newer)
{
	const struct layer *const shared = find_shared(newer->layer, older ? older->layer : NULL);
	uint64_t blocks = 0;

	for (const struct layer *layer = newer->layer; layer != shared; layer = layer->parent)
		blocks += layer_data_blocks(layer);
	return min_u64(blocks, size_blocks(newer));
}
