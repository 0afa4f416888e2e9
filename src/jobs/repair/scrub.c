/*
 * Reading every block of every member, so that damage is repaired while redundancy still covers it.
 */
#include "jobs/repair/scrub.h"

#include <inttypes.h>

#include "jobs/move/sources.h"
#include "jobs/repair/audit.h"
#include "jobs/scheduler.h"
#include "segment/write/stream.h"

struct scrubbing {
	struct round *round;
	struct scrub_result *result;
	struct job_progress *progress;
	uint32_t id;
	uint64_t before_serial;
};

static void name_loss(void *context, const struct layer *layer, uint64_t address, uint64_t blocks)
{
	const struct scrubbing *const scrubbing = context;
	struct scrub_result *const result = scrubbing->result;
	const struct volume *const volume = volume_reading(scrubbing->round->set, layer);

	if (!volume)
		return;
	result->lost_blocks += blocks;
	if (result->loss_count == SCRUB_MOST_LOSSES)
		return;

	struct scrub_loss *const loss = &result->losses[result->loss_count++];

	volume_full_name(volume_description(volume), loss->volume);
	loss->address = address;
	loss->blocks = blocks;
	store_report(scrubbing->round->store, "data-lost", NULL,
		     "volume %s has lost %" PRIu64 " bytes at offset %" PRIu64, loss->volume,
		     blocks * BLOCK_BYTES, address * BLOCK_BYTES);
}

static void scrub_segment(struct scrubbing *scrubbing, struct segment *segment)
{
	struct job_progress *const progress = scrubbing->progress;
	struct round *const round = scrubbing->round;
	struct store *const store = round->store;
	struct audit audit = { .lost = name_loss, .context = scrubbing, .round = round };

	segment_claim(segment);
	/* A checkpoint gives out a metadata segment's positions before it writes them. */
	if (segment_is_open(segment) && segment_role(segment) == SEGMENT_METADATA)
		stream_close_segment(store, segment);
	if (!segment_is_open(segment) || segment_role(segment) != SEGMENT_METADATA)
		audit_segment(round->set, segment, &audit);
	for (uint32_t column = 0; column < parity_width(segment_shape(segment)->parity); column++) {
		if (!audit.wrong_by_column[column])
			continue;
		member_count_errors(
			store_column_member(store, segment_shape(segment), column),
			(struct member_errors){ .checksums = audit.wrong_by_column[column] });
		segment_note_damage(store, segment, column);
	}
	scrubbing->result->damaged_blocks += audit.wrong_blocks;
	progress->done_blocks =
		min_u64(progress->done_blocks + segment_length(segment), progress->total_blocks);
	segment_unclaim(store, segment);
}

static struct segment *to_scrub(const struct store *store, uint32_t id, uint64_t before_serial)
{
	struct segment *const segment = table_segment(store, id);

	return segment && !segment_is_dead(segment) && segment_serial(segment) < before_serial
		       ? segment
		       : NULL;
}

static int scrub_next(struct round *round)
{
	struct scrubbing *const scrubbing = round->state;

	scrubbing->round = round;
	for (; scrubbing->id < table_id_limit(round->store); scrubbing->id++) {
		struct segment *const segment =
			to_scrub(round->store, scrubbing->id, scrubbing->before_serial);

		if (!segment)
			continue;
		if (!segment_is_open(segment) && sources_is_busy(round, segment))
			return ROUND_IDLE;
		scrubbing->id++;
		scrub_segment(scrubbing, segment);
		return ROUND_WORKED;
	}
	return ROUND_IDLE;
}

int scrub_run(struct scheduler *scheduler, struct job_progress *progress,
	      struct scrub_result *result)
{
	static const struct job job = { .run = scrub_next, .scope = SCOPE_NONE };
	struct store *const store = scheduler->store;
	struct scrubbing scrubbing = { .result = result,
				       .progress = progress,
				       .before_serial = table_next_serial(store) };

	result->damaged_blocks = result->lost_blocks = result->loss_count = 0;
	for (uint32_t id = 0; id < table_id_limit(store); id++)
		if (to_scrub(store, id, scrubbing.before_serial))
			progress->total_blocks += segment_length(table_segment(store, id));
	while (!scheduler_interruption(scheduler) &&
	       scheduler_call(scheduler, &job, (struct round){ .state = &scrubbing }))
		continue;
	return scheduler_interruption(scheduler);
}
