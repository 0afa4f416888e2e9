#include "volume/placement/lifetime.h"

#include "space/pressure.h"
#include "volume/volume.h"

/* Longer writes die by the file or the object, which the counts of their addresses do not show. */
#define MOST_SCATTERED_BLOCKS 64

/* A version died young if fewer than one in this many of its class's segments are newer. */
#define YOUNG_DIVISOR 8

static uint64_t live_blocks(const struct store *store)
{
	uint64_t blocks = 0;

	class_for_each(class, store) {
		blocks += class_live_blocks(class);
	}
	return blocks;
}

void lifetime_note_write(struct volume *volume, uint64_t address, uint64_t blocks, bool in_order)
{
	struct lifetime_model *const model = &volume->set->lifetimes;
	const struct counted_write write = { volume->description.id, address, blocks,
					     !in_order && blocks <= MOST_SCATTERED_BLOCKS };

	write_counts_note(&model->counts, &write, store_cache(volume->set->store)->limit_bytes / 8);
	if (lifetime_model_is_due(model))
		lifetime_model_fit(model, live_blocks(volume->set->store));
}

void lifetime_prefetch(const struct volume *volume, uint64_t address)
{
	if (volume)
		write_counts_prefetch(&volume->set->lifetimes.counts, volume->description.id,
				      address);
}

static int count_of(const struct volume *volume, uint64_t address)
{
	if (!volume || !volume->set->lifetimes.bands.count)
		return COUNT_UNKNOWN;
	return write_counts_find(&volume->set->lifetimes.counts, volume->description.id, address);
}

bool lifetime_is_short(const struct volume *volume, uint64_t address, const struct segment *old)
{
	const int count = count_of(volume, address);

	if (count != COUNT_UNKNOWN)
		return (uint32_t)count >= volume->set->lifetimes.bands.hot_start;
	if (!old || (segment_temperature(old) != TEMPERATURE_FRESH &&
		     segment_temperature(old) != TEMPERATURE_HOT))
		return false;
	return segment_role(old) == SEGMENT_JOURNAL ||
	       segment_age(old) <= class_segment_count(segment_class(old)) / YOUNG_DIVISOR;
}

static enum temperature next_colder(enum temperature temperature)
{
	if (temperature == TEMPERATURE_HOT)
		return TEMPERATURE_WARM;
	if (temperature == TEMPERATURE_SURVIVOR)
		return TEMPERATURE_COLD;
	return temperature == TEMPERATURE_COLD || temperature == TEMPERATURE_FROZEN
		       ? TEMPERATURE_FROZEN
		       : TEMPERATURE_SURVIVOR;
}

/* However many bands there are, one has the stream that cleaning keeps open anyway. */
static enum temperature temperature_of_band(const struct bands *bands, int count)
{
	static const enum temperature by_band[MOST_BANDS][MOST_BANDS] = {
		{ TEMPERATURE_SURVIVOR },
		{ TEMPERATURE_COLD, TEMPERATURE_SURVIVOR },
		{ TEMPERATURE_COLD, TEMPERATURE_SURVIVOR, TEMPERATURE_WARM },
		{ TEMPERATURE_FROZEN, TEMPERATURE_COLD, TEMPERATURE_SURVIVOR, TEMPERATURE_WARM },
	};

	return by_band[bands->count - 1][bands_find(bands, (uint32_t)count)];
}

/* To sort blocks takes them out of address order, which pays only where they will be cleaned. */
static enum temperature temperature_of_destaged(const struct layer *layer, int count,
						const struct segment *source)
{
	if (count == COUNT_UNKNOWN)
		return segment_temperature(source) == TEMPERATURE_HOT ? TEMPERATURE_HOT
								      : TEMPERATURE_FRESH;

	const struct volume_set *const set = layer->volume->set;
	const struct bands *const bands = &set->lifetimes.bands;

	if ((uint32_t)count >= bands->hot_start)
		return TEMPERATURE_HOT;
	if (bands->count == 1 || pressure_of(set->store, layer->placement.group) == PRESSURE_NONE)
		return TEMPERATURE_FRESH;
	return temperature_of_band(bands, count);
}

enum temperature lifetime_of_move(const struct layer *layer, uint64_t address,
				  const struct segment *source)
{
	const bool is_log = layer->destination.handling.mode == MODE_LOG;
	const int count = is_log ? count_of(layer->volume, address) : COUNT_UNKNOWN;

	if (segment_role(source) == SEGMENT_JOURNAL)
		return temperature_of_destaged(layer, count, source);
	if (segment_temperature(source) >= TEMPERATURE_OBJECT)
		return TEMPERATURE_HINTED_SURVIVOR;
	if (!is_log)
		return TEMPERATURE_SURVIVOR;
	if (count == COUNT_UNKNOWN)
		return next_colder(segment_temperature(source));
	return temperature_of_band(&layer->volume->set->lifetimes.bands, count);
}
