#include "pool/reorder.h"

#include <string.h>

#include "runtime/platform.h"
#include "segment/health.h"
#include "segment/index.h"
#include "segment/reader.h"
#include "segment/tail.h"

#define LEAST_WINDOW_ENTRIES 8192
#define PROBE_BLOCKS 64

static void list_entries(struct reorder *reorder, struct segment *segment)
{
	struct store *const store = &reorder->pool->store;

	reorder->list.count = 0;
	if (reorder->spans[segment->shape.id].sealed)
		reorder->has_gaps |= index_entries(store, segment, &reorder->list) != 0;
	else
		reorder->has_gaps |= !tail_recover(store, segment, 0, true, &reorder->list);
}

static struct sighted_branch *sight(struct reorder *reorder, uint32_t id)
{
	size_t index = 0;

	for (size_t high = reorder->branch_count; index < high;) {
		const size_t middle = (index + high) / 2;

		if (reorder->branches[middle].id < id)
			index = middle + 1;
		else
			high = middle;
	}
	if (index == reorder->branch_count || reorder->branches[index].id != id) {
		reorder->branches =
			wait_grow(reorder->branches, &reorder->branch_capacity,
				  reorder->branch_count + 1, sizeof(*reorder->branches));
		memmove(&reorder->branches[index + 1], &reorder->branches[index],
			(reorder->branch_count++ - index) * sizeof(*reorder->branches));
		reorder->branches[index] =
			(struct sighted_branch){ .id = id, .placement.class = SEGMENT_JOURNAL };
	}
	return &reorder->branches[index];
}

static void note_entry(struct reorder *reorder, const struct segment *segment,
		       const struct entry *entry)
{
	struct sequence_range *const span = &reorder->spans[segment->shape.id];
	struct store *const store = &reorder->pool->store;
	const uint64_t id = entry->branch == NOTES_LAYER ? entry->address : entry->branch;

	span->lowest = min_u64(span->lowest, entry->sequence);
	span->highest = max_u64(span->highest, entry->sequence);
	span->has_notes |= entry->branch == NOTES_LAYER;
	store->next_sequence = max_u64(store->next_sequence, entry->sequence + 1);
	if (id == NOTES_LAYER || id >= UINT32_MAX)
		return;

	struct sighted_branch *const branch = sight(reorder, (uint32_t)id);

	if (entry->branch != NOTES_LAYER && entry->kind == ENTRY_DATA)
		branch->end = max_u64(branch->end, entry->address + entry->blocks);
	if (branch->placement.class != SEGMENT_DATA)
		branch->placement = segment->shape.placement;
}

/* A freed segment in conventional zones may keep its header and footer, and not its blocks. */
static bool may_be_hollow(struct store *store, const struct shape *shape)
{
	struct zone_report report;

	for (uint32_t column = 0; column < parity_width(shape->parity); column++) {
		struct member *const member = store_column_member(store, shape, column);

		if (!member_readable(member) ||
		    member_report_zone(member, shape->columns[column].zone, &report) ||
		    report.condition == ZONE_CONVENTIONAL)
			return true;
	}
	return false;
}

void reorder_init(struct reorder *reorder, struct pool *pool)
{
	const uint32_t capacity = pool->store.table.capacity;

	*reorder = (struct reorder){
		.pool = pool, .spans = wait_allocate(capacity * sizeof(struct sequence_range))
	};
	for (uint32_t id = 1; id < capacity && pool->store.table.segments[id]; id++) {
		struct segment *const segment = pool->store.table.segments[id];
		uint32_t zeroings = 0;

		reorder->spans[id] =
			(struct sequence_range){ .lowest = UINT64_MAX,
						 .sealed = segment->state.has_footer,
						 .may_be_hollow = may_be_hollow(&pool->store,
										&segment->shape) };
		reorder->span_count = id + 1;
		list_entries(reorder, segment);
		for (size_t i = 0; i < reorder->list.count; i++) {
			note_entry(reorder, segment, &reorder->list.entries[i]);
			zeroings += reorder->list.entries[i].kind == ENTRY_ZERO;
		}
		segment->state.zero_entry_count = zeroings;
	}
}

void reorder_free(struct reorder *reorder)
{
	platform_free(reorder->branches);
	platform_free(reorder->spans);
	platform_free(reorder->list.entries);
	replay_free(&reorder->window);
}

/* Drops the newer half of a full window. Returns where it now ends. */
static uint64_t halve(struct replay *window, uint64_t low, uint64_t end)
{
	replay_sort(window);

	const uint64_t middle = max_u64(window->entries[window->count / 2].entry.sequence, low + 1);

	while (window->count && window->entries[window->count - 1].entry.sequence >= middle)
		window->count--;
	return min_u64(middle, end);
}

static uint64_t fill_from(struct reorder *reorder, struct segment *segment, bool notes,
			  uint64_t low, uint64_t end)
{
	const uint64_t most =
		max_u64(LEAST_WINDOW_ENTRIES, reorder->pool->store.cache.limit_bytes / 256);

	list_entries(reorder, segment);
	for (size_t i = 0; i < reorder->list.count; i++) {
		const struct entry *const entry = &reorder->list.entries[i];

		if (entry->sequence < low || entry->sequence >= end ||
		    (entry->branch == NOTES_LAYER) != notes)
			continue;
		replay_add(&reorder->window, entry, segment->shape.id);
		if (reorder->window.count >= most && end > low + 1)
			end = halve(&reorder->window, low, end);
	}
	return end;
}

