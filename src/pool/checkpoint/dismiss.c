#include "pool/checkpoint/dismiss.h"

#include "pool/checkpoint/roots.h"
#include "store/flush.h"
#include "store/mark.h"

uint64_t dismiss_find_emptied(const struct pool *pool)
{
	uint64_t slots = 0;

	for (uint32_t slot = 0; slot < store_slots(&pool->store) && store_is_serving(&pool->store);
	     slot++)
		if (member_evacuating(store_member(&pool->store, slot)) &&
		    !member_columns(store_member(&pool->store, slot)))
			slots |= UINT64_C(1) << slot;
	return slots;
}

static void dismiss(struct pool *pool, struct member *member)
{
	struct store *const store = &pool->store;
	struct device *const device = member_device(member);
	const enum member_state state = member_state(member);

	member_set_state(member, MEMBER_VACANT);
	if (roots_write(pool)) {
		member_set_state(member, state);
		return;
	}
	store_report(store, "device-removed", member, "%s has left the pool", member_name(member));
	store_await_reads(store);
	heartbeat_await_member(pool, member_slot(member));
	flush_await_idle(member);
	if (member_readable(member) && roots_erase(device))
		store_report(store, "device-removed", member, "the label of %s could not be erased",
			     device->path);
	member_free(member);
	store_membership_changed(store);
	if (pool->owns_devices)
		device_close(device);
}

void dismiss_members(struct pool *pool, uint64_t slots)
{
	for (; slots; slots &= slots - 1) {
		mark(MARK_MEMBER_EMPTIED);
		dismiss(pool, store_member(&pool->store, __builtin_ctzll(slots)));
	}
}
