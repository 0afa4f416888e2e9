#include "export/buffer.h"

#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

#include "runtime/timer.h"
#include "volume/request.h"

#define SMALL_MAX_BYTES (4 * MIB + BLOCK_BYTES)
#define LARGE_BYTES (REQUEST_MAX_BYTES + BLOCK_BYTES)
#define LARGE_COUNT 2
#define REGION_LARGE 2 /* after the two shares */
#define REGION_RESERVE 3
#define WORD_BITS 64

/* A request up to this size does not wait even for the other clients of its own volume. */
#define MODEST_BYTES (128 * KIB + BLOCK_BYTES)

/* Units are given out lowest first, so a light load stays in a few pages and in the CPU's cache. */
struct region {
	uint8_t *base;
	size_t unit_bytes, units, free_units;
	uint32_t owners;     /* that hold memory of its kind, here or in the reserve */
	uint64_t *taken;     /* a bit for each unit */
	size_t lowest_free;  /* no unit below this is free */
	struct list waiters; /* served strictly in order, or small requests would starve big ones */
};

static struct region regions[REGION_RESERVE + 1];
static struct list holders;
static size_t quota_bytes;
static bool lending; /* the large buffer lies outside the total, and is resident only in use */
static struct timer pressure_timer, reserve_timer;

/* The first unit from `unit` on whose bit equals `taken`, or `limit`. */
static size_t find_unit(const struct region *region, size_t unit, size_t limit, bool taken)
{
	while (unit < limit) {
		const uint64_t word = region->taken[unit / WORD_BITS];
		const uint64_t matches = (taken ? word : ~word) >> unit % WORD_BITS;

		if (matches)
			return min_u64(unit + (size_t)__builtin_ctzll(matches), limit);
		unit = round_down(unit, WORD_BITS) + WORD_BITS;
	}
	return limit;
}

static void flip_units(struct region *region, size_t unit, size_t count)
{
	while (count) {
		const size_t step = min_u64(count, WORD_BITS - unit % WORD_BITS);
		const uint64_t mask = step == WORD_BITS ? UINT64_MAX : (UINT64_C(1) << step) - 1;

		region->taken[unit / WORD_BITS] ^= mask << unit % WORD_BITS;
		unit += step;
		count -= step;
	}
}

static uint8_t *take_units(struct region *region, size_t count)
{
	size_t start = find_unit(region, region->lowest_free, region->units, false);

	region->lowest_free = start;
	while (start + count <= region->units) {
		const size_t end = find_unit(region, start, start + count, true);

		if (end == start + count) {
			flip_units(region, start, count);
			region->free_units -= count;
			return region->base + start * region->unit_bytes;
		}
		start = find_unit(region, end, region->units, false);
	}
	return NULL;
}

static void give_units(struct region *region, const uint8_t *buffer, size_t count)
{
	const size_t unit = (size_t)(buffer - region->base) / region->unit_bytes;

	flip_units(region, unit, count);
	region->free_units += count;
	region->lowest_free = min_u64(region->lowest_free, unit);
}

static bool lies_in(const struct region *region, const uint8_t *buffer)
{
	return (uintptr_t)buffer - (uintptr_t)region->base < region->units * region->unit_bytes;
}

static struct region *region_for(const struct buffer_account *account, size_t bytes)
{
	return &regions[bytes > SMALL_MAX_BYTES ? REGION_LARGE : account->share];
}

static size_t units_for(size_t bytes)
{
	return bytes > SMALL_MAX_BYTES ? 1 : bytes / BLOCK_BYTES;
}

static void wake_first(struct region *region)
{
	struct buffer_account *first;

	if (list_empty(&region->waiters))
		return;
	first = CONTAINER_OF(region->waiters.next, struct buffer_account, waiter_link);
	first->retry(first);
}

static void press_holders(struct timer *timer)
{
	list_for_each(link, &holders) {
		struct buffer_account *const account =
			CONTAINER_OF(link, struct buffer_account, holder_link);
		/* Only a large buffer takes an account beyond its quota, and it is held alone. */
		const bool large = account->held_bytes == SIZE_MAX;

		if (account->pressed &&
		    !list_empty(&regions[large ? REGION_LARGE : account->share].waiters))
			account->pressed(account);
	}
	for (size_t i = 0; i < ARRAY_COUNT(regions); i++)
		if (!list_empty(&regions[i].waiters))
			timer_start(timer, SECOND_NS);
}