/* A moved block is in two segments under one number. The last applied wins, so whole ones go last.
 */
static uint64_t fill_window(struct reorder *reorder, bool notes, uint64_t low)
{
	struct store *const store = &reorder->pool->store;
	uint64_t end = UINT64_MAX;

	for (int absent = MAX_WIDTH; absent >= 0; absent--) {
		for (uint32_t id = 1; id < reorder->span_count; id++) {
			const struct sequence_range *const span = &reorder->spans[id];
			struct segment *const segment = store_segment(store, id);

			if (span->highest >= low && span->lowest < end &&
			    (span->has_notes || !notes) &&
			    __builtin_popcount(health_absent_columns(store, &segment->shape)) ==
				    absent)
				end = fill_from(reorder, segment, notes, low, end);
		}
	}
	return end;
}

static bool reads_whole(struct store *store, const struct located_entry *found, uint8_t *buffer)
{
	const location_t location = entry_location(&found->entry, found->segment);
	struct reader reader;

	reader_init(&reader, store);
	for (uint64_t done = 0; found->entry.kind == ENTRY_DATA && done < found->entry.blocks;
	     done += PROBE_BLOCKS) {
		const uint64_t blocks = min_u64(PROBE_BLOCKS, found->entry.blocks - done);

		reader_add(&reader, &(struct read){ .location = location + done,
						    .blocks = (uint32_t)blocks,
						    .buffer = buffer });
		if (reader_finish(&reader))
			return false;
	}
	return true;
}

/* Where one number is in several segments, the entries that cannot be read go first. */
static void demote_unreadable(struct reorder *reorder)
{
	struct replay *const window = &reorder->window;
	struct located_entry *const entries = window->entries;
	uint8_t *const buffer = wait_allocate_blocks(PROBE_BLOCKS);

	replay_sort(window);
	for (size_t first = 0, end; first < window->count; first = end) {
		bool copied = false;

		for (end = first; end < window->count &&
				  entries[end].entry.sequence == entries[first].entry.sequence;
		     end++)
			copied |= entries[end].segment != entries[first].segment;
		for (size_t i = first; copied && i < end; i++) {
			const struct located_entry found = entries[i];

			if (reads_whole(&reorder->pool->store, &found, buffer))
				continue;
			memmove(&entries[first + 1], &entries[first], (i - first) * sizeof(found));
			entries[first] = found;
		}
	}
	platform_free(buffer);
}

/* Whether two stretches of blocks are known by their checksums to hold the same. */
static bool same_contents(struct store *store, location_t a, location_t b, uint32_t blocks)
{
	uint32_t first[PROBE_BLOCKS], second[PROBE_BLOCKS];

	index_checksums(store, store_segment(store, location_segment(a)), location_position(a),
			blocks, first);
	index_checksums(store, store_segment(store, location_segment(b)), location_position(b),
			blocks, second);
	return first[0] && !memcmp(first, second, blocks * sizeof(uint32_t));
}

/*
 * A copy that no checkpoint took up may have a later number than its source, and lie in a
 * hollow segment. So an entry that cannot be read does not replace the same contents.
 */
static int apply_entry(struct reorder *reorder, const struct located_entry *found, uint8_t *buffer)
{
	struct pool *const pool = reorder->pool;
	struct layer *const layer = layer_of_entry(&pool->set, &found->entry);
	struct located_entry part = *found;
	struct replay one = { &part, 1, 1 };
	struct extent held;
	int result = 0;

	if (!layer || found->entry.kind != ENTRY_DATA ||
	    !reorder->spans[found->segment].may_be_hollow)
		return replay_apply(pool, &one);
	for (uint64_t done = 0; done < found->entry.blocks && !result; done += held.blocks) {
		result = map_lookup(&layer->map, found->entry.address + done,
				    found->entry.blocks - done, &held);
		held.blocks = location_is_data(held.location) ? min_u64(held.blocks, PROBE_BLOCKS)
							      : held.blocks;
		part.entry.address = found->entry.address + done;
		part.entry.position = found->entry.position + (uint32_t)done;
		part.entry.blocks = held.blocks;
		one.count = 1;
		if (!result && !(location_is_data(held.location) &&
				 same_contents(&pool->store, held.location,
					       entry_location(&part.entry, part.segment),
					       (uint32_t)held.blocks) &&
				 !reads_whole(&pool->store, &part, buffer)))
			result = replay_apply(pool, &one);
	}
	return result;
}

static int apply_window(struct reorder *reorder)
{
	uint8_t *const buffer = wait_allocate_blocks(PROBE_BLOCKS);
	int result = 0;

	for (size_t i = 0; i < reorder->window.count && !result; i++)
		result = apply_entry(reorder, &reorder->window.entries[i], buffer);
	reorder->window.count = 0;
	platform_free(buffer);
	return result;
}

int reorder_apply(struct reorder *reorder, bool notes)
{
	const uint32_t changes = reorder->pool->store.membership_changes;
	int result = 0;

	for (uint64_t low = 0; low != UINT64_MAX && !result;) {
		low = fill_window(reorder, notes, low);
		demote_unreadable(reorder);
		result = apply_window(reorder);
	}
	return result ?: (changes == reorder->pool->store.membership_changes ? 0 : -ENODEV);
}
