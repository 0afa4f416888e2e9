#include "volume/transfer/read_ahead.h"

#include "segment/read/index.h"

#define MOST_SPAN_ROWS 2048 /* of each disk; a user's request may wait behind them */
#define SPANS_AHEAD 3
#define GAP_BLOCKS 512 /* that are read through, for the sake of the blocks beyond */
#define MOST_ITEMS_AHEAD 65536

static void close_windows(struct read_ahead *ahead, size_t done)
{
	for (uint32_t i = ahead->count; i-- > 0;) {
		struct open_window *const open = &ahead->windows[i];

		if (open->end > done)
			continue;
		window_close(open->window);
		ahead->blocks -= open->blocks;
		*open = ahead->windows[--ahead->count];
	}
}

static void keep_window(struct read_ahead *ahead, struct open_window open)
{
	if (!open.window)
		return;
	ahead->windows[ahead->count++] = open;
	ahead->blocks += open.blocks;
}

/* The checksums lie at the segment's far end, so they are read once, and kept while spans follow.
 */
static void keep_footer(struct read_ahead *ahead, struct store *store, struct segment *segment,
			uint32_t position, size_t end)
{
	for (struct open_window *open = ahead->windows; open < ahead->windows + ahead->count;
	     open++) {
		if (open->footer_of == segment_id(segment)) {
			open->end = end;
			return;
		}
	}
	keep_window(ahead, (struct open_window){ index_read_ahead(store, segment, position, false),
						 end, .footer_of = segment_id(segment) });
}

/* Past the items from `first` on that lie close together, and end by `limit`. One at least. */
static size_t find_run(const struct send_plan *plan, size_t first, location_t limit)
{
	const struct plan_item *const items = plan->items;
	size_t end = first + 1;

	while (end < plan->count &&
	       location_segment(items[end].location) == location_segment(items[first].location) &&
	       plan_item_follows(&items[end], plan_item_end(&items[end - 1]), GAP_BLOCKS) &&
	       plan_item_end(&items[end]) <= limit)
		end++;
	work_count((end - first) / 16);
	return end;
}

/* Returns false if there is no room for it now. */
static bool open_span(struct read_ahead *ahead, const struct send_plan *plan,
		      struct segment *segment)
{
	struct store *const store = plan->snapshot->set->store;
	const location_t first = plan_item_start(&plan->items[ahead->next]);
	const uint32_t most = min_u32(MOST_SPAN_ROWS * segment_shape(segment)->parity.data,
				      window_limit_blocks(store) / 2 / SPANS_AHEAD);
	const size_t end = find_run(plan, ahead->next, first + most);
	const uint32_t position = location_position(first);
	const uint32_t blocks = (uint32_t)(plan_item_end(&plan->items[end - 1]) - first);

	if (ahead->count + 2 > READ_AHEAD_WINDOWS || ahead->blocks + blocks > SPANS_AHEAD * most ||
	    blocks > window_free_blocks(store))
		return false;
	/* A lone block is as quickly fetched, with only its own page of checksums. */
	if (blocks == 1) {
		ahead->next = end;
		return true;
	}

	/* Its last stripe may hold the first blocks of the next span. */
	const size_t last_use = find_run(
		plan, end - 1,
		first + blocks + shape_stripe_blocks(segment_shape(segment)) + plan->piece_blocks);

	keep_footer(ahead, store, segment, position, last_use);
	keep_window(ahead, (struct open_window){
				   window_open_blocks(store, segment, position, position + blocks),
				   last_use, .blocks = blocks });
	ahead->next = end;
	return true;
}

void read_ahead_advance(struct read_ahead *ahead, const struct send_plan *plan, size_t done)
{
	close_windows(ahead, done);
	ahead->next = max_u64(ahead->next, done);
	while (ahead->next < min_u64(plan->count, done + MOST_ITEMS_AHEAD)) {
		struct segment *const segment = plan_segment(plan, &plan->items[ahead->next]);

		work_count(ahead->next % 4 == 0);
		if (!segment || !segment_is_on_disks(segment))
			ahead->next++;
		else if (!open_span(ahead, plan, segment))
			break;
	}
}
