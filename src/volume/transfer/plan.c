#include "volume/transfer/plan.h"

#include "runtime/platform.h"
#include "volume/diff.h"

#define LEAST_ITEMS 64
#define ITEMS_WITHOUT_DISKS 16384
/* Disks stand still between two plans, so those are long even where nothing is scattered. */
#define BLOCKS_ON_DISKS (4 * GIB / BLOCK_BYTES)
/* Runs that are shorter than this, on average, lose too much of their time to seeks. */
#define LONG_RUN_BLOCKS (64 * MIB / BLOCK_BYTES)
#define FEW_SEEKS 4
#define NEAR_BLOCKS 512
#define SHORT_SORT 12

/* What reading the items so far in order of address would ask of disks. */
struct disk_work {
	uint64_t blocks, seeks;
	location_t next;
};

static struct store *store_of(const struct send_plan *plan)
{
	return plan->snapshot->set->store;
}

struct segment *plan_segment(const struct send_plan *plan, const struct plan_item *item)
{
	struct segment *const segment =
		item->location == LOCATION_HOLE
			? NULL
			: table_segment(store_of(plan), location_segment(item->location));

	return segment && !segment_is_condemned(segment) &&
			       segment_is_unmoved_since(segment, plan->generation)
		       ? segment
		       : NULL;
}

static void set_capacity(struct send_plan *plan, size_t capacity)
{
	struct cache *const cache = store_cache(store_of(plan));

	plan->snapshot->set->planned_items += capacity - plan->capacity;
	cache_take_back(cache, plan->capacity * sizeof(*plan->items));
	cache_lend(cache, capacity * sizeof(*plan->items));
	plan->capacity = capacity;
}

void plan_free(struct send_plan *plan)
{
	platform_free(plan->items);
	plan->items = NULL;
	set_capacity(plan, 0);
}

/* All plans together borrow an eighth of the cache at most. Returns false if this one is full. */
static bool make_room(struct send_plan *plan)
{
	if (plan->count < plan->capacity)
		return true;

	const size_t most = store_cache(store_of(plan))->limit_bytes / 8 / sizeof(*plan->items);
	const size_t spare = most - min_u64(most, plan->snapshot->set->planned_items);
	const size_t more = plan->capacity ? min_u64(3 * plan->capacity, spare) : LEAST_ITEMS;

	if (more < LEAST_ITEMS)
		return false;
	set_capacity(plan, plan->capacity + more);
	cache_trim(store_cache(store_of(plan)));

	struct plan_item *const items = wait_allocate(plan->capacity * sizeof(*items));

	for (size_t i = 0; i < plan->count; i++) {
		items[i] = plan->items[i];
		wait_pace(i % 16 == 0);
	}
	platform_free(plan->items);
	plan->items = items;
	return true;
}

static bool is_scattered(const struct disk_work *work)
{
	return work->seeks > FEW_SEEKS + work->blocks / LONG_RUN_BLOCKS;
}

static bool is_long_enough(const struct send_plan *plan, const struct disk_work *work)
{
	if (!work->blocks)
		return plan->count >= ITEMS_WITHOUT_DISKS;
	return work->blocks >= BLOCKS_ON_DISKS && !is_scattered(work);
}

/* Takes as much of a difference as makes one item, and returns how much that is. */
static uint64_t add_item(struct send_plan *plan, const struct difference *difference,
			 struct disk_work *work)
{
	const bool data = difference->kind == DIFFERENCE_DATA;
	const uint64_t most = data ? plan->piece_blocks - plan->end % plan->piece_blocks
				   : (UINT64_C(1) << PLAN_LENGTH_BITS) - 1;
	const struct plan_item item = { data ? difference->location : LOCATION_HOLE, plan->end,
					min_u64(difference->blocks, most) };
	const struct segment *const segment = plan_segment(plan, &item);

	plan->items[plan->count++] = item;
	if (segment && segment_is_on_disks(segment)) {
		work->seeks += !plan_item_follows(&item, work->next, NEAR_BLOCKS);
		work->blocks += item.blocks;
		work->next = plan_item_end(&item);
	}
	return item.blocks;
}

static int list_items(struct send_plan *plan, struct diff *diff, struct disk_work *work,
		      const bool *cancelled)
{
	struct difference found;

	while (plan->end < diff->end && !is_long_enough(plan, work) && make_room(plan)) {
		if (diff_step(diff, plan->end, &found) ||
		    (found.kind == DIFFERENCE_DATA && found.location == LOCATION_LOST))
			return -EIO;
		if (*cancelled)
			return -ESHUTDOWN;
		plan->end +=
			found.kind == DIFFERENCE_NONE ? found.blocks : add_item(plan, &found, work);
	}
	return 0;
}

static bool precedes(const struct plan_item *a, const struct plan_item *b)
{
	return plan_item_start(a) != plan_item_start(b) ? plan_item_start(a) < plan_item_start(b)
							: a->address < b->address;
}

static void swap(struct plan_item *a, struct plan_item *b)
{
	const struct plan_item kept = *a;

	*a = *b;
	*b = kept;
}

/* Returns where the pivot ends up. */
static size_t partition(struct plan_item *items, size_t count)
{
	size_t low = 0;

	swap(&items[hash_u64(count ^ items->location) % count], &items[count - 1]);
	for (size_t i = 0; i + 1 < count; i++) {
		if (precedes(&items[i], &items[count - 1]))
			swap(&items[i], &items[low++]);
		wait_pace(i % 16 == 0);
	}
	swap(&items[low], &items[count - 1]);
	return low;
}

/* In place: sort_by_key() would need three times the plan's memory besides. */
static void sort_items(struct plan_item *items, size_t count)
{
	while (count > SHORT_SORT) {
		const size_t below = partition(items, count), above = count - below - 1;

		if (below < above) {
			sort_items(items, below);
			items += below + 1;
		} else {
			sort_items(items + below + 1, above);
		}
		count = max_u64(below, above);
	}
	for (size_t i = 1; i < count; i++)
		for (size_t at = i; at && precedes(&items[at], &items[at - 1]); at--)
			swap(&items[at], &items[at - 1]);
}

int plan_next(struct send_plan *plan, const bool *cancelled)
{
	struct disk_work work = { 0 };
	struct diff diff;

	plan_free(plan);
	plan->count = 0;
	plan->address = plan->end;
	plan->generation = table_generation(store_of(plan));
	diff_begin(&diff, plan->base, plan->snapshot);

	const int result = list_items(plan, &diff, &work, cancelled);

	diff_end(&diff);
	plan->sorted = !result && is_scattered(&work);
	if (plan->sorted)
		sort_items(plan->items, plan->count);
	return result;
}

size_t plan_count_done(const struct send_plan *plan, struct send_point point)
{
	struct send_point reached = { .address = plan->address };
	size_t count = 0;

	for (; count < plan->count && reached.blocks < point.blocks; count++) {
		send_point_add(&reached, plan->items[count].address, plan->items[count].blocks);
		wait_pace(count % 8 == 0);
	}
	return send_point_equal(reached, point) ? count : 0;
}
