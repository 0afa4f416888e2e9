/* The commands that take snapshots, and that hold them. */
#include <stdio.h>
#include <string.h>

#include "daemon/commands/commands.h"
#include "daemon/commands/target.h"
#include "daemon/commands/unchanged.h"
#include "daemon/pools/retention.h"
#include "runtime/platform.h"
#include "runtime/wait.h"

/* The snapshots that a request names. */
struct wanted {
	struct known_pool *known;
	uint32_t count, existing;
	struct snapshot_design *designs;
	char (*owners)[FULL_NAME_BYTES];
};

static const char *name_at(const struct call *call, uint32_t index)
{
	return call->request.volumes
		       ? json_object_get_string(document_at(call->request.volumes, index))
		       : call->request.volume;
}

static int read_name(struct call *call, struct wanted *wanted, uint32_t index)
{
	struct target target;
	const int result = target_find_pool_named(call, name_at(call, index), &target)
				   ?: target_find_owner(call, &target, wanted->owners[index]);

	if (result)
		return result;
	if (index && target.known != wanted->known)
		return error_set(
			&call->error, -EXDEV,
			"%s is not in pool %s; only the volumes of one pool can be snapshotted at one instant",
			target.name, wanted->known->name);
	wanted->known = target.known;
	wanted->existing += target_is_there(call, target.known, target.short_name);
	wanted->designs[index] =
		(struct snapshot_design){ .volume = wanted->owners[index],
					  .name = strchr(target.short_name, '@') + 1 };
	return 0;
}

/* All of them are served, even if one cannot be. */
static int answer(struct call *call, const struct wanted *wanted)
{
	json_object *const all = json_object_new_array();
	int result = 0;

	for (uint32_t i = 0; i < wanted->count; i++, wait_pace(256)) {
		const char *const name = strchr(name_at(call, i), '/') + 1;

		call->result = NULL;
		result = (wanted->existing ? target_answer_unchanged(call, wanted->known, name)
					   : target_answer(call, wanted->known, name))
				 ?: result;
		document_add(all, NULL, call->result);
	}
	call->result = json_object_get(call->request.volumes ? all : document_at(all, 0));
	json_object_put(all);
	return result;
}

/* If only some exist, the rest would not be of their instant: the pool refuses that. */
int command_volume_snapshot(struct call *call)
{
	const uint32_t count = (uint32_t)document_length(call->request.volumes) ?: 1;
	struct wanted wanted = { .count = count,
				 .designs = wait_allocate(count * sizeof(*wanted.designs)),
				 .owners = wait_allocate(count * sizeof(*wanted.owners)) };
	int result = 0;

	for (uint32_t i = 0; i < count && !result; i++)
		result = read_name(call, &wanted, i);
	if (!result && wanted.existing < count)
		result = pool_snapshot_volumes(wanted.known->pool, wanted.designs, count,
					       &call->error);
	result = result ?: answer(call, &wanted);
	platform_free(wanted.designs);
	platform_free(wanted.owners);
	return result;
}

static int find_snapshot(struct call *call, struct target *target)
{
	char owner[FULL_NAME_BYTES];

	return target_find(call, target) ?: target_find_owner(call, target, owner);
}

int command_volume_hold(struct call *call)
{
	struct target target;
	const int result = find_snapshot(call, &target)
				   ?: pool_hold_snapshot(target.known->pool, target.short_name,
							 call->request.tag, &call->error);

	if (result == -EEXIST && call->request.if_not_exists) {
		call->error = (struct error){ 0 };
		return target_answer_unchanged(call, target.known, target.short_name);
	}
	return result ?: target_answer(call, target.known, target.short_name);
}

int command_volume_release(struct call *call)
{
	struct target target;
	const int result = find_snapshot(call, &target)
				   ?: pool_release_snapshot(target.known->pool, target.short_name,
							    call->request.tag, &call->error);

	if (result)
		return unchanged_if_absent(call, result);
	if (pool_automatic_time(target.volume))
		retention_request(target.known);
	return target_answer(call, target.known, target.short_name);
}
