#include "segment/write/linger.h"

#include <string.h>

#include "segment/table.h"
#include "store/store.h"

/* At most, in a period. The count is then good to about 2%, and a sixteenth of it to 6%. */
#define SAMPLES 4096
#define LEAST_PERIOD_DIVISOR 16
#define MOST_DIFFERENT_PERCENT 75

uint64_t linger_cache_blocks(const struct store *store)
{
	uint64_t blocks = 0;

	for (uint32_t slot = 0; slot < store_slots(store); slot++) {
		const struct member *const member = store_member(store, slot);

		if (member_serves(member, CACHE_GROUP))
			blocks += (uint64_t)member_zone_count(member) *
				  member_description(member)->zone_capacity_blocks;
	}
	return blocks;
}

bool linger_pays(const struct store *store)
{
	return !store_segments(store)->linger.is_vain;
}

/* An E-region's blocks wait to be consolidated, and those of runs and objects to be laid whole. */
bool linger_suits(const struct segment *segment)
{
	return segment_role(segment) == SEGMENT_JOURNAL && segment_group(segment) == CACHE_GROUP &&
	       segment_temperature(segment) != TEMPERATURE_E_REGION &&
	       segment_temperature(segment) != TEMPERATURE_RUN &&
	       segment_temperature(segment) != TEMPERATURE_OBJECT;
}

bool linger_holds(const struct store *store, const struct segment *segment)
{
	return linger_pays(store) && linger_suits(segment);
}

static void end_period(struct lingering *linger, bool is_vain)
{
	linger->is_vain = is_vain;
	linger->period_blocks = 0;
}

void linger_reset(struct store *store)
{
	end_period(&store_segments(store)->linger, false);
}

static void begin_period(struct lingering *linger, uint64_t blocks)
{
	linger->period_blocks = max_u64(blocks, 1);
	linger->written_blocks = linger->different_blocks = 0;
	linger->stride = (uint32_t)divide_up(linger->period_blocks, SAMPLES);
	linger->highest_sampled = UINT32_MAX / linger->stride;
	memset(linger->seen, 0, sizeof(linger->seen));
}

static void sample(struct lingering *linger, uint64_t hash)
{
	uint64_t *const word = &linger->seen[hash / 64 % LINGER_SEEN_WORDS];
	const uint64_t bit = UINT64_C(1) << hash % 64;

	if (hash >> 32 > linger->highest_sampled || *word & bit)
		return;
	*word |= bit;
	linger->different_blocks += linger->stride;
}

void linger_note_write(struct store *store, const struct segment *segment,
		       const struct entry *entry)
{
	struct lingering *const linger = &store_segments(store)->linger;

	if (entry->kind == ENTRY_ZERO || !linger_suits(segment))
		return;
	if (!linger->period_blocks)
		begin_period(linger, linger_cache_blocks(store) /
					     parity_width(segment_shape(segment)->parity));
	for (uint64_t i = 0; i < entry->blocks; i++)
		sample(linger, hash_u64(hash_u64(entry->branch) + entry->address + i));
	linger->written_blocks += entry->blocks;

	const bool repeats =
		linger->different_blocks * 100 <= linger->written_blocks * MOST_DIFFERENT_PERCENT;

	if (linger->written_blocks >= linger->period_blocks ||
	    (linger->is_vain && repeats &&
	     linger->written_blocks >= linger->period_blocks / LEAST_PERIOD_DIVISOR))
		end_period(linger, !repeats);
}
