/* Reading every block of every member, so that damage is repaired while redundancy still covers it.
 */
#include "jobs/scrub.h"

#include <inttypes.h>

#include "jobs/audit.h"
#include "segment/health.h"
#include "segment/stream.h"

struct scrubbing {
	struct jobs *jobs;
	struct scrub_result *result;
};

static void name_loss(void *context, const struct layer *layer, uint64_t address, uint64_t blocks)
{
	const struct scrubbing *const scrubbing = context;
	struct scrub_result *const result = scrubbing->result;
	const struct volume *const volume = volume_reading(scrubbing->jobs->set, layer);

	if (!volume)
		return;
	result->lost_blocks += blocks;
	if (result->loss_count == SCRUB_MOST_LOSSES)
		return;

	struct scrub_loss *const loss = &result->losses[result->loss_count++];

	volume_full_name(&volume->description, loss->volume);
	loss->address = address;
	loss->blocks = blocks;
	store_report(scrubbing->jobs->store, "data-lost", NULL,
		     "volume %s has lost %" PRIu64 " bytes at offset %" PRIu64, loss->volume,
		     blocks * BLOCK_BYTES, address * BLOCK_BYTES);
}

static void scrub_segment(struct scrubbing *scrubbing, struct segment *segment,
			  struct job_progress *progress)
{
	struct jobs *const jobs = scrubbing->jobs;
	struct store *const store = jobs->store;
	struct audit audit = { .lost = name_loss, .context = scrubbing, .jobs = jobs };

	segment_pin(segment);
	/* A checkpoint gives out a metadata segment's positions before it writes them. */
	if (segment->open && segment->shape.placement.class == SEGMENT_METADATA)
		stream_close_segment(store, segment);
	if (!segment->open || segment->shape.placement.class != SEGMENT_METADATA)
		audit_segment(jobs->set, segment, &audit);
	for (uint32_t column = 0; column < parity_width(segment->shape.parity); column++) {
		if (!audit.wrong_by_column[column])
			continue;
		store_column_member(store, &segment->shape, column)->errors.checksums +=
			audit.wrong_by_column[column];
		health_note_damage(store, segment, column);
	}
	scrubbing->result->damaged_blocks += audit.wrong_blocks;
	progress->done_blocks =
		min_u64(progress->done_blocks + segment->state.length, progress->total_blocks);
	segment_unpin(store, segment);
}

static struct segment *to_scrub(const struct store *store, uint32_t id, uint64_t before_serial)
{
	struct segment *const segment = store_segment(store, id);

	return segment && !segment_is_dead(segment) && segment->shape.serial < before_serial
		       ? segment
		       : NULL;
}

int scrub_run(struct jobs *jobs, struct job_progress *progress, struct scrub_result *result)
{
	struct store *const store = jobs->store;
	struct scrubbing scrubbing = { jobs, result };
	const uint64_t before_serial = store->next_serial;

	for (uint32_t id = 0; id < store->table.capacity; id++)
		if (to_scrub(store, id, before_serial))
			progress->total_blocks += store_segment(store, id)->state.length;
	for (uint32_t id = 0; id < store->table.capacity && !jobs->cancelled && !store->halted;
	     id++) {
		if (!to_scrub(store, id, before_serial))
			continue;
		turn_take(&jobs->turn);
		if (to_scrub(store, id, before_serial))
			scrub_segment(&scrubbing, store_segment(store, id), progress);
		turn_release(&jobs->turn);
	}
	return jobs->cancelled ? -ESHUTDOWN : store->halted ? -EIO : 0;
}