void buffer_stop_waiting(struct buffer_account *account)
{
	account->over_quota = false;
	if (!list_linked(&account->waiter_link))
		return;
	list_remove(&account->waiter_link);
	for (size_t i = 0; i < ARRAY_COUNT(regions); i++)
		wake_first(&regions[i]);
}

static void start_waiting(struct buffer_account *account, struct region *region)
{
	list_for_each(link, &region->waiters)
		if (link == &account->waiter_link)
			return;
	buffer_stop_waiting(account);
	list_append(&region->waiters, &account->waiter_link);
	if (!timer_running(&pressure_timer))
		timer_start(&pressure_timer, SECOND_NS);
}

static size_t charge_for(size_t bytes)
{
	return bytes > SMALL_MAX_BYTES ? SIZE_MAX : bytes;
}

static bool within_quota(const struct buffer_account *account, size_t bytes)
{
	return !account->held_bytes ||
	       (bytes <= SMALL_MAX_BYTES &&
		account->held_bytes <= quota_bytes - min_u64(bytes, quota_bytes));
}

static size_t *owners_bytes(const struct buffer_account *account, size_t bytes)
{
	struct buffer_owner *const owner = account->owner;

	return &(bytes > SMALL_MAX_BYTES ? owner->large_bytes : owner->small_bytes)[account->share];
}

static bool is_entitled(const struct buffer_account *account, size_t bytes)
{
	const struct region *const region = region_for(account, bytes);
	const size_t held_bytes = *owners_bytes(account, bytes);

	if (!held_bytes || (!account->held_bytes && bytes <= MODEST_BYTES))
		return true;
	/* By itself a volume waits only for its own requests. */
	return bytes <= SMALL_MAX_BYTES && region->owners > 1 &&
	       held_bytes + bytes <= region->units * region->unit_bytes / region->owners;
}

/* No request takes more than half of what is left, so large ones leave room for smaller ones. */
static uint8_t *take_from_reserve(size_t bytes)
{
	struct region *const reserve = &regions[REGION_RESERVE];
	const size_t units = bytes / BLOCK_BYTES;

	return units <= reserve->free_units / 2 ? take_units(reserve, units) : NULL;
}

static void drop_reserve_pages(struct timer *timer)
{
	const struct region *const reserve = &regions[REGION_RESERVE];
	size_t start, end = 0;

	(void)timer;
	while ((start = find_unit(reserve, end, reserve->units, false)) < reserve->units) {
		end = find_unit(reserve, start, reserve->units, true);
		madvise(reserve->base + start * BLOCK_BYTES, (end - start) * BLOCK_BYTES,
			MADV_DONTNEED_LOCKED);
	}
}

/* Its volume may be within its part again, and then need not wait for its place in the queue. */
static void wake_fellow(const struct region *region, const struct buffer_account *account)
{
	list_for_each(link, &region->waiters) {
		struct buffer_account *const waiter =
			CONTAINER_OF(link, struct buffer_account, waiter_link);

		if (waiter->owner == account->owner && waiter->share == account->share) {
			waiter->retry(waiter);
			return;
		}
	}
}

uint8_t *buffer_take(struct buffer_account *account, size_t bytes)
{
	struct region *const region = region_for(account, bytes);
	uint8_t *buffer = NULL;

	ASSERT(bytes && bytes <= LARGE_BYTES && bytes % BLOCK_BYTES == 0);
	if (!within_quota(account, bytes)) {
		buffer_stop_waiting(account);
		account->over_quota = true;
		return NULL;
	}
	if (list_empty(&region->waiters) || region->waiters.next == &account->waiter_link)
		buffer = take_units(region, units_for(bytes));
	if (!buffer && is_entitled(account, bytes))
		buffer = take_from_reserve(bytes);
	if (!buffer) {
		start_waiting(account, region);
		return NULL;
	}
	buffer_stop_waiting(account);
	if (!account->held_bytes)
		list_append(&holders, &account->holder_link);
	account->held_bytes += charge_for(bytes);
	region->owners += !*owners_bytes(account, bytes);
	*owners_bytes(account, bytes) += bytes;
	return buffer;
}

