#include "jobs/reclaim/gather.h"

#include "jobs/move/sources.h"
#include "jobs/move/survey.h"
#include "jobs/reclaim/destage.h"
#include "runtime/side_table.h"
#include "segment/write/budget.h"
#include "segment/write/stream.h"
#include "space/pressure.h"
#include "space/space.h"
#include "volume/write_queue.h"

#define MOST_LAYERS 16 /* of one round */

/* Of one affinity. */
struct backlog {
	struct write_queue *queue; /* good until the task next waits */
	uint64_t blocks;	   /* that its layers have, wherever they lie */
	uint64_t elusive_blocks;   /* that seem to be in the journal, and were not found there */
};

struct gathering {
	struct side_table backlogs;
	uint64_t counted_at_serial; /* when none was worth a round */
};

static bool may_gather(const struct round *round, const struct layer *layer)
{
	return layer_queue(layer) && layer_placement(layer)->group == round->group &&
	       layer_placement(layer)->affinity && !layer_is_erasing(layer) &&
	       !layer_is_converting(layer);
}

static struct backlog *find_backlog(const struct gathering *gathering, uint32_t affinity)
{
	return side_table_find(&gathering->backlogs, sizeof(struct backlog), affinity, 0);
}

static uint64_t warm_blocks(const struct layer *layer)
{
	const uint8_t cold = layer_handling(layer)->cold_group;

	return divide_up(
		map_stored_bytes(layer_map(layer)) -
			(cold ? map_group_bytes(map_description(layer_map(layer)), cold) : 0),
		BLOCK_BYTES);
}

static bool is_in_use(const void *gathering, uint32_t affinity)
{
	return find_backlog(gathering, affinity)->queue;
}

/* What a class's layers have, less what its segments hold, is in the journal. */
static uint64_t waiting_blocks(struct backlog *backlog)
{
	const uint64_t blocks =
		backlog->blocks -
		min_u64(backlog->blocks, class_live_blocks(write_queue_class(backlog->queue)));

	backlog->elusive_blocks = min_u64(backlog->elusive_blocks, blocks);
	return blocks - backlog->elusive_blocks;
}

static struct backlog *find_longest(struct round *round, struct gathering *gathering)
{
	struct side_table *const table = &gathering->backlogs;
	struct backlog *longest = NULL;

	for (size_t i = 0; i < layer_count(round->set); i++)
		if (may_gather(round, layer_at(round->set, i)))
			side_table_get(table, sizeof(struct backlog),
				       layer_placement(layer_at(round->set, i))->affinity, 0);
	for (size_t i = 0; i < table->count; i++) {
		struct backlog *const backlog = find_backlog(gathering, side_table_id(table, i));

		*backlog = (struct backlog){ .elusive_blocks = backlog->elusive_blocks };
	}
	for (size_t i = layer_count(round->set); i-- > 0;) {
		const struct layer *const layer = layer_at(round->set, i);
		struct backlog *const backlog =
			may_gather(round, layer)
				? find_backlog(gathering, layer_placement(layer)->affinity)
				: NULL;

		if (!backlog || (backlog->queue && backlog->queue != layer_queue(layer)))
			continue;
		backlog->queue = layer_queue(layer);
		backlog->blocks += warm_blocks(layer);
	}
	for (size_t i = 0; i < table->count; i++) {
		struct backlog *const backlog = find_backlog(gathering, side_table_id(table, i));

		if (backlog->queue &&
		    (!longest || waiting_blocks(backlog) > waiting_blocks(longest)))
			longest = backlog;
	}
	return longest;
}

static bool is_of_class(const struct segment *segment, const void *class)
{
	return segment_class(segment) == class;
}

/* A nearly empty segment goes back to the journal, so that its zones need no finish. */
static int displace(struct round *round, const struct placement placement)
{
	struct allocation_class *const class = class_get(round->store, &placement);
	struct move move = { .purpose = PURPOSE_DESTAGE,
			     .temperature = TEMPERATURE_FRESH,
			     .waiting = WAIT_IN_JOURNAL };
	uint32_t ids[CLASS_STREAMS];

	for (uint32_t i = 0; i < CLASS_STREAMS; i++) {
		const struct segment *const segment = stream_segment(class_stream(class, i));

		ids[i] = segment ? segment_id(segment) : 0;
	}
	stream_close_all(round->store, is_of_class, class);
	for (uint32_t i = 0; i < CLASS_STREAMS; i++) {
		struct segment *const segment = table_segment(round->store, ids[i]);

		if (segment && segment_class(segment) == class && survey_is_sparse(segment) &&
		    sources_may_move(round, segment))
			move.sources[move.source_count++] = segment;
	}
	class_put(class);
	return move.source_count ? sources_move_as_round(round, &move) : ROUND_WORKED;
}

