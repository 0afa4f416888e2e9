/* pool.create. The devices and the layout are accepted before anything is written. */
#include <string.h>

#include "daemon/commands/candidates.h"
#include "daemon/commands/commands.h"
#include "daemon/commands/unchanged.h"
#include "daemon/core/daemon.h"
#include "daemon/pools/lifecycle.h"
#include "daemon/reports/pool_reports.h"

struct creation {
	struct call *call;
	const struct protocol_request *request;
	struct error *error;
	struct pool_design design;
	struct pool_plan plan;
	struct candidates set;
};

static int check_name(struct creation *creation)
{
	const char *const name = creation->request->pool;
	const struct known_pool *const known = registry_lookup(name);
	const int result = pool_check_name("pool", name, creation->error);

	if (result || !known)
		return result;
	if (known->phase == KNOWN_RUNNING || strcmp(known->name, name) != 0)
		return error_set(creation->error, -EEXIST,
				 "there is already a pool %s; choose another name", name);
	if (!creation->request->force)
		return error_set(
			creation->error, -EEXIST,
			"there is already a pool %s, which is not running; choose another name, or let go of it with 'shale pool stop %s --forget'",
			name, name);
	return 0;
}

/* A shell's pattern after --cache gives it one device, and the rest become a group. */
static const char *cache_advice(const struct creation *creation,
				const struct pool_group_status *group)
{
	return creation->request->cache.count && creation->plan.group_count > 1 &&
			       strcmp(group->name, device_kind_name(DEVICE_QLC)) == 0
		       ? "; if they were meant as cache, put --cache before each"
		       : "";
}

static int check_redundancy(const struct creation *creation)
{
	const struct parity asked = creation->design.parity;

	for (uint32_t i = 0; i < creation->plan.group_count; i++) {
		const struct pool_group_status *const group = &creation->plan.groups[i];

		if (group->parity.redundancy < asked.redundancy)
			return error_set(
				creation->error, -EINVAL,
				"the redundancy of %u+%u needs %u devices of each kind, and the %s devices are %u; give more, or leave them out and add them with 'shale group create --parity'%s",
				asked.data, asked.redundancy, asked.redundancy + 1U, group->name,
				group->device_count, cache_advice(creation, group));
	}
	return 0;
}

/* Not even --force erases the very pool that was to be left alone. */
static int check_absence(const struct creation *creation)
{
	const char *const name = creation->design.name;

	for (uint32_t i = 0; creation->request->if_not_exists && i < creation->set.count; i++)
		if (creation->set.items[i].labelled &&
		    strcmp(creation->set.items[i].identity.name, name) == 0)
			return error_set(
				creation->error, -EEXIST,
				"%s holds a pool %s that this host does not run; start it with 'shale pool start %s DEV...'",
				creation->set.items[i].path, name, name);
	return 0;
}

static int make_plan(struct creation *creation)
{
	const int result =
		check_absence(creation)
			?: pool_plan(&creation->design, creation->set.devices, creation->set.count,
				     &creation->plan, creation->error);

	return result ?: check_redundancy(creation);
}

static bool took_every_member(const struct creation *creation, const struct known_pool *known)
{
	uint32_t taken = 0;

	for (uint32_t i = 0; i < creation->set.count; i++)
		taken += creation->set.items[i].labelled &&
			 uuid_equal(&creation->set.items[i].identity.pool, &known->uuid);
	return taken && taken >= known->member_count;
}

/* Or every later start would wait for a pool that is no more. It takes each one's turn. */
static void forget_overwritten(const struct creation *creation)
{
	char name[NAME_BYTES] = "";
	struct error error;

	for (struct known_pool *known; (known = registry_after(name));) {
		memcpy(name, known->name, NAME_BYTES);
		if (known->pool || !took_every_member(creation, known) ||
		    call_take_turn(creation->call, name, NULL))
			continue;
		known = registry_lookup(name);
		if (known && !known->pool && took_every_member(creation, known) &&
		    registry_forget(known, &error))
			call_note(creation->call, "%s", error.text);
	}
}

static int write_pool(struct creation *creation)
{
	struct known_pool *const known = registry_make(creation->design.name);
	int result = candidates_wipe(&creation->set);

	if (!result)
		result = lifecycle_create(known, &creation->design, creation->set.devices,
					  creation->set.count, creation->error);
	if (result) {
		registry_free(known);
		return result;
	}

	lifecycle_serve(known, creation->call);
	creation->call->result = pool_reports_status(known);
	forget_overwritten(creation);
	return 0;
}

static void note_risks(const struct creation *creation)
{
	const uint32_t copies = creation->design.cache_copies;
	uint32_t most_redundancy = 0;

	for (uint32_t i = 0; i < creation->plan.group_count; i++) {
		const struct pool_group_status *const group = &creation->plan.groups[i];

		if (strcmp(group->name, device_kind_name(DEVICE_CACHE)) == 0)
			continue;
		most_redundancy = max_u32(most_redundancy, group->parity.redundancy);
		if (group->parity.redundancy == 0)
			call_note(
				creation->call,
				"group %s has no redundancy: losing one of its devices loses data%s",
				group->name, cache_advice(creation, group));
		else if (creation->request->cache.count == 1 && *cache_advice(creation, group))
			call_note(creation->call, "%u devices hold volumes as the group %s%s",
				  group->device_count, group->name, cache_advice(creation, group));
	}
	if (creation->plan.caches_lacking)
		call_note(
			creation->call,
			"the pool has too few cache devices for its parity, so every fsync waits for a slower device; add %u with --cache",
			creation->plan.caches_lacking);
	if (copies && copies <= most_redundancy)
		call_note(
			creation->call,
			"--cache-copies %u trades safety for speed: recent writes survive the loss of %u devices, not %u",
			copies, copies - 1, most_redundancy);
}

int command_pool_create(struct call *call)
{
	const struct protocol_request *const request = &call->request;
	struct creation creation = {
		.call = call,
		.request = request,
		.set.call = call,
		.error = &call->error,
		.design = { .name = request->pool,
			    .parity = request->parity,
			    .spare_percent = request->spare_percent ? request->spare_percent
								    : POOL_DEFAULT_SPARE_PERCENT,
			    .cache_copies = request->cache_copies,
			    .write_unit_bytes = request->write_unit_bytes },
	};
	const struct known_pool *const known = registry_lookup(request->pool);

	if (known && request->if_not_exists) {
		call->result = pool_reports_status(known);
		return unchanged_answer(call);
	}

	int result = check_name(&creation) ?: candidates_accept(&creation.set);

	if (!result)
		result = make_plan(&creation);
	if (result) {
		call_drop_notes(call);
	} else {
		note_risks(&creation);
		if (request->dry_run)
			call->result = pool_reports_plan(request->pool, &creation.plan);
		else
			result = write_pool(&creation);
	}
	candidates_finish(&creation.set, !result && !request->dry_run);
	return result;
}
