#include "jobs/reclaim/objects.h"

#include "jobs/move/sources.h"
#include "jobs/move/steering.h"
#include "runtime/platform.h"
#include "segment/write/budget.h"
#include "segment/write/stream.h"
#include "space/pressure.h"
#include "space/space.h"
#include "volume/placement/hinted.h"
#include "volume/write_queue.h"

#define ROUND_BLOCKS 32768
#define MOST_RANGES MAX_OBJECT_RANGES

/* What a round is to move. */
struct load {
	struct layer_range ranges[MOST_RANGES];
	struct object_range hinted[MOST_RANGES]; /* from which those were made */
	uint32_t count;
	uint64_t blocks;	 /* of them, in the journal */
	struct write_queue *own; /* held, if they are one object's and fill a segment */
};

static struct segment *find_oldest(const struct round *round,
				   const struct allocation_class *journal)
{
	struct segment *oldest = NULL;

	class_for_each_segment(segment, journal) {
		if (segment_temperature(segment) == TEMPERATURE_OBJECT &&
		    (!oldest || segment_serial(segment) < segment_serial(oldest)) &&
		    sources_may_move(round, segment))
			oldest = segment;
	}
	return oldest;
}

/* Stops once it has found `enough`. Waits. */
static uint64_t count_waiting(const struct round *round, struct layer *layer,
			      const struct layer_range *range, uint64_t enough)
{
	struct extent extent;
	uint64_t blocks = 0;

	for (uint64_t address = range->address;
	     address < range->end && blocks < enough &&
	     !map_lookup(layer_map(layer), address, range->end - address, &extent);
	     address += extent.blocks, wait_pace(1)) {
		const struct segment *const segment =
			location_is_data(extent.location)
				? table_segment(round->store, location_segment(extent.location))
				: NULL;

		if (segment && segment_role(segment) == SEGMENT_JOURNAL)
			blocks += extent.blocks;
	}
	return blocks;
}

static bool is_loaded(const struct load *load, const struct object_range *hint)
{
	for (uint32_t i = load->count; i-- > 0;)
		if (load->hinted[i].object == hint->object)
			return true;
	return false;
}

static bool has_zone_for(const struct round *round, const struct write_queue *queue)
{
	const uint8_t group = class_placement(write_queue_class(queue))->group;

	return !pressure_bars(round->store, group, PURPOSE_DESTAGE) &&
	       (stream_spare_slots(round->store, group) ||
		stream_segment(class_stream(write_queue_class(queue), TEMPERATURE_OBJECT)));
}

/* An object that fills a segment goes alone. Returns false if no other may follow. Waits. */
static bool add_object(const struct round *round, struct load *load, struct layer *layer,
		       const struct object_range *hint)
{
	const uint64_t enough = hinted_segment_blocks(layer_queue(layer));
	const uint32_t first = load->count;
	uint64_t waiting = 0;

	load->count += objects_list_ranges(volume_set_objects(round->set), hint,
					   &load->hinted[first], MOST_RANGES - first);
	for (uint32_t i = first; i < load->count; i++) {
		const struct object_range *const range = &load->hinted[i];

		load->ranges[i] = (struct layer_range){ layer_id(layer), range->address,
							range->address + range->blocks };
		waiting += count_waiting(round, layer, &load->ranges[i],
					 enough - min_u64(enough, waiting));
	}
	if (waiting < enough) {
		load->blocks += waiting;
		return load->blocks < min_u64(ROUND_BLOCKS, 2 * enough) &&
		       load->count < MOST_RANGES;
	}
	if (first)
		load->count = first;
	else if (layer_queue(layer) && has_zone_for(round, layer_queue(layer)))
		load->own = write_queue_hold(layer_queue(layer));
	return false;
}

/* The caller keeps the segment pinned. Waits. */
static void choose_objects(const struct round *round, struct segment *segment, struct load *load)
{
	const struct move move = { .sources = { segment }, .source_count = 1 };
	struct survey survey = { 0 };

	survey_make(&survey, round->set, &move);
	for (size_t i = 0; i < survey.count; i++, wait_pace(1)) {
		const struct object_range *const hint =
			steering_hint(round->set, &survey.items[i], &(uint64_t){ 1 });
		struct layer *const layer = layer_find(round->set, survey.items[i].layer);

		if (hint && !is_loaded(load, hint) &&
		    budget_admits(round->store, write_queue_class(layer_queue(layer))) &&
		    !add_object(round, load, layer, hint))
			break;
	}
	layer_release_all(round->set, &survey.held_layers);
	platform_free(survey.items);
}

/* Just enough to fill a segment, which is then closed with nothing wasted. Waits. */
static int fill_segment(struct round *round, struct write_queue *queue, struct move *move)
{
	const struct allocation_class *const class = write_queue_class(queue);
	const struct stream *const stream = class_stream(class, TEMPERATURE_OBJECT);
	const uint64_t whole = space_segment_blocks(round->store, class_placement(class));
	const uint64_t used = stream_segment(stream) ? segment_length(stream_segment(stream)) : 0;

	move->most_taken_blocks = used < whole ? whole - used : whole;
	move->temperature = TEMPERATURE_OBJECT;

	const int result = sources_move_as_round(round, move);

	if (stream_segment(stream) &&
	    segment_length(stream_segment(stream)) >= hinted_segment_blocks(queue))
		stream_close_segment(round->store, stream_segment(stream));
	return result;
}

static int move_load(struct round *round, struct load *load, const struct shape *source)
{
	struct move move = { .reason = MOVE_TO_GATHER,
			     .ranges = load->ranges,
			     .range_count = load->count,
			     .most_taken_blocks = load->blocks ?: ROUND_BLOCKS,
			     .purpose = PURPOSE_DESTAGE,
			     .temperature = TEMPERATURE_FRESH,
			     .sorts = !load->own };
	const int result = load->own ? fill_segment(round, load->own, &move)
				     : sources_move_as_round(round, &move);

	/* The segments come free only with their last objects, and writers are paced meanwhile. */
	pressure_note_freed(round->store, source, move.moved_blocks * parity_width(source->parity));
	return move.moved_blocks || round->needs_room || result == -ESHUTDOWN ? result : ROUND_IDLE;
}

/* Blocks that have lost their hints, or were being overwritten, or found no room. Waits. */
static int move_rest(struct round *round, struct segment *segment, enum waiting waiting)
{
	struct move move = { .sources = { segment },
			     .source_count = 1,
			     .purpose = PURPOSE_DESTAGE,
			     .temperature = TEMPERATURE_FRESH,
			     .sorts = true,
			     .waiting = waiting == WAIT_IN_PLACE ? WAIT_IN_JOURNAL : waiting };

	return sources_may_move(round, segment) ? sources_move_as_round(round, &move)
						: ROUND_WORKED;
}

int objects_destage(struct round *round, const struct allocation_class *journal,
		    enum waiting waiting)
{
	struct segment *const oldest = find_oldest(round, journal);

	if (!oldest)
		return ROUND_IDLE;
	segment_pin(oldest);

	struct load *const load = wait_allocate(sizeof(*load));

	choose_objects(round, oldest, load);

	int result = load->count ? move_load(round, load, segment_shape(oldest)) : ROUND_IDLE;

	write_queue_put(load->own);
	platform_free(load);
	result = result ?: move_rest(round, oldest, waiting);
	segment_unpin(round->store, oldest);
	return result;
}
