#include "volume/placement/lifetime.h"

#include "runtime/platform.h"
#include "volume/volume.h"

/* Lifetimes are in hundredths of a round: as many writes as the volume has blocks. */
#define HOT_LIFETIME 15
#define WARM_LIFETIME 50
#define EVEN_LIFETIME 100
#define SURVIVOR_LIFETIME 130
#define COLD_LIFETIME 350
#define LIFETIME_UNKNOWN UINT64_MAX

/* The counts are halved after this many rounds. */
#define MOST_ROUNDS 16

#define EVEN_VARIANCE_PERCENT 125
#define WRITES_BETWEEN_JUDGEMENTS 256

/* A version died young if fewer than one in this many of its class's segments are newer. */
#define YOUNG_DIVISOR 8

void lifetime_forget(struct volume *volume)
{
	volume->set->write_count_bytes -= volume->write_counts.length;
	platform_free(volume->write_counts.by_block);
	volume->write_counts = (struct write_counts){ 0 };
}

static bool make_counts(struct volume *volume)
{
	struct volume_set *const set = volume->set;
	const uint64_t length = divide_up(volume->description.size_bytes, BLOCK_BYTES);

	lifetime_forget(volume);
	if (set->write_count_bytes + length > store_cache(set->store)->limit_bytes / 8)
		return false;
	volume->write_counts.by_block = platform_allocate(length);
	volume->write_counts.length = volume->write_counts.by_block ? length : 0;
	set->write_count_bytes += volume->write_counts.length;
	return volume->write_counts.length != 0;
}

static uint64_t round_blocks(const struct volume *volume)
{
	return max_u64(volume->write_counts.written_blocks, map_data_blocks(&volume->layer->map));
}

/* By chance alone, the variance of the counts would be as large as their mean. */
static bool is_even(const struct write_counts *counts, uint64_t blocks)
{
	return counts->sum && 100 * counts->squares / counts->sum <=
				      100 * counts->sum / blocks + EVEN_VARIANCE_PERCENT;
}

static void halve(struct write_counts *counts)
{
	uint8_t *const by_block = counts->by_block;
	uint64_t written_blocks = 0, sum = 0, squares = 0;

	for (uint64_t address = 0, length = counts->length; address < length; address++) {
		by_block[address] /= 2;
		written_blocks += by_block[address] != 0;
		sum += by_block[address];
		squares += (uint64_t)by_block[address] * by_block[address];
	}
	counts->written_blocks = written_blocks;
	counts->sum = sum;
	counts->squares = squares;
	counts->total /= 2;
}

void lifetime_note_write(struct volume *volume, uint64_t address, uint64_t blocks)
{
	struct write_counts *const counts = &volume->write_counts;

	if (address + blocks > counts->length &&
	    (!make_counts(volume) || address + blocks > counts->length))
		return;
	for (uint8_t *count = &counts->by_block[address];
	     count < &counts->by_block[address + blocks]; count++) {
		counts->written_blocks += !*count;
		if (*count == UINT8_MAX)
			continue;
		counts->squares += 2U * (*count)++ + 1;
		counts->sum++;
	}
	if ((counts->total + blocks) / WRITES_BETWEEN_JUDGEMENTS !=
	    counts->total / WRITES_BETWEEN_JUDGEMENTS)
		counts->even = is_even(counts, round_blocks(volume));
	counts->total += blocks;
	if (counts->total >= max_u64(MOST_ROUNDS * round_blocks(volume), counts->length))
		halve(counts);
}

void lifetime_prefetch(const struct volume *volume, uint64_t address)
{
	if (volume && address < volume->write_counts.length)
		__builtin_prefetch(&volume->write_counts.by_block[address]);
}

static uint64_t counted_lifetime(const struct volume *volume, uint64_t address)
{
	if (!volume || address >= volume->write_counts.length ||
	    volume->write_counts.total <= round_blocks(volume))
		return LIFETIME_UNKNOWN;
	if (volume->write_counts.even)
		return EVEN_LIFETIME;
	return 200 * volume->write_counts.total /
	       (2U * volume->write_counts.by_block[address] + 1) / max_u64(round_blocks(volume), 1);
}

bool lifetime_is_short(const struct volume *volume, uint64_t address, const struct segment *old)
{
	const uint64_t lifetime = counted_lifetime(volume, address);

	if (lifetime != LIFETIME_UNKNOWN)
		return lifetime < HOT_LIFETIME;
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

enum temperature lifetime_of_move(const struct layer *layer, uint64_t address,
				  const struct segment *source)
{
	const uint64_t lifetime = counted_lifetime(layer->volume, address);

	if (segment_role(source) == SEGMENT_JOURNAL)
		return segment_temperature(source) == TEMPERATURE_HOT ? TEMPERATURE_HOT
								      : TEMPERATURE_FRESH;
	if (segment_temperature(source) >= TEMPERATURE_OBJECT)
		return TEMPERATURE_HINTED_SURVIVOR;
	if (layer->destination.handling.mode == MODE_E_REGION)
		return TEMPERATURE_SURVIVOR;
	if (lifetime == LIFETIME_UNKNOWN)
		return next_colder(segment_temperature(source));
	if (lifetime < SURVIVOR_LIFETIME)
		return lifetime < WARM_LIFETIME ? TEMPERATURE_WARM : TEMPERATURE_SURVIVOR;
	return lifetime < COLD_LIFETIME ? TEMPERATURE_COLD : TEMPERATURE_FROZEN;
}
