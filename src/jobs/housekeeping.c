#include "jobs/housekeeping.h"

#include "segment/table.h"
#include "segment/write/linger.h"
#include "segment/write/resume.h"
#include "space/pressure.h"

static bool any_dead_is_pinned(struct store *store)
{
	table_for_each_dead(segment, store) {
		if (segment_pins(segment))
			return true;
	}
	return false;
}

/* A slow read may be all that keeps a dead segment, and is no reason to say that there is no room.
 */
static int free_dead(struct round *round)
{
	const uint32_t before = pressure_free_zones(round->store, round->group);

	if (!table_dead_count(round->store))
		return ROUND_IDLE;
	if (any_dead_is_pinned(round->store))
		store_await_reads(round->store);
	return store_checkpoint(round->store)
		       ?: (pressure_free_zones(round->store, round->group) > before ? ROUND_WORKED
										    : -EAGAIN);
}

static int fill_cache(struct round *round)
{
	return read_cache_tend(round->store) ? ROUND_WORKED : ROUND_IDLE;
}

static int shrink_cache(struct round *round)
{
	return read_cache_shrink(round->store) ? ROUND_WORKED : ROUND_IDLE;
}

static int index_filling(struct round *round)
{
	return resume_index_next(round->store, false) ? ROUND_WORKED : ROUND_IDLE;
}

static int index_any(struct round *round)
{
	return resume_index_next(round->store, true) ? ROUND_WORKED : ROUND_IDLE;
}

static int rest(struct round *round)
{
	if (table_dead_count(round->store) || store_replay_blocks(round->store))
		store_want_checkpoint(round->store);
	linger_reset(round->store);
	write_buffer_trim(round->store);
	window_trim(round->store);
	return ROUND_IDLE;
}

const struct job housekeeping_free_dead_job = { .run = free_dead, .scope = SCOPE_SPACE };
const struct job housekeeping_fill_cache_job = { .run = fill_cache, .scope = SCOPE_SPACE };
const struct job housekeeping_shrink_cache_job = { .run = shrink_cache, .scope = SCOPE_SPACE };
const struct job housekeeping_index_filling_job = { .run = index_filling, .scope = SCOPE_REPAIR };
const struct job housekeeping_index_job = { .run = index_any, .scope = SCOPE_REPAIR };
const struct job housekeeping_rest_job = { .run = rest, .scope = SCOPE_SPACE };
