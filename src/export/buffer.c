#include "export/buffer.h"

#include <stdlib.h>
#include <sys/mman.h>

#include "runtime/loop.h"
#include "runtime/timer.h"
#include "volume/request.h"

#define SMALL_MAX_BYTES (4 * MIB + BLOCK_BYTES)
#define LARGE_BYTES (REQUEST_MAX_BYTES + BLOCK_BYTES)
#define LARGE_COUNT 2
#define REGION_LARGE 2 /* after the two shares */
#define REGION_RESERVE 3
#define REGIONS 4
#define WORD_BITS 64

/* A request up to this size does not wait even for the other clients of its own volume. */
#define MODEST_BYTES (128 * KIB + BLOCK_BYTES)

/* Units are given out lowest first, so a light load stays in a few pages and in the CPU's cache. */
struct region {
	uint8_t *base;
	size_t unit_bytes, mapped_units, taken_units;
	size_t units;	     /* that may be given out */
	size_t kept_units;   /* that stay resident while they are free */
	uint32_t owners;     /* that hold memory of its kind, here or in the reserve */
	uint64_t *taken;     /* a bit for each unit */
	size_t lowest_free;  /* no unit below this is free */
	struct list waiters; /* served strictly in order, or small requests would starve big ones */
};

struct arena {
	struct region regions[REGIONS];
	struct list holders;
	size_t quota_bytes;
	struct timer pressure_timer, drop_timer;
	bool pinned;
	struct countdown pinning;
};

/* The large buffer lies outside the total, and is resident only in use. The same for all arenas. */
static bool lending;

static struct arena *arena(void)
{
	return strand_current->locals[STRAND_BUFFERS];
}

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
			region->taken_units += count;
			return region->base + start * region->unit_bytes;
		}
		start = find_unit(region, end, region->units, false);
	}
	return NULL;
}

static void drop_pages_soon(void)
{
	if (!timer_running(&arena()->drop_timer))
		timer_start(&arena()->drop_timer, SECOND_NS);
}

static void give_units(struct region *region, const uint8_t *buffer, size_t count)
{
	const size_t unit = (size_t)(buffer - region->base) / region->unit_bytes;

	flip_units(region, unit, count);
	region->taken_units -= count;
	region->lowest_free = min_u64(region->lowest_free, unit);
	if (unit + count > region->kept_units)
		drop_pages_soon();
}

static bool lies_in(const struct region *region, const uint8_t *buffer)
{
	return (uintptr_t)buffer - (uintptr_t)region->base <
	       region->mapped_units * region->unit_bytes;
}

static struct region *region_for(const struct buffer_account *account, size_t bytes)
{
	return &arena()->regions[bytes > SMALL_MAX_BYTES ? REGION_LARGE : account->share];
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
	list_for_each(link, &arena()->holders) {
		struct buffer_account *const account =
			CONTAINER_OF(link, struct buffer_account, holder_link);
		/* Only a large buffer takes an account beyond its quota, and it is held alone. */
		const bool large = account->held_bytes == SIZE_MAX;

		if (account->pressed &&
		    !list_empty(&arena()->regions[large ? REGION_LARGE : account->share].waiters))
			account->pressed(account);
	}
	for (size_t i = 0; i < REGIONS; i++)
		if (!list_empty(&arena()->regions[i].waiters))
			timer_start(timer, SECOND_NS);
}

void buffer_stop_waiting(struct buffer_account *account)
{
	account->over_quota = false;
	if (!list_linked(&account->waiter_link))
		return;
	list_remove(&account->waiter_link);
	for (size_t i = 0; i < REGIONS; i++)
		wake_first(&arena()->regions[i]);
}

static void start_waiting(struct buffer_account *account, struct region *region)
{
	list_for_each(link, &region->waiters)
		if (link == &account->waiter_link)
			return;
	buffer_stop_waiting(account);
	list_append(&region->waiters, &account->waiter_link);
	if (!timer_running(&arena()->pressure_timer))
		timer_start(&arena()->pressure_timer, SECOND_NS);
}

static size_t charge_for(size_t bytes)
{
	return bytes > SMALL_MAX_BYTES ? SIZE_MAX : bytes;
}

static bool within_quota(const struct buffer_account *account, size_t bytes)
{
	return !account->held_bytes ||
	       (bytes <= SMALL_MAX_BYTES &&
		account->held_bytes <= arena()->quota_bytes - min_u64(bytes, arena()->quota_bytes));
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
	struct region *const reserve = &arena()->regions[REGION_RESERVE];
	const size_t units = bytes / BLOCK_BYTES;

	return 2 * units + reserve->taken_units <= reserve->units ? take_units(reserve, units)
								  : NULL;
}

static void drop_free_pages(const struct region *region)
{
	const size_t limit = region->mapped_units;
	size_t start, end = region->kept_units;

	while ((start = find_unit(region, end, limit, false)) < limit) {
		end = find_unit(region, start, limit, true);
		madvise(region->base + start * region->unit_bytes,
			(end - start) * region->unit_bytes, MADV_DONTNEED_LOCKED);
	}
}

