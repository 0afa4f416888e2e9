#include "volume/census.h"

#include "runtime/platform.h"

#define BAND_LAYERS 64
#define READS_AT_ONCE 16

struct walk {
	struct volume_set *set;
	uint8_t tree;
	uint64_t restackings, began_at;
	const bool *cancelled;
};

/* A layer of a stack, and what it has from the sweep's address up to `end`. */
struct level {
	struct layer *layer;
	uint64_t end;
	location_t location;
	int64_t gain; /* the blocks of data that it adds to those below, less those it hides */
};

/* Goes through the addresses once, in all the layers of a stack together. */
struct sweep {
	struct walk walk;
	struct level *levels; /* from the bottom */
	uint32_t depth;
	uint32_t first;	       /* the lowest that is counted */
	uint64_t *empty_until; /* for each band of levels: up to where all are known to be holes */
	uint32_t *present, present_count; /* the levels that are no holes here, from the top */
	uint32_t warmed;
};

static struct walk begin_walk(const struct layer *layer, const bool *cancelled)
{
	struct volume_set *const set = layer->set;

	return (struct walk){ set, layer->tree, set->restackings[layer->tree],
			      map_set_clock(&set->maps), cancelled };
}

/* After every wait, and before any layer is touched again. */
static int check_walk(const struct walk *walk)
{
	if (*walk->cancelled)
		return -ESHUTDOWN;
	return walk->restackings == walk->set->restackings[walk->tree] ? 0 : -EAGAIN;
}

static int look(const struct walk *walk, struct layer *layer, uint64_t address,
		struct extent *extent)
{
	wait_pace(1);

	int result = check_walk(walk);

	if (result)
		return result;
	layer_pin(layer);
	result = map_lookup_alike(&layer->map, address, extent);
	layer_unpin(walk->set, layer);
	return check_walk(walk) ?: result;
}

static int advance(const struct sweep *sweep, struct level *level, uint64_t address)
{
	struct extent extent;
	const int result = look(&sweep->walk, level->layer, address, &extent);

	if (result)
		return result;
	level->end = address + extent.blocks;
	level->location = extent.location;
	return 0;
}

/* One read after another, the first pages of a few thousand maps would take most of the time. */
static void warm(void *context, uint32_t unused)
{
	struct sweep *const sweep = context;

	(void)unused;
	while (sweep->warmed < sweep->depth && !check_walk(&sweep->walk)) {
		struct level *const level = &sweep->levels[sweep->warmed++];

		if (map_is_cold(&level->layer->map))
			advance(sweep, level, 0);
	}
}

/* Below the counted levels, only the first that is present matters, and only if it is covered. */
static bool is_wanted(const struct sweep *sweep, uint32_t index)
{
	return index >= sweep->first ||
	       (sweep->present_count && sweep->present[sweep->present_count - 1] >= sweep->first);
}

static int search_band(struct sweep *sweep, uint32_t band, uint64_t address, uint64_t *end)
{
	const uint32_t bottom = band * BAND_LAYERS;
	uint32_t index = min_u32(bottom + BAND_LAYERS, sweep->depth);
	uint64_t empty_until = UINT64_MAX;

	for (; index > bottom && is_wanted(sweep, index - 1); index--) {
		struct level *const level = &sweep->levels[index - 1];
		const int result = level->end > address ? 0 : advance(sweep, level, address);

		if (result)
			return result;
		*end = min_u64(*end, level->end);
		empty_until =
			level->location == LOCATION_HOLE ? min_u64(empty_until, level->end) : 0;
		if (level->location != LOCATION_HOLE)
			sweep->present[sweep->present_count++] = index - 1;
	}
	sweep->empty_until[band] = index == bottom ? empty_until : 0;
	work_count(min_u32(sweep->depth, BAND_LAYERS) / 16);
	return 0;
}

/* Finds the levels that are present at `address`, and up to where that stays so. */
static int search(struct sweep *sweep, uint64_t address, uint64_t *end)
{
	int result = 0;

	*end = MAX_VOLUME_BLOCKS;
	sweep->present_count = 0;
	for (uint32_t band = (uint32_t)divide_up(sweep->depth, BAND_LAYERS);
	     band && !result && is_wanted(sweep, band * BAND_LAYERS - 1); band--) {
		if (sweep->empty_until[band - 1] > address)
			*end = min_u64(*end, sweep->empty_until[band - 1]);
		else
			result = search_band(sweep, band - 1, address, end);
	}
	work_count(sweep->depth / BAND_LAYERS / 16);
	return result;
}

