/* Members whose image files were moved, deleted or cut short while the pool ran. */
#include <stdio.h>

#include "pool/internal.h"
#include "store/health.h"

/* A member that the pool needs stays in service, so that its data can be copied off it. */
static void notice_defect(struct pool *pool, struct member *member)
{
	struct store *const store = &pool->store;
	struct device *const device = member_device(member);
	const bool is_news = device->defect != device->noticed_defect;
	char cause[32];

	device->noticed_defect = device->defect;
	if (!device->defect)
		return;
	snprintf(cause, sizeof(cause), "its file was %s", device_defect_name(device->defect));
	if (device->defect == DEVICE_EMPTIED)
		pool_notice_removal(pool, &member_description(member)->uuid);
	else if (!is_news || member_state(member) != MEMBER_ONLINE)
		return;
	else if (device->defect != DEVICE_MOVED && !store_is_read_only(store) &&
		 health_can_spare(member))
		health_lose_member(member, MEMBER_FAILED, cause);
	else
		store_report(store, "device-endangered", member,
			     "%s will be missing at the next start: %s", device->path, cause);
}

void pool_notice_defects(struct pool *pool)
{
	strand_enter(pool->strand);
	for (uint32_t slot = 0; slot < store_slots(&pool->store); slot++)
		if (member_readable(store_member(&pool->store, slot)))
			notice_defect(pool, store_member(&pool->store, slot));
	strand_leave();
}