static void drop_pages(struct timer *timer)
{
	(void)timer;
	for (size_t i = 0; i < REGIONS; i++)
		drop_free_pages(&arena()->regions[i]);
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
		list_append(&arena()->holders, &account->holder_link);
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
		give_units(&arena()->regions[REGION_RESERVE], buffer, bytes / BLOCK_BYTES);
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
		region == &arena()->regions[REGION_RESERVE] ? MADV_NOHUGEPAGE : MADV_HUGEPAGE);
	*region = (struct region){ .base = base, .unit_bytes = unit_bytes, .mapped_units = units };
	list_init(&region->waiters);
	region->taken = calloc(divide_up(units, WORD_BITS), sizeof(*region->taken));
	return region->taken ? 0 : -ENOMEM;
}

static int pin_region(void *argument)
{
	const struct iovec *const range = argument;

	return mlock(range->iov_base, range->iov_len) &&
	       madvise(range->iov_base, range->iov_len, MADV_POPULATE_WRITE);
}

void buffer_pin(void)
{
	const struct region *const region = &arena()->regions[BUFFER_SHARE_ATTACHED];

	arena()->pinned = true;
	loop_offload(pin_region,
		     &(struct iovec){ region->base, region->units * region->unit_bytes });
}

static void pin_again(void *unused)
{
	(void)unused;
	buffer_pin();
	countdown_done(&arena()->pinning);
}

/* However many parts there are, each has room for the largest request of its kind. */
static void divide_region(struct region *region, uint32_t parts, size_t least_bytes)
{
	const size_t part = region->mapped_units / parts;

	region->units =
		min_u64(max_u64(part, least_bytes / region->unit_bytes), region->mapped_units);
	region->kept_units = region == &arena()->regions[REGION_RESERVE] ? 0 : part;
	wake_first(region);
}

void buffer_divide(uint32_t parts)
{
	const struct region *const share = &arena()->regions[BUFFER_SHARE_ATTACHED];
	const size_t units_before = share->units;

	divide_region(&arena()->regions[BUFFER_SHARE_SOCKET], parts, SMALL_MAX_BYTES);
	divide_region(&arena()->regions[BUFFER_SHARE_ATTACHED], parts, SMALL_MAX_BYTES);
	divide_region(&arena()->regions[REGION_LARGE], parts, LARGE_BYTES);
	divide_region(&arena()->regions[REGION_RESERVE], parts, 2 * SMALL_MAX_BYTES);
	arena()->regions[BUFFER_SHARE_ATTACHED].kept_units = share->units;
	arena()->quota_bytes = min_u64(share->mapped_units / 3, share->units * 3 / 4) * BLOCK_BYTES;
	if (parts > 1)
		drop_pages_soon();
	if (arena()->pinned && share->units > units_before && !task_spawn(pin_again, NULL))
		countdown_add(&arena()->pinning);
}

int buffer_init(uint64_t total_bytes)
{
	strand_current->locals[STRAND_BUFFERS] = calloc(1, sizeof(struct arena));
	if (!arena())
		return -ENOMEM;
	lending = total_bytes < BUFFER_MINIMUM_BYTES;

	const size_t share_bytes = max_u64(
		(total_bytes - (lending ? 0 : LARGE_COUNT * LARGE_BYTES)) / 2, SMALL_MAX_BYTES);
	const size_t share_blocks = share_bytes / BLOCK_BYTES;

	list_init(&arena()->holders);
	arena()->pressure_timer.expired = press_holders;
	arena()->drop_timer.expired = drop_pages;
	if (region_init(&arena()->regions[BUFFER_SHARE_SOCKET], BLOCK_BYTES, share_blocks) ||
	    region_init(&arena()->regions[BUFFER_SHARE_ATTACHED], BLOCK_BYTES, share_blocks) ||
	    region_init(&arena()->regions[REGION_LARGE], LARGE_BYTES, lending ? 1 : LARGE_COUNT) ||
	    region_init(&arena()->regions[REGION_RESERVE], BLOCK_BYTES,
			2 * total_bytes / BLOCK_BYTES)) {
		buffer_exit();
		return -ENOMEM;
	}
	buffer_divide(1);
	return 0;
}

void buffer_exit(void)
{
	if (arena()->pinning.pending)
		countdown_wait(&arena()->pinning);
	ASSERT(list_empty(&arena()->holders));
	timer_stop(&arena()->pressure_timer);
	timer_stop(&arena()->drop_timer);
	for (size_t i = 0; i < REGIONS; i++) {
		if (arena()->regions[i].base)
			munmap(arena()->regions[i].base,
			       arena()->regions[i].unit_bytes * arena()->regions[i].mapped_units);
		free(arena()->regions[i].taken);
	}
	free(arena());
	strand_current->locals[STRAND_BUFFERS] = NULL;
}

uint32_t buffer_largest_request_bytes(void)
{
	return lending ? SMALL_MAX_BYTES - BLOCK_BYTES : REQUEST_MAX_BYTES;
}