static void add_gains(const struct sweep *sweep, uint64_t blocks)
{
	bool data_below = false;

	for (uint32_t i = sweep->present_count; i-- > 0;) {
		struct level *const level = &sweep->levels[sweep->present[i]];
		const bool data = location_is_data(level->location);

		level->gain += (data - data_below) * (int64_t)blocks;
		data_below = data;
	}
}

static int run_sweep(struct sweep *sweep)
{
	int result = 0;

	if (sweep->depth > READS_AT_ONCE)
		wait_each(warm, sweep, READS_AT_ONCE);
	for (uint64_t address = 0, end; address < MAX_VOLUME_BLOCKS && !result; address = end) {
		result = search(sweep, address, &end);
		add_gains(sweep, end - address);
	}
	return result ?: check_walk(&sweep->walk);
}

static void record(const struct sweep *sweep, uint64_t blocks)
{
	for (uint32_t index = sweep->first; index < sweep->depth; index++) {
		struct layer *const layer = sweep->levels[index].layer;

		blocks += (uint64_t)sweep->levels[index].gain;
		if (layer->volume)
			layer->usage.referenced = (struct figure){ blocks, sweep->walk.began_at };
	}
}

static void list_levels(struct sweep *sweep, struct layer *layer, const struct layer *base)
{
	for (uint32_t index = sweep->depth; index-- > 0; layer = layer->parent) {
		sweep->levels[index].layer = layer;
		if (layer == base)
			sweep->first = index + 1;
	}
	work_count(sweep->depth / 2);
}

int census_referenced(struct layer *top, const struct layer *base, const bool *cancelled)
{
	struct sweep sweep = { .walk = begin_walk(top, cancelled) };
	const uint64_t base_blocks = base ? base->usage.referenced.blocks : 0;

	if (base == top->parent && !map_description(&top->map)->pages) {
		top->usage.referenced = (struct figure){ base_blocks, sweep.walk.began_at };
		return 0;
	}
	for (const struct layer *layer = top; layer; layer = layer->parent)
		sweep.depth++;
	sweep.levels = wait_allocate(sweep.depth * sizeof(*sweep.levels));
	sweep.present = wait_allocate(sweep.depth * sizeof(*sweep.present));
	sweep.empty_until = wait_allocate(divide_up(sweep.depth, BAND_LAYERS) * sizeof(uint64_t));

	int result = check_walk(&sweep.walk);

	if (!result) {
		list_levels(&sweep, top, base);
		result = run_sweep(&sweep);
	}
	if (!result)
		record(&sweep, base_blocks);
	platform_free(sweep.levels);
	platform_free(sweep.present);
	platform_free(sweep.empty_until);
	return result;
}

/* The stretch from `address` on, and whether it is data of the layer's that every child hides. */
static int next_stretch(const struct walk *walk, struct layer *layer, uint64_t address,
			uint64_t *blocks, bool *hidden)
{
	struct layer *child = NULL;
	struct extent extent;

	*blocks = UINT64_MAX;
	do {
		child = layer_next_child(layer, child);

		const int result = look(walk, child ?: layer, address, &extent);

		if (result)
			return result;
		*hidden = child ? extent.location != LOCATION_HOLE
				: location_is_data(extent.location);
		*blocks = *hidden ? min_u64(*blocks, extent.blocks) : extent.blocks;
	} while (child && *hidden);
	return 0;
}

int census_exclusive(struct layer *layer, const bool *cancelled)
{
	const struct walk walk = begin_walk(layer, cancelled);
	uint64_t exclusive = 0, blocks;
	bool hidden;

	for (uint64_t address = 0; address < MAX_VOLUME_BLOCKS; address += blocks) {
		const int result = next_stretch(&walk, layer, address, &blocks, &hidden);

		if (result)
			return result;
		exclusive += hidden ? blocks : 0;
	}
	layer->usage.exclusive = (struct figure){ exclusive, walk.began_at };
	return 0;
}
