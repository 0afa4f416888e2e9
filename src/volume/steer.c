#include "volume/steer.h"

#include "segment/append.h"
#include "volume/lane.h"
#include "volume/space.h"

uint8_t steer_hinted(struct lane *lane, const struct object_range *range, uint64_t address,
		     uint64_t blocks)
{
	const enum temperature by_lifetime = TEMPERATURE_SHORT + range->lifetime;
	const bool large =
		range->object_blocks >= space_home_blocks(lane->set, &lane->family->placement);
	const struct tenant tenant = { large ? TEMPERATURE_OBJECT : by_lifetime,
				       range->volume,
				       range->object,
				       range->object_blocks,
				       { address - range->address,
					 range->blocks == range->object_blocks ? blocks : 0 } };

	return berth_take(lane, &tenant) ?: berth_common(lane, by_lifetime, TEMPERATURE_FRESH);
}

static bool has_cache(const struct volume *volume)
{
	return volume->journal && volume->journal->family->placement.group == CACHE_GROUP;
}

/* Whether a write is large enough to pad, so that none of it is left to the journal. */
static bool is_worth_padding(const struct volume *volume, uint64_t blocks)
{
	const struct stream *const stream =
		&volume->layer->siting.lane->family->streams[TEMPERATURE_FRESH];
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
		space_segment_blocks(volume->set, &volume->layer->placement);

	return run->number && (run->blocks >= segment_blocks / 2 ||
			       volume->runs.typical_blocks >= segment_blocks / 2);
}

/* A run that is overwriting the range from its start, or is long. Any other is an update. */
static bool is_homeward(const struct run *run, uint64_t home_start, uint64_t home_blocks)
{
	return run->number &&
	       (run->end - run->blocks <= home_start || run->blocks >= home_blocks / 2);
}

static void steer_home(struct volume *volume, const struct bearing *bearing, uint64_t address,
		       struct course *course)
{
	const uint64_t length = space_home_blocks(volume->set, &volume->layer->placement);
	const uint64_t left = length - address % length;
	const struct tenant tenant = { TEMPERATURE_HOME, volume->description.id, address / length,
				       .blocks = left };

	if (!is_worth_padding(volume, bearing->blocks))
		return;
	course->blocks = min_u64(course->blocks, left);
	if (!is_homeward(&bearing->run, address - address % length, length))
		return;
	course->route = ROUTE_STRAIGHT;
	course->stream = berth_take(volume->layer->siting.lane, &tenant);
}

static void steer_log(struct volume *volume, const struct bearing *bearing, struct course *course)
{
	const struct run *const run = &bearing->run;

	course->ordinary = bearing->blocks < LARGE_WRITE_BLOCKS && !bearing->sequential;
	/* With no cache, padding a large write costs less than a journal's copies of its end. */
	if (!volume->journal ||
	    (!has_cache(volume) && !course->ordinary && is_worth_padding(volume, bearing->blocks)))
		course->route = ROUTE_STRAIGHT;
	else if (!course->ordinary || !has_cache(volume))
		course->route = ROUTE_STRIPES;
	if (is_long(volume, run))
		course->stream = berth_take(volume->layer->siting.lane,
					    &(struct tenant){ TEMPERATURE_RUN,
							      volume->description.id, run->number,
							      .blocks = TENANT_LENGTH_UNKNOWN });
}

struct bearing steer_begin(struct volume *volume, uint64_t address, uint64_t blocks)
{
	const struct run *const run =
		blocks >= LARGE_WRITE_BLOCKS ? runs_note(&volume->runs, address, blocks) : NULL;
	const struct bearing bearing = { blocks, address == volume->sequential_address,
					 run ? *run : (struct run){ 0 } };

	volume->sequential_address = address + blocks;
	if (volume->description.handling.mode == MODE_LOG)
		lifetime_note_write(volume, address, blocks);
	return bearing;
}

struct course steer_write(struct volume *volume, const struct bearing *bearing, uint64_t address,
			  uint64_t blocks)
{
	struct course course = { .blocks = blocks };

	if (volume->description.handling.mode == MODE_E_REGION) {
		steer_home(volume, bearing, address, &course);
		return course;
	}

	const struct object_range *const range = objects_find(
		&volume->set->objects, volume->description.id, address, &course.blocks);

	if (!range) {
		steer_log(volume, bearing, &course);
	} else if (is_worth_padding(volume, bearing->blocks)) {
		course.route = ROUTE_STRAIGHT;
		course.stream =
			steer_hinted(volume->layer->siting.lane, range, address, course.blocks);
	}
	return course;
}
