#include "pool/admin/qos.h"

#include "pool/extensions.h"

int qos_choose(const struct pool *pool, struct qos_changes changes, struct extensions *list,
	       struct error *error)
{
	const uint32_t before = list->bytes;
	struct qos qos = qos_load(list);

	if (changes.to.weight > QOS_MOST_WEIGHT)
		return error_set(error, -EINVAL, "a weight is from 1 to %u", QOS_MOST_WEIGHT);
	qos.iops = changes.has_iops ? changes.to.iops : qos.iops;
	qos.rate_bytes = changes.has_rate ? changes.to.rate_bytes : qos.rate_bytes;
	qos.weight = changes.to.weight ?: qos.weight;
	if (qos_store(list, qos))
		return error_set(
			error, -E2BIG,
			"the volume's tags leave no room to record its limits and weight; remove one");
	if (list->bytes > before && !pool_has_room_for_extensions(pool, list->bytes - before))
		return error_set(
			error, -ENOSPC,
			"the checkpoints of pool %s have no room to record another volume's limits and weight",
			store_name(&pool->store));
	return 0;
}