void buffer_give(struct buffer_account *account, const uint8_t *buffer, size_t bytes)
{
	struct region *const region = region_for(account, bytes);

	if (lies_in(region, buffer)) {
		if (lending && bytes > SMALL_MAX_BYTES)
			madvise(region->base, LARGE_BYTES, MADV_DONTNEED_LOCKED);
		give_units(region, buffer, units_for(bytes));
	} else {
		give_units(&regions[REGION_RESERVE], buffer, bytes / BLOCK_BYTES);
		if (!timer_running(&reserve_timer))
			timer_start(&reserve_timer, SECOND_NS);
	}
	*owners_bytes(account, bytes) -= bytes;
	region->owners -= !*owners_bytes(account, bytes);
	account->held_bytes -= charge_for(bytes);
	if (!account->held_bytes)
		list_remove(&account->holder_link);
	if (account->over_quota)
		account->retry(account);
	wake_first(region);
	wake_fellow(region, account);
}

static int region_init(struct region *region, size_t unit_bytes, size_t units)
{
	void *const base = mmap(NULL, unit_bytes * units, PROT_READ | PROT_WRITE,
				MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1, 0);

	if (base == MAP_FAILED)
		return -ENOMEM;
	/*
	 * Direct I/O pins every page that it touches, which huge pages make much cheaper. But
	 * finding one can take the kernel long, and the reserve is there so that nobody waits.
	 */
	madvise(base, unit_bytes * units,
		region == &regions[REGION_RESERVE] ? MADV_NOHUGEPAGE : MADV_HUGEPAGE);
	*region = (struct region){
		.base = base, .unit_bytes = unit_bytes, .units = units, .free_units = units
	};
	list_init(&region->waiters);
	region->taken = calloc(divide_up(units, WORD_BITS), sizeof(*region->taken));
	return region->taken ? 0 : -ENOMEM;
}

int buffer_init(uint64_t total_bytes)
{
	lending = total_bytes < BUFFER_MINIMUM_BYTES;

	const size_t share_bytes = max_u64(
		(total_bytes - (lending ? 0 : LARGE_COUNT * LARGE_BYTES)) / 2, SMALL_MAX_BYTES);
	const size_t share_blocks = share_bytes / BLOCK_BYTES;

	list_init(&holders);
	quota_bytes = share_bytes / 3;
	pressure_timer.expired = press_holders;
	reserve_timer.expired = drop_reserve_pages;
	if (region_init(&regions[BUFFER_SHARE_SOCKET], BLOCK_BYTES, share_blocks) ||
	    region_init(&regions[BUFFER_SHARE_ATTACHED], BLOCK_BYTES, share_blocks) ||
	    region_init(&regions[REGION_LARGE], LARGE_BYTES, lending ? 1 : LARGE_COUNT) ||
	    region_init(&regions[REGION_RESERVE], BLOCK_BYTES, 2 * total_bytes / BLOCK_BYTES)) {
		buffer_exit();
		return -ENOMEM;
	}
	return 0;
}

void buffer_exit(void)
{
	ASSERT(list_empty(&holders));
	timer_stop(&pressure_timer);
	timer_stop(&reserve_timer);
	for (size_t i = 0; i < ARRAY_COUNT(regions); i++) {
		if (regions[i].base)
			munmap(regions[i].base, regions[i].unit_bytes * regions[i].units);
		free(regions[i].taken);
	}
	memset(regions, 0, sizeof(regions));
}

uint32_t buffer_largest_request_bytes(void)
{
	return lending ? SMALL_MAX_BYTES - BLOCK_BYTES : REQUEST_MAX_BYTES;
}

void buffer_pin(void)
{
	const struct region *const region = &regions[BUFFER_SHARE_ATTACHED];
	const size_t bytes = region->unit_bytes * region->units;

	if (mlock(region->base, bytes))
		madvise(region->base, bytes, MADV_POPULATE_WRITE);
}