/* Just enough to fill the class's segment, so that nothing is wasted if it is then closed. */
static int gather_from(struct round *round, struct write_queue *queue, bool stays_open)
{
	struct allocation_class *const class = write_queue_class(queue);
	const struct stream *const stream = class_stream(class, TEMPERATURE_FRESH);
	const uint64_t whole = space_segment_blocks(round->store, class_placement(class));
	const uint64_t used = stream_segment(stream) ? segment_length(stream_segment(stream)) : 0;
	struct layer_range ranges[MOST_LAYERS];
	struct move move = { .reason = MOVE_TO_GATHER,
			     .ranges = ranges,
			     .most_taken_blocks = used < whole ? whole - used : whole,
			     .purpose = PURPOSE_DESTAGE,
			     .temperature = TEMPERATURE_FRESH };

	for (size_t i = layer_count(round->set); i-- > 0 && move.range_count < MOST_LAYERS;) {
		const struct layer *const layer = layer_at(round->set, i);

		if (may_gather(round, layer) && layer_queue(layer) == queue && warm_blocks(layer))
			ranges[move.range_count++] =
				(struct layer_range){ layer_id(layer), 0, MAX_VOLUME_BLOCKS };
	}

	const int result = sources_move(round, &move);

	if (move.moved_blocks >= move.most_taken_blocks && !stays_open && stream_segment(stream))
		stream_close_segment(round->store, stream_segment(stream));
	if (result)
		return result == -EINTR || result == -EAGAIN ? ROUND_WORKED : result;
	return move.moved_blocks < move.most_taken_blocks ? -ENODATA : ROUND_WORKED;
}

/* A waiting block takes more room than it is charged for, so the journal must yield as that runs
 * out. */
static bool journal_is_crowding(const struct round *round)
{
	return destage_backlog_segments(round->store, round->group) >
	       max_u32(pressure_free_zones(round->store, round->group),
		       pressure_margin_zones(round->store, round->group));
}

static int gather(struct round *round)
{
	struct gathering *const gathering = round->state;
	struct allocation_class *displaced = NULL;
	const bool drains = round->selection.before_serial;

	if (!budget_refusals(round->store, round->group) ||
	    (!drains && gathering->counted_at_serial == table_next_serial(round->store)))
		return ROUND_IDLE;

	struct backlog *const backlog = find_longest(round, gathering);
	struct allocation_class *const class = backlog ? write_queue_class(backlog->queue) : NULL;
	const uint64_t waiting = backlog ? waiting_blocks(backlog) : 0;

	if (!waiting || (waiting < space_segment_blocks(round->store, class_placement(class)) &&
			 !drains && !journal_is_crowding(round))) {
		gathering->counted_at_serial = table_next_serial(round->store);
		side_table_prune(&gathering->backlogs, sizeof(struct backlog), is_in_use,
				 gathering);
		return ROUND_IDLE;
	}

	const bool admitted = budget_admits_busy(round->store, class, &displaced);

	if (displaced)
		return displace(round, *class_placement(displaced));

	const uint64_t before = class_live_blocks(class);
	struct write_queue *const queue = write_queue_hold(backlog->queue);
	const int result = gather_from(round, queue, admitted);

	if (result == -ENODATA || result == -EIO)
		backlog->elusive_blocks +=
			waiting -
			min_u64(waiting, class_live_blocks(class) -
						 min_u64(before, class_live_blocks(class)));
	write_queue_put(queue);
	return result == -ENODATA || result == -EIO ? ROUND_WORKED : result;
}

static void free_gathering(void *state)
{
	side_table_free(&((struct gathering *)state)->backlogs);
}

const struct job gather_job = { gather, sizeof(struct gathering), free_gathering,
				.scope = SCOPE_SPACE };
