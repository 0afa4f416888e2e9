#include "volume/prefetch.h"

#include "runtime/platform.h"
#include "segment/read/index.h"
#include "volume/view.h"

#define IDLE_NS (2 * SECOND_NS)
#define LEAST_RUN_BLOCKS 64    /* that make a reader sequential */
#define REORDERED_READS 4      /* a deep queue may deliver its requests so far out of order */
#define GROWTH 4	       /* a stretch is so many times what has been read so far */
#define MOST_STRETCH_ROWS 2048 /* of each disk; other readers wait behind them */
#define LEAST_SPAN_BLOCKS 32
#define GAP_BLOCKS 512 /* that are read through, for the sake of the blocks beyond */
#define MOST_SPANS 8
#define MOST_LOOKUPS 4096

/* What a stretch of addresses takes from one segment, which it pins. */
struct span_ahead {
	struct segment *segment;
	uint32_t position, end, blocks;
	uint64_t end_address;
};

struct plan {
	uint32_t count;
	struct span_ahead spans[MOST_SPANS];
};

static void close_windows(struct scan *scan, uint64_t passed)
{
	uint32_t kept = 0;

	for (uint32_t i = 0; i < scan->window_count; i++) {
		if (scan->windows[i].end <= passed)
			window_close(scan->windows[i].window);
		else
			scan->windows[kept++] = scan->windows[i];
	}
	scan->window_count = kept;
}

static bool is_busy(const struct scan *scan)
{
	return scan->volume && !list_empty(&scan->reads);
}

static void expire(struct timer *timer)
{
	struct prefetcher *const prefetcher = CONTAINER_OF(timer, struct prefetcher, timer);

	for (struct scan *scan = prefetcher->scans; scan < prefetcher->scans + MOST_SCANS; scan++) {
		if (!is_busy(scan) && platform_now_ns() - scan->used_at_ns >= IDLE_NS) {
			close_windows(scan, UINT64_MAX);
			scan->planned = 0;
		}
		if (scan->window_count)
			timer_start(timer, IDLE_NS);
	}
}

static bool continues(const struct scan *scan, uint32_t volume, uint64_t address, uint64_t blocks)
{
	const uint64_t slack = min_u64(REORDERED_READS * blocks, scan->next - scan->start);

	return scan->volume == volume && address + slack >= scan->next &&
	       address <= scan->next + slack;
}

/* Random reads make a new scan each, and those give up their places first. */
static uint64_t worth(const struct scan *scan)
{
	return scan->window_count ? UINT64_MAX / 2 + scan->used_at_ns : scan->used_at_ns;
}

static struct scan *find_scan(struct prefetcher *prefetcher, uint32_t volume, uint64_t address,
			      uint64_t blocks)
{
	struct scan *spare = NULL;

	for (struct scan *scan = prefetcher->scans; scan < prefetcher->scans + MOST_SCANS; scan++) {
		if (continues(scan, volume, address, blocks))
			return scan;
		if (!is_busy(scan) && (!spare || worth(scan) < worth(spare)))
			spare = scan;
	}
	if (!spare || spare->window_count)
		return NULL;
	*spare = (struct scan){ .volume = volume, .start = address, .next = address };
	list_init(&spare->reads);
	return spare;
}

/* Each scan has up to three stretches in memory, and all together keep to half of what windows may.
 */
static uint64_t stretch_blocks(const struct volume *volume, const struct scan *scan)
{
	const struct prefetcher *const prefetcher = &volume->set->prefetcher;
	const struct layer *const layer = volume->layer;
	const struct parity parity = layer->destination.cold_queue
					     ? layer->destination.handling.cold_parity
					     : layer->placement.parity;
	uint32_t scans = !scan->window_count;

	for (uint32_t i = 0; i < MOST_SCANS; i++)
		scans += prefetcher->scans[i].window_count != 0;
	return min_u64(min_u64(GROWTH * (scan->next - scan->start),
			       (uint64_t)MOST_STRETCH_ROWS * parity.data),
		       min_u32(window_limit_blocks(volume->set->store) / 6 / scans,
			       window_free_blocks(volume->set->store) / 2));
}

