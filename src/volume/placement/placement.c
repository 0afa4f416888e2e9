#include "volume/placement/placement.h"

#include "segment/write/append.h"
#include "segment/write/budget.h"
#include "space/space.h"
#include "volume/write_queue.h"

/* Longer than most logs that a filesystem or a database writes round and round in one go. */
#define STREAMING_BLOCKS (16 * MIB / BLOCK_BYTES)

uint8_t placement_own_stream(struct write_queue *queue, const struct volume *volume)
{
	return lease_take(queue, &(struct lessee){ TEMPERATURE_FRESH, volume->description.id,
						   .blocks = LESSEE_LENGTH_UNKNOWN });
}

static bool has_cache(const struct volume *volume)
{
	return volume->journal && class_placement(volume->journal->class)->group == CACHE_GROUP;
}

/* Whether a write is large enough to pad, so that none of it is left to the journal. */
static bool is_worth_padding(const struct volume *volume, uint64_t blocks)
{
	const struct stream *const stream =
		class_stream(volume->layer->destination.queue->class, TEMPERATURE_FRESH);
	const uint32_t stripe = append_stripe_blocks(volume->set->store, stream);

	if (!volume->journal)
		return true;
	if (!has_cache(volume))
		return blocks >= stripe;
	return blocks >= max_u32(LARGE_WRITE_BLOCKS, 2 * stripe);
}

/* A run is worth segments of its own once it is long, or at once where runs tend to be. */
static bool is_long(struct volume *volume, const struct run *run)
{
	const uint64_t segment_blocks =
		space_segment_blocks(volume->set->store, &volume->layer->placement);

	return run->number && (run->blocks >= segment_blocks / 2 ||
			       volume->runs.typical_blocks >= segment_blocks / 2);
}

/* A run that is overwriting the range from its start, or is long. Any other is an update. */
static bool is_homeward(const struct run *run, uint64_t home_start, uint64_t home_blocks)
{
	return run->number &&
	       (run->end - run->blocks <= home_start || run->blocks >= home_blocks / 2);
}

static void plan_home(struct volume *volume, const struct write_pattern *pattern, uint64_t address,
		      struct write_plan *plan)
{
	const uint64_t length = space_home_blocks(volume->set->store, &volume->layer->placement);
	const uint64_t left = length - address % length;
	const struct lessee lessee = { TEMPERATURE_HOME, volume->description.id, address / length,
				       .blocks = left };

	if (!is_worth_padding(volume, pattern->blocks))
		return;
	plan->blocks = min_u64(plan->blocks, left);
	if (!is_homeward(&pattern->run, address - address % length, length))
		return;
	plan->path = PATH_STRAIGHT;
	plan->stream = lease_take(volume->layer->destination.queue, &lessee);
}

static bool is_ordinary(const struct write_pattern *pattern)
{
	return pattern->blocks < LARGE_WRITE_BLOCKS && !pattern->sequential;
}

static void plan_log(struct volume *volume, const struct write_pattern *pattern,
		     struct write_plan *plan)
{
	const struct run *const run = &pattern->run;

	plan->ordinary = is_ordinary(pattern);
	plan->streaming = has_cache(volume) && volume->sequential_blocks >= STREAMING_BLOCKS;
	/* With no cache, padding a large write costs less than a journal's copies of its end. */
	if (!volume->journal ||
	    (!has_cache(volume) && !plan->ordinary && is_worth_padding(volume, pattern->blocks)))
		plan->path = PATH_STRAIGHT;
	else if (!plan->ordinary || !has_cache(volume))
		plan->path = PATH_STRIPES;
	if (!plan->stream && is_long(volume, run))
		plan->stream = lease_take(volume->layer->destination.queue,
					  &(struct lessee){ TEMPERATURE_RUN, volume->description.id,
							    run->number,
							    .blocks = LESSEE_LENGTH_UNKNOWN });
	if (!plan->stream && plan->path != PATH_JOURNAL && appetite_deserves_stream(volume))
		plan->stream = placement_own_stream(volume->layer->destination.queue, volume);
}

/* Where a hint gets no stream, and its object cannot gather in a cache, it changes nothing. */
static void plan_hinted(struct volume *volume, const struct write_pattern *pattern,
			const struct hint *hint, uint64_t address, struct write_plan *plan)
{
	struct write_queue *const queue = volume->layer->destination.queue;
	const struct hinted_streams streams =
		hinted_choose(queue, hint, address, plan->blocks, has_cache(volume));
	const enum object_size size = hinted_size(queue, &hint->range);

	plan->stream = streams.stream;
	plan->gathers = has_cache(volume) && size != OBJECT_SMALL;
	if (plan->gathers) {
		plan->path = plan->stream ? PATH_STRIPES : PATH_JOURNAL;
	} else {
		struct write_pattern seen = *pattern;

		/* A stream that is too dear for the object is no cheaper for its run. */
		if (size == OBJECT_LARGE)
			seen.run.number = 0;
		plan_log(volume, &seen, plan);
		plan->ordinary &= !streams.stream || has_cache(volume);
	}
	plan->ends = streams.ends;
	plan->overflow = streams.overflow;
}

struct write_pattern placement_observe(struct volume *volume, uint64_t address, uint64_t blocks)
{
	const struct run *const run =
		blocks >= LARGE_WRITE_BLOCKS ? runs_note(&volume->runs, address, blocks) : NULL;
	const struct write_pattern pattern = { blocks, address == volume->sequential_address,
					       run ? *run : (struct run){ 0 } };

	volume->sequential_address = address + blocks;
	volume->sequential_blocks = (pattern.sequential ? volume->sequential_blocks : 0) + blocks;
	appetite_note_write(volume, blocks);
	if (volume->description.handling.mode == MODE_LOG)
		lifetime_note_write(volume, address, blocks);
	return pattern;
}

bool placement_journals_small_writes(const struct volume *volume)
{
	return has_cache(volume) && volume->description.handling.mode == MODE_LOG;
}

bool placement_is_hinted(const struct volume *volume, uint64_t address, uint64_t blocks)
{
	uint64_t alike = blocks;

	return objects_find(&volume->set->objects, volume->description.id, address, &alike) ||
	       alike < blocks;
}

struct write_plan placement_plan(struct volume *volume, const struct write_pattern *pattern,
				 uint64_t address, uint64_t blocks)
{
	struct write_plan plan = { .blocks = blocks };

	if (!budget_admits(volume->set->store, volume->layer->destination.queue->class)) {
		plan.ordinary =
			volume->description.handling.mode == MODE_LOG && is_ordinary(pattern);
		return plan;
	}
	if (volume->description.handling.mode == MODE_E_REGION) {
		plan_home(volume, pattern, address, &plan);
		return plan;
	}

	struct hint *const hint =
		objects_find(&volume->set->objects, volume->description.id, address, &plan.blocks);

	plan.hinted = hint;
	if (hint)
		hinted_begin_write(hint, address, plan.blocks);
	if (hint && !hint->writer.scatters)
		plan_hinted(volume, pattern, hint, address, &plan);
	else
		plan_log(volume, pattern, &plan);
	return plan;
}

void placement_conclude(struct volume *volume, const struct write_plan *plan, uint64_t address)
{
	struct hint *const hint =
		plan->hinted ? objects_find(&volume->set->objects, volume->description.id, address,
					    &(uint64_t){ 1 })
			     : NULL;

	if (hint)
		hinted_end_write(hint, plan->blocks);
}
