/*
 * Reading every block of every member, so that damage is repaired while redundancy still covers it.
 */
#include "jobs/repair/scrub.h"

#include "jobs/move/sources.h"
#include "jobs/repair/audit.h"
#include "jobs/scheduler.h"
#include "segment/write/stream.h"
#include "store/health.h"

/* A crash costs a scrub a 32nd of its work, within these bounds. */
#define SAVES_PER_PASS 32
#define LEAST_BLOCKS_BETWEEN_SAVES (16 * MIB / BLOCK_BYTES)
#define MOST_BLOCKS_BETWEEN_SAVES (16 * GIB / BLOCK_BYTES)

struct scrubbing {
	struct scrub_pass *pass;
	const bool *interrupted;
	uint64_t unsaved_blocks;
};

static void list_loss(void *context, const struct layer *layer, uint64_t address,
		      struct extent extent)
{
	(void)context;
	losses_note_damage(layer, address, extent);
}

static void note_findings(struct round *round, struct segment *segment, const struct audit *audit)
{
	const struct shape *const shape = segment_shape(segment);

	for (uint32_t column = 0; column < parity_width(shape->parity); column++) {
		if (!audit->wrong_by_column[column])
			continue;
		member_count_errors(
			store_column_member(round->store, shape, column),
			(struct member_errors){ .checksums = audit->wrong_by_column[column] });
		segment_note_damage(round->store, segment, column);
	}
	if (audit->unindexed && !health_awaits_members(round->store, shape))
		losses_note_unindexed(round->set, segment);
}

static void advance(struct round *round, const struct segment *segment, const struct audit *audit)
{
	struct scrubbing *const scrubbing = round->state;
	struct scrub_figures *const figures = &scrubbing->pass->figures;

	scrubbing->pass->next_id = segment_id(segment) + 1;
	figures->repaired_blocks += audit->wrong_blocks;
	figures->lost_blocks += audit->lost_blocks;
	figures->done_blocks =
		min_u64(figures->done_blocks + segment_length(segment), figures->total_blocks);
	scrubbing->unsaved_blocks += segment_length(segment);
	if (scrubbing->unsaved_blocks >= clamp_u64(figures->total_blocks / SAVES_PER_PASS,
						   LEAST_BLOCKS_BETWEEN_SAVES,
						   MOST_BLOCKS_BETWEEN_SAVES)) {
		scrubbing->unsaved_blocks = 0;
		store_want_checkpoint(round->store);
	}
}

static void scrub_segment(struct round *round, struct segment *segment)
{
	const struct scrubbing *const scrubbing = round->state;
	struct audit audit = { .lost = list_loss,
			       .round = round,
			       .interrupted = scrubbing->interrupted };

	segment_claim(segment);
	/* A checkpoint gives out a metadata segment's positions before it writes them. */
	if (segment_is_open(segment) && segment_role(segment) == SEGMENT_METADATA)
		stream_close_segment(round->store, segment);
	if (!segment_is_open(segment) || segment_role(segment) != SEGMENT_METADATA)
		audit_segment(round->set, segment, &audit);
	note_findings(round, segment, &audit);
	if (!*scrubbing->interrupted)
		advance(round, segment, &audit);
	segment_unclaim(round->store, segment);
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
	const struct scrubbing *const scrubbing = round->state;
	struct scrub_pass *const pass = scrubbing->pass;

	for (; !*scrubbing->interrupted && pass->next_id < table_id_limit(round->store);
	     pass->next_id++) {
		struct segment *const segment =
			to_scrub(round->store, pass->next_id, pass->before_serial);

		if (!segment)
			continue;
		if (!segment_is_open(segment) && sources_is_busy(round, segment))
			return ROUND_IDLE;
		scrub_segment(round, segment);
		return ROUND_WORKED;
	}
	return ROUND_IDLE;
}

static void begin_pass(struct scheduler *scheduler, struct scrub_pass *pass)
{
	const struct store *const store = scheduler->store;

	pass->before_serial = table_next_serial(store);
	pass->unlisted = losses_unlisted(scheduler->set);
	losses_forget(scheduler->set, LOSS_UNINDEXED);
	for (uint32_t id = 0; id < table_id_limit(store); id++)
		if (to_scrub(store, id, pass->before_serial))
			pass->figures.total_blocks += segment_length(table_segment(store, id));
}

int scrub_run(struct scheduler *scheduler, struct scrub_pass *pass, const bool *interrupted)
{
	static const struct job job = { .run = scrub_next, .scope = SCOPE_NONE };
	struct scrubbing scrubbing = { pass, interrupted, 0 };

	if (!pass->before_serial)
		begin_pass(scheduler, pass);
	while (!scheduler_interruption(scheduler) &&
	       scheduler_call(scheduler, &job, (struct round){ .state = &scrubbing }))
		continue;
	return scheduler_interruption(scheduler);
}
