#include "segment/write/resume.h"

#include "segment/read/index.h"
#include "segment/write/stream.h"
#include "store/finisher.h"
#include "store/mark.h"

/* Only a write pointer can show that nothing was written after the checkpoint. */
static bool may_resume(const struct store *store, const struct segment *segment)
{
	const struct shape *const shape = &segment->shape;

	if (shape->placement.role == SEGMENT_METADATA || shape->appended || segment->broken ||
	    !segment_holds_anything(segment) || segment->state.has_footer ||
	    segment->state.damaged_columns || segment_is_suspect(segment))
		return false;
	for (uint32_t column = 0; column < parity_width(shape->parity); column++) {
		const struct member *const member = store_column_member(store, shape, column);
		const uint32_t zone = shape->columns[column].zone;

		if (!member_takes_data(member) || !member_zone_is(member, zone, ZONE_HOLDS_SLOT) ||
		    member_zone_is(member, zone, ZONE_CHANGING) ||
		    finisher_is_cheap(member, member_padding_blocks(member, zone)) ||
		    member_padding_blocks(member, zone) + shape->header_rows +
				    segment->state.length / shape->parity.data !=
			    member_description(member)->zone_capacity_blocks)
			return false;
	}
	return true;
}

static bool must_close(const struct segment *segment, const void *store)
{
	return !may_resume(store, segment);
}

void resume_prepare(struct store *store)
{
	stream_close_all(store, must_close, store);
}

/* Which writer had which lease is forgotten, and any may take such a segment over. */
static struct stream *find_stream(const struct segment *segment)
{
	const enum temperature temperature = segment->shape.temperature;
	const bool leased = temperature == TEMPERATURE_RUN || temperature == TEMPERATURE_OBJECT;

	for (uint32_t index = leased ? MAX_TEMPERATURES : temperature; index < CLASS_STREAMS;
	     index = max_u32(index + 1, MAX_TEMPERATURES))
		if (!segment->class->streams[index].segment)
			return &segment->class->streams[index];
	return NULL;
}

static void resume(struct store *store, struct segment *segment)
{
	index_reopen(segment);

	struct stream *const stream = may_resume(store, segment) ? find_stream(segment) : NULL;

	if (!stream) {
		index_forget(store, segment);
		return;
	}
	segment_reopen(store, segment);
	stream->temperature = segment->shape.temperature;
	stream_adopt(store, stream, segment);
	mark_segment(MARK_SEGMENT_RESUMED, segment->shape.id);
}

void resume_streams(struct store *store)
{
	for (uint32_t id = 0; id < table_id_limit(store); id++) {
		struct segment *const segment = table_segment(store, id);

		if (segment && segment->unapplied_from == segment->state.length &&
		    may_resume(store, segment))
			resume(store, segment);
	}
}

static bool is_filling_up(const struct segment *segment)
{
	return segment_is_recent(segment) &&
	       segment->state.length > shape_blocks(&segment->shape) / 2;
}

bool resume_index_next(struct store *store, bool any)
{
	list_for_each(link, &store_segments(store)->open_streams) {
		struct segment *const segment = CONTAINER_OF(link, struct stream, link)->segment;

		if (!segment->unindexed_length || segment->index_attempted ||
		    !(any || is_filling_up(segment)))
			continue;
		segment->index_attempted = true;
		index_complete(store, segment);
		return true;
	}
	return false;
}