/* Returns false if the extent would need one span too many. */
static bool add_extent(struct plan *plan, struct segment *segment, struct extent extent,
		       uint64_t address)
{
	const uint32_t position = location_position(extent.location);
	const uint32_t blocks = (uint32_t)location_span_blocks(extent.location, extent.blocks);
	struct span_ahead *span = plan->spans;

	while (span < plan->spans + plan->count &&
	       (span->segment != segment || position + GAP_BLOCKS < span->position ||
		position > span->end + min_u32(GAP_BLOCKS, 2 * span->blocks + 1)))
		span++;
	if (span == plan->spans + MOST_SPANS)
		return false;
	if (span == plan->spans + plan->count) {
		plan->spans[plan->count++] =
			(struct span_ahead){ .segment = segment, .position = position };
		segment_pin(segment);
	}
	span->position = min_u32(span->position, position);
	span->end = max_u32(span->end, position + blocks);
	span->blocks += blocks;
	span->end_address = address + extent.blocks;
	return true;
}

/* Returns the address that it has got to. */
static uint64_t make_plan(struct volume *volume, uint64_t address, uint64_t end, struct plan *plan)
{
	struct extent extent;

	for (uint32_t steps = 0; address < end && steps < MOST_LOOKUPS; steps++) {
		if (view_lookup(volume->set, &volume->layer, address, end - address, &extent))
			return end;

		struct segment *const segment =
			location_is_data(extent.location)
				? table_segment(volume->set->store,
						location_segment(extent.location))
				: NULL;

		if (segment && segment_is_on_disks(segment) && !segment_is_condemned(segment) &&
		    !add_extent(plan, segment, extent, address))
			break;
		address += extent.blocks;
	}
	return address;
}

static void keep_window(struct scan *scan, struct window *window, uint64_t end)
{
	if (window)
		scan->windows[scan->window_count++] = (typeof(scan->windows[0])){ window, end };
}

/* The checksums lie at the segment's far end, so all that the scan may need come in one seek. */
static void open_span(struct store *store, struct scan *scan, const struct span_ahead *span)
{
	if (span->blocks < LEAST_SPAN_BLOCKS || scan->window_count + 2 > SCAN_WINDOWS ||
	    span->end - span->position > window_free_blocks(store))
		return;
	/* Its last stripe may hold the first blocks of the next span. */
	keep_window(scan, window_open_blocks(store, span->segment, span->position, span->end),
		    span->end_address + shape_stripe_blocks(segment_shape(span->segment)));
	keep_window(scan, index_read_ahead(store, span->segment, span->position, false),
		    span->end_address +
			    (span->blocks < GAP_BLOCKS
				     ? 0
				     : segment_length(span->segment) -
					       min_u32(segment_length(span->segment), span->end)));
}

static void read_ahead(struct volume *volume, struct scan *scan, uint64_t address)
{
	struct prefetcher *const prefetcher = &volume->set->prefetcher;
	const uint64_t blocks = stretch_blocks(volume, scan);
	const uint64_t from = max_u64(scan->planned, address);
	struct plan plan = { 0 };

	if (blocks < GAP_BLOCKS / 2 || from >= scan->next + blocks)
		return;
	scan->planning = true;
	scan->planned = make_plan(
		volume, from,
		min_u64(from + blocks, divide_up(volume->description.size_bytes, BLOCK_BYTES)),
		&plan);
	scan->planning = false;
	for (uint32_t i = 0; i < plan.count; i++) {
		open_span(volume->set->store, scan, &plan.spans[i]);
		segment_unpin(volume->set->store, plan.spans[i].segment);
	}
	prefetcher->timer.expired = expire;
	if (scan->window_count && !timer_running(&prefetcher->timer))
		timer_start(&prefetcher->timer, IDLE_NS);
}

void prefetch_begin(struct scan_read *read, struct volume *volume, uint64_t address,
		    uint64_t blocks)
{
	struct scan *const scan =
		find_scan(&volume->set->prefetcher, volume->description.id, address, blocks);

	if (!scan)
		return;

	const bool is_sequential = scan->next - scan->start >= LEAST_RUN_BLOCKS;

	*read = (struct scan_read){ .scan = scan, .address = address };
	list_append(&scan->reads, &read->link);
	scan->next = max_u64(scan->next, address + blocks);
	scan->used_at_ns = platform_now_ns();
	if (is_sequential && !scan->planning)
		read_ahead(volume, scan, address);
}

void prefetch_end(struct scan_read *read)
{
	struct scan *const scan = read->scan;

	if (!scan)
		return;

	uint64_t passed = scan->next;

	list_remove(&read->link);
	list_for_each(link, &scan->reads)
		passed = min_u64(passed, CONTAINER_OF(link, struct scan_read, link)->address);
	scan->used_at_ns = platform_now_ns();
	close_windows(scan, passed);
}

void prefetch_free(struct prefetcher *prefetcher)
{
	for (uint32_t i = 0; i < MOST_SCANS; i++)
		close_windows(&prefetcher->scans[i], UINT64_MAX);
	timer_stop(&prefetcher->timer);
}
