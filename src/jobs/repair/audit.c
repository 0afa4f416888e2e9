#include "jobs/repair/audit.h"

#include "jobs/scheduler.h"
#include "runtime/platform.h"
#include "segment/read/index.h"
#include "segment/read/reconstruct.h"
#include "store/mark.h"

/* A frame is lost with any of the blocks that it touches. */
static void report_frame(struct layer *layer, const struct segment *segment,
			 const struct entry *entry, const uint8_t *lost, struct audit *audit)
{
	const uint64_t span = entry_span_blocks(entry);
	struct extent extent;

	if (entry->position + span > segment_length(segment) ||
	    !memchr(&lost[entry->position], true, span))
		return;
	for (uint64_t done = 0; done < entry->blocks; done += extent.blocks) {
		if (map_lookup(layer_map(layer), entry->address + done, entry->blocks - done,
			       &extent) ||
		    extent.location != entry_location(entry, segment_id(segment)))
			continue;
		audit->lost_blocks += extent.blocks;
		audit->lost(audit->context, layer, entry->address + done, extent);
	}
}

static void report_entry(struct layer *layer, const struct segment *segment,
			 const struct entry *entry, const uint8_t *lost, struct audit *audit)
{
	uint64_t run = 0;

	if (entry->kind == ENTRY_FRAME)
		report_frame(layer, segment, entry, lost, audit);
	for (uint64_t i = 0; entry->kind == ENTRY_DATA && i <= entry->blocks; i++) {
		const uint32_t position = entry->position + (uint32_t)i;
		struct extent extent;

		if (i < entry->blocks && position < segment_length(segment) && lost[position] &&
		    !map_lookup(layer_map(layer), entry->address + i, 1, &extent) &&
		    extent.location == location_make(segment_id(segment), position)) {
			run++;
		} else if (run) {
			audit->lost_blocks += run;
			audit->lost(
				audit->context, layer, entry->address + i - run,
				(struct extent){ run, location_make(segment_id(segment),
								    position - (uint32_t)run) });
			run = 0;
		}
	}
}

static void report_losses(struct volume_set *set, struct segment *segment, const uint8_t *lost,
			  struct audit *audit)
{
	struct entry_list list = { 0 };
	uint64_t held = 0;

	audit->unindexed |= index_entries(volume_set_store(set), segment, &list) != 0;
	for (size_t i = 0; i < list.count; i++, wait_pace(1))
		for (struct layer *layer = NULL;
		     (layer = layer_hold_next(set, &list.entries[i], layer, &held));)
			report_entry(layer, segment, &list.entries[i], lost, audit);
	layer_release_all(set, &held);
	platform_free(list.entries);
}

static void count_wrong(struct audit *audit, uint32_t columns)
{
	for (; columns; columns &= columns - 1) {
		audit->wrong_by_column[__builtin_ctz(columns)]++;
		audit->wrong_blocks++;
	}
}

/* Parity may vouch for such a block, but a user's read of it fails. */
static bool lacks_checksums(const struct segment *segment,
			    const struct reconstruction *reconstruction)
{
	const uint32_t data = segment_shape(segment)->parity.data;
	const uint32_t first = reconstruction->rows.first * data;
	const uint32_t end =
		min_u32(first + reconstruction->rows.count * data, segment_length(segment));

	for (uint32_t position = first; position < end && segment_role(segment) != SEGMENT_METADATA;
	     position++)
		if (!reconstruction->checksums[position - first])
			return true;
	return false;
}

void audit_segment(struct volume_set *set, struct segment *segment, struct audit *audit)
{
	const struct shape *const shape = segment_shape(segment);
	uint8_t *lost = NULL; /* by position */
	struct reconstruction reconstruction;

	count_wrong(audit, reconstruct_check_headers(volume_set_store(set), segment));
	if (audit->round)
		scheduler_begin_stretch(audit->round, segment_group(segment));
	reconstruct_init(&reconstruction, volume_set_store(set), segment);
	while (!(audit->interrupted && *audit->interrupted) && reconstruct_next(&reconstruction)) {
		audit->unindexed |= lacks_checksums(segment, &reconstruction);
		for (uint32_t row = 0; row < reconstruction.rows.count; row++) {
			count_wrong(audit, reconstruction.wrong[row]);
			for (uint32_t bits = reconstruction.lost[row]; bits; bits &= bits - 1) {
				lost = lost ?: wait_allocate(shape_blocks(shape));
				lost[shape_position_at(shape, (uint32_t)__builtin_ctz(bits),
						       reconstruction.rows.first + row)] = true;
			}
		}
		mark(MARK_SCRUB_ROWS);
		if (audit->round && reconstruct_is_between_windows(&reconstruction))
			reconstruction.gentle =
				scheduler_give_way(audit->round, segment_group(segment));
		if (audit->round)
			scheduler_attend(audit->round);
	}
	reconstruct_free(&reconstruction);
	if (lost)
		report_losses(set, segment, lost, audit);
	platform_free(lost);
}
