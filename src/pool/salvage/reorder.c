#include "pool/salvage/reorder.h"

#include <string.h>

#include "runtime/platform.h"
#include "segment/read/index.h"
#include "segment/read/reader.h"
#include "segment/read/tail.h"
#include "store/health.h"

#define LEAST_WINDOW_ENTRIES 8192
#define PROBE_BLOCKS 64

/* Recovery may have cut a segment short in the middle of a record. */
static void cut_entries(struct entry_list *list, uint32_t length)
{
	size_t kept = 0;

	for (size_t i = 0; i < list->count; i++) {
		struct entry entry = list->entries[i];

		if (entry.position + max_u32(slot_span_blocks(entry.slot), 1) > length)
			continue;
		if (entry.kind == ENTRY_DATA)
			entry.blocks = min_u64(entry.blocks, length - entry.position);
		list->entries[kept++] = entry;
	}
	list->count = kept;
}

static void list_entries(struct reorder *reorder, struct segment *segment)
{
	struct store *const store = &reorder->pool->store;

	reorder->list.count = 0;
	if (!reorder->spans[segment_id(segment)].has_length) {
		reorder->has_gaps |= !tail_recover(store, segment, 0, true, &reorder->list);
		return;
	}
	reorder->has_gaps |= index_entries(store, segment, &reorder->list) != 0;
	cut_entries(&reorder->list, segment_length(segment));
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
			(struct sighted_branch){ .id = id, .placement.role = SEGMENT_JOURNAL };
	}
	return &reorder->branches[index];
}

static void note_entry(struct reorder *reorder, const struct segment *segment,
		       const struct entry *entry)
{
	struct sequence_range *const span = &reorder->spans[segment_id(segment)];
	struct store *const store = &reorder->pool->store;
	const uint64_t id = entry->branch == NOTES_LAYER ? entry->address : entry->branch;

	span->lowest = min_u64(span->lowest, entry->sequence);
	span->highest = max_u64(span->highest, entry->sequence);
	span->has_notes |= entry->branch == NOTES_LAYER;
	table_skip_to(store, 0, entry->sequence + 1);
	if (id == NOTES_LAYER || id >= UINT32_MAX)
		return;

	struct sighted_branch *const branch = sight(reorder, (uint32_t)id);

	if (entry->branch != NOTES_LAYER && entry->kind != ENTRY_ZERO)
		branch->end = max_u64(branch->end, entry->address + entry->blocks);
	if (branch->placement.role != SEGMENT_DATA)
		branch->placement = segment_shape(segment)->placement;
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
	const uint32_t capacity = table_id_limit(&pool->store);

	*reorder = (struct reorder){
		.pool = pool, .spans = wait_allocate(capacity * sizeof(struct sequence_range))
	};
	for (uint32_t id = 1; id < capacity && table_segment(&pool->store, id); id++) {
		struct segment *const segment = table_segment(&pool->store, id);
		uint32_t zeroings = 0;

		reorder->spans[id] = (struct sequence_range){
			.lowest = UINT64_MAX,
			.has_length = segment_length(segment) != 0,
			.may_be_hollow = may_be_hollow(&pool->store, segment_shape(segment))
		};
		reorder->span_count = id + 1;
		list_entries(reorder, segment);
		for (size_t i = 0; i < reorder->list.count; i++) {
			note_entry(reorder, segment, &reorder->list.entries[i]);
			zeroings += reorder->list.entries[i].kind == ENTRY_ZERO;
		}
		segment_set_zero_entries(segment, zeroings);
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
	const uint64_t most = max_u64(LEAST_WINDOW_ENTRIES,
				      store_cache(&reorder->pool->store)->limit_bytes / 256);

	list_entries(reorder, segment);
	for (size_t i = 0; i < reorder->list.count; i++) {
		const struct entry *const entry = &reorder->list.entries[i];

		if (entry->sequence < low || entry->sequence >= end ||
		    (entry->branch == NOTES_LAYER) != notes)
			continue;
		replay_add(&reorder->window, entry, segment_id(segment));
		if (reorder->window.count >= most && end > low + 1)
			end = halve(&reorder->window, low, end);
	}
	return end;
}

/*
 * A moved block is in two segments under one number. The last applied wins, so whole ones go last.
 */
static uint64_t fill_window(struct reorder *reorder, bool notes, uint64_t low)
{
	struct store *const store = &reorder->pool->store;
	uint64_t end = UINT64_MAX;

	for (int absent = MAX_WIDTH; absent >= 0; absent--) {
		for (uint32_t id = 1; id < reorder->span_count; id++) {
			const struct sequence_range *const span = &reorder->spans[id];
			struct segment *const segment = table_segment(store, id);

			if (span->highest >= low && span->lowest < end &&
			    (span->has_notes || !notes) &&
			    __builtin_popcount(
				    health_absent_columns(store, segment_shape(segment))) == absent)
				end = fill_from(reorder, segment, notes, low, end);
		}
	}
	return end;
}

static bool reads_whole(struct store *store, const struct located_entry *found, uint8_t *buffer)
{
	const location_t location = location_block(entry_location(&found->entry, found->segment));
	const uint64_t span = entry_span_blocks(&found->entry);
	struct reader reader;

	reader_init(&reader, store);
	for (uint64_t done = 0; done < span; done += PROBE_BLOCKS) {
		const uint64_t blocks = min_u64(PROBE_BLOCKS, span - done);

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

/*
 * Whether two stretches of blocks are known by their checksums to start with the same contents.
 * Shortens `*blocks` to where the answer changes.
 */
static bool same_contents(struct store *store, location_t a, location_t b, uint64_t *blocks)
{
	const uint32_t most = (uint32_t)min_u64(*blocks, PROBE_BLOCKS);
	uint32_t first[PROBE_BLOCKS], second[PROBE_BLOCKS];

	index_checksums(store, table_segment(store, location_segment(a)), location_position(a),
			most, first);
	index_checksums(store, table_segment(store, location_segment(b)), location_position(b),
			most, second);

	const bool same = first[0] && first[0] == second[0];

	for (*blocks = 1; *blocks < most; ++*blocks)
		if ((first[*blocks] && first[*blocks] == second[*blocks]) != same)
			break;
	return same;
}

/*
 * A copy that no checkpoint took up may have a later number than its source, and lie in a
 * hollow segment. So a block that cannot be read does not replace the same contents.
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
		part.entry.address = found->entry.address + done;
		part.entry.position = found->entry.position + (uint32_t)done;
		if (map_lookup(layer_map(layer), part.entry.address, found->entry.blocks - done,
			       &held))
			return -EIO;

		const bool same =
			location_is_data(held.location) && !location_is_frame(held.location) &&
			same_contents(&pool->store, held.location,
				      entry_location(&part.entry, part.segment), &held.blocks);

		part.entry.blocks = held.blocks;
		one.count = 1;
		if (!same || reads_whole(&pool->store, &part, buffer))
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
	const uint32_t changes = store_membership_changes(&reorder->pool->store);
	int result = 0;

	for (uint64_t low = 0; low != UINT64_MAX && !result;) {
		low = fill_window(reorder, notes, low);
		demote_unreadable(reorder);
		result = apply_window(reorder);
	}
	return result ?: (changes == store_membership_changes(&reorder->pool->store) ? 0 : -ENODEV);
}
