#include "segment/suspect.h"

#include "segment/read/rows.h"
#include "segment/table.h"
#include "store/health.h"

static void suspect_tail(struct store *store, struct segment *segment)
{
	if (segment_state(segment)->has_footer) {
		/* Records are flushed before their footer is written, so only it is in doubt. */
		segment->state.has_footer = false;
		segment_changed(store, segment);
	} else if (segment->durable < segment_length(segment)) {
		segment_suspect(store, segment, segment->durable);
	}
}

static void lose_write_cache(struct member *member, uint64_t flushed_at)
{
	struct store *const store = member_store(member);

	for (uint32_t id = 0; id < table_id_limit(store); id++) {
		struct segment *const segment = table_segment(store, id);

		if (!segment || segment_can_go(segment) ||
		    !shape_uses_slot(segment_shape(segment), member_slot(member)))
			continue;
		segment->broken = true;
		if (segment->written_at > flushed_at && segment_role(segment) != SEGMENT_METADATA)
			suspect_tail(store, segment);
	}
}

static bool need_member(struct member *member)
{
	struct store *const store = member_store(member);

	for (uint32_t id = 0; id < table_id_limit(store); id++) {
		const struct segment *const segment = table_segment(store, id);

		if (!segment || !shape_uses_slot(segment_shape(segment), member_slot(member)))
			continue;
		/* An empty metadata segment may still hold the checkpoint that recovery needs. */
		if (segment_is_dead(segment) && segment_role(segment) != SEGMENT_METADATA)
			continue;
		if (__builtin_popcount(health_absent_columns(store, segment_shape(segment))) +
			    member_working(member) >
		    segment_shape(segment)->parity.redundancy)
			return true;
	}
	return false;
}

const struct store_contents suspect_store_contents = { lose_write_cache, need_member };

struct segment *suspect_first(const struct store *store)
{
	const struct list *const head = &store_segments(store)->suspects;

	return list_empty(head) ? NULL : CONTAINER_OF(head->next, struct segment, suspect_link);
}

bool suspect_has_several(const struct store *store)
{
	return store_segments(store)->suspects.next != store_segments(store)->suspects.previous;
}

void suspect_begin_relocation(struct store *store)
{
	store_segments(store)->relocating = true;
}

void suspect_end_relocation(struct store *store)
{
	store_segments(store)->relocating = false;
}

bool suspect_is_relocating(const struct store *store)
{
	return store_segments(store)->relocating;
}

void suspect_cut(struct store *store, struct segment *segment)
{
	if (segment->state.suspect_from < segment->state.length) {
		segment->state.length = segment->durable = segment->state.suspect_from;
		segment->state.has_footer = false;
	}
	segment_suspect(store, segment, POSITION_NONE);
}

void suspect_give_up(struct store *store, struct segment *segment)
{
	struct segment_set *const set = store_segments(store);
	/* While the cache keeps a fixed number of copies, any volume's writes may have been here.
	 */
	const uint32_t most_redundancy =
		store_cache_copies(store) ? MAX_PARITY : segment->shape.placement.parity.redundancy;

	segment->state.damaged_columns = rows_all_columns(&segment->shape);
	set->last_failed_relocation[most_redundancy] = ++set->failed_relocations;
	store_report(
		store, "data-at-risk", NULL,
		"some recent writes could not be made safe after a device's failure; run 'shale pool scrub %s'",
		store_name(store));
	segment_suspect(store, segment, POSITION_NONE);
}

int suspect_await_relocation(struct store *store)
{
	while (suspect_first(store) || suspect_is_relocating(store)) {
		if (store_halted(store))
			return -EIO;
		store_await_progress(store);
	}
	return 0;
}

uint32_t suspect_failed_relocations(const struct store *store)
{
	return store_segments(store)->failed_relocations;
}

bool suspect_failed_since(const struct store *store, uint32_t count, uint32_t least_redundancy)
{
	for (uint32_t redundancy = least_redundancy; redundancy <= MAX_PARITY; redundancy++)
		if (store_segments(store)->last_failed_relocation[redundancy] > count)
			return true;
	return false;
}
