#include "jobs/audit.h"

#include "runtime/platform.h"
#include "segment/index.h"
#include "segment/mend.h"

static void report_entry(struct layer *layer, const struct segment *segment,
			 const struct entry *entry, const uint8_t *lost, struct audit *audit)
{
	uint64_t run = 0;

	for (uint64_t i = 0; entry->kind == ENTRY_DATA && i <= entry->blocks; i++) {
		const uint32_t position = entry->position + (uint32_t)i;
		struct extent extent;

		if (i < entry->blocks && position < segment->state.length && lost[position] &&
		    !map_lookup(&layer->map, entry->address + i, 1, &extent) &&
		    extent.location == location_make(segment->shape.id, position)) {
			run++;
		} else if (run) {
			audit->lost_blocks += run;
			audit->lost(audit->context, layer, entry->address + i - run, run);
			run = 0;
		}
	}
}

static void report_losses(struct volume_set *set, struct segment *segment, const uint8_t *lost,
			  struct audit *audit)
{
	struct entry_list list = { 0 };

	index_entries(set->store, segment, &list);
	for (size_t i = 0; i < list.count; i++)
		for (struct layer *layer = layer_of_entry(set, &list.entries[i]); layer;
		     layer = layer->heir)
			report_entry(layer, segment, &list.entries[i], lost, audit);
	platform_free(list.entries);
}

static void count_wrong(struct audit *audit, uint32_t columns)
{
	for (; columns; columns &= columns - 1) {
		audit->wrong_by_column[__builtin_ctz(columns)]++;
		audit->wrong_blocks++;
	}
}

void audit_segment(struct volume_set *set, struct segment *segment, struct audit *audit)
{
	const struct shape *const shape = &segment->shape;
	uint8_t *lost = NULL; /* by position */
	struct mend mend;

	count_wrong(audit, mend_check_headers(set->store, segment));
	if (audit->jobs)
		jobs_begin_step(audit->jobs);
	mend_init(&mend, set->store, segment);
	while (mend_next(&mend)) {
		for (uint32_t row = 0; row < mend.rows.count; row++) {
			count_wrong(audit, mend.wrong[row]);
			for (uint32_t bits = mend.lost[row]; bits; bits &= bits - 1) {
				lost = lost ?: wait_allocate(shape_blocks(shape));
				lost[shape_position_at(shape, (uint32_t)__builtin_ctz(bits),
						       mend.rows.first + row)] = true;
			}
		}
		if (audit->jobs)
			jobs_give_way(audit->jobs);
	}
	mend_free(&mend);
	if (lost)
		report_losses(set, segment, lost, audit);
	platform_free(lost);
}
