/* pool.create. Every device is opened, examined and accepted before the first is written to. */
#include <stdio.h>
#include <string.h>

#include "daemon/commands.h"
#include "daemon/daemon.h"
#include "daemon/lifecycle.h"
#include "daemon/pool_reports.h"
#include "device/open.h"

struct candidate {
	const char *path;
	bool cache;
	bool labelled;
	struct pool_identity identity;
};

struct creation {
	struct call *call;
	const struct protocol_request *request;
	struct error *error;
	struct pool_design design;
	struct pool_plan plan;
	uint32_t count;
	struct candidate candidates[MAX_MEMBERS];
	struct device *devices[MAX_MEMBERS]; /* ours to close, until the pool owns them */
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

static int gather(struct creation *creation)
{
	const struct protocol_devices *const devices = &creation->request->devices;
	const struct protocol_devices *const cache = &creation->request->cache;

	if (devices->count == 0 || devices->count + cache->count > MAX_MEMBERS)
		return error_set(
			creation->error, -EINVAL,
			"a pool has at least one device besides its cache, and %d at most in all",
			MAX_MEMBERS);
	for (uint32_t i = 0; i < cache->count; i++)
		creation->candidates[creation->count++] =
			(struct candidate){ .path = cache->names[i], .cache = true };
	for (uint32_t i = 0; i < devices->count; i++)
		creation->candidates[creation->count++].path = devices->names[i];
	return 0;
}

/* A pool on the daemon's own volume could not start before that volume, nor it before the pool. */
static int refuse_own_volume(const char *path, struct error *error)
{
	struct export_attachment attachment;

	for (uint32_t i = 0; export_attachment_at(i, &attachment); i++)
		if (*attachment.device && survey_same_device(path, attachment.device))
			return error_set(error, -EDEADLK,
					 "%s is the volume %s; a pool cannot rest on a volume",
					 path, attachment.name);
	return 0;
}

static int check_paths(struct creation *creation)
{
	for (uint32_t i = 0; i < creation->count; i++) {
		const char *const path = creation->candidates[i].path;

		if (*path != '/')
			return error_set(creation->error, -EINVAL, "'%s' is not a full path", path);
		for (uint32_t j = 0; j < i; j++)
			if (survey_same_device(creation->candidates[j].path, path))
				return error_set(
					creation->error, -EINVAL,
					"%s and %s are the same device; give each device once",
					creation->candidates[j].path, path);
		if (refuse_own_volume(path, creation->error))
			return creation->error->code;
	}
	return 0;
}

static int explain_busy(const char *path, struct error *error)
{
	for (struct known_pool *known = registry_next(NULL); known; known = registry_next(known))
		for (uint32_t i = 0; known->pool && i < known->member_count; i++)
			if (known->members[i].path &&
			    survey_same_device(known->members[i].path, path))
				return error_set(
					error, -EBUSY,
					"%s is in use by pool %s; choose another device, or destroy that pool first",
					path, known->name);
	return -EBUSY;
}

static int open_devices(struct creation *creation)
{
	const enum device_access access =
		creation->request->dry_run ? DEVICE_READ_ONLY : DEVICE_READ_WRITE;

	for (uint32_t i = 0; i < creation->count; i++) {
		const char *const path = creation->candidates[i].path;
		struct device *device;
		const int result = device_open(path, access, &device, creation->error);

		if (result)
			return result == -EBUSY ? explain_busy(path, creation->error) : result;
		creation->devices[i] = device;
	}
	return 0;
}

static bool has_capacity_device(const struct creation *creation)
{
	for (uint32_t i = 0; i < creation->count; i++)
		if (!creation->candidates[i].cache &&
		    creation->devices[i]->geometry.kind != DEVICE_CACHE)
			return true;
	return false;
}

/* Beside real capacity, a cache image without --cache is a slip, and would become a group of its
 * own. */
static int assign_kinds(struct creation *creation)
{
	const bool mixed = has_capacity_device(creation);

	for (uint32_t i = 0; i < creation->count; i++) {
		const struct candidate *const candidate = &creation->candidates[i];
		struct device_geometry *const geometry = &creation->devices[i]->geometry;

		if (candidate->cache && !geometry->software_zones)
			return error_set(
				creation->error, -EINVAL,
				"%s is zoned (%s), and a cache must be a conventional device; give it without --cache",
				candidate->path, device_kind_name(geometry->kind));
		if (candidate->cache) {
			geometry->kind = DEVICE_CACHE;
		} else if (geometry->kind == DEVICE_CACHE && mixed) {
			return error_set(creation->error, -EINVAL,
					 "%s is a cache image; put --cache before it",
					 candidate->path);
		} else if (geometry->kind == DEVICE_CACHE) {
			geometry->kind = DEVICE_QLC;
			call_note(creation->call, "%s is a cache image, and serves here as qlc",
				  candidate->path);
		}
	}
	return 0;
}

static int make_plan(struct creation *creation)
{
	return pool_plan(&creation->design, creation->devices, creation->count, &creation->plan,
			 creation->error);
}

/* Returns 1 and a phrase if the device holds anything, a label that we cannot read included. */
static int find_contents(struct candidate *candidate, struct device *device, char *phrase,
			 size_t phrase_bytes)
{
	struct error fault;
	const int result = pool_identify(device, &candidate->identity, &fault);

	if (result == -ENODATA)
		return device_find_contents(device, phrase, phrase_bytes);
	candidate->labelled = result == 0;
	if (candidate->labelled)
		snprintf(phrase, phrase_bytes, "the pool %s (%s)", candidate->identity.name,
			 document_format_uuid(&candidate->identity.pool).text);
	else
		snprintf(phrase, phrase_bytes, "what may be a pool (%.300s)", fault.text);
	return 1;
}

static int check_contents(struct creation *creation)
{
	char phrase[400];

	for (uint32_t i = 0; i < creation->count; i++) {
		struct candidate *const candidate = &creation->candidates[i];
		const int found =
			find_contents(candidate, creation->devices[i], phrase, sizeof(phrase));

		if (found < 0)
			return error_set(creation->error, found, "cannot examine %s: %s",
					 candidate->path, strerror(-found));
		if (found && !creation->request->force)
			return error_set(
				creation->error, -EEXIST,
				"%s holds %s; if that is no longer needed, erase it with --force",
				candidate->path, phrase);
		if (found)
			call_note(creation->call, "%s holds %s, which --force erases",
				  candidate->path, phrase);
	}
	return 0;
}

static bool took_every_member(const struct creation *creation, const struct known_pool *known)
{
	uint32_t taken = 0;

	for (uint32_t i = 0; i < creation->count; i++)
		taken += creation->candidates[i].labelled &&
			 uuid_equal(&creation->candidates[i].identity.pool, &known->uuid);
	return taken && taken >= known->member_count;
}

/* Or every later start would wait for a pool that is no more. */
static void forget_overwritten(const struct creation *creation)
{
	struct error error;

	for (struct known_pool *known = registry_next(NULL), *next; known; known = next) {
		next = registry_next(known);
		if (!known->pool && took_every_member(creation, known) &&
		    registry_forget(known, &error))
			call_note(creation->call, "%s", error.text);
	}
}

static int write_pool(struct creation *creation)
{
	struct known_pool *const known = registry_make(creation->design.name);
	const struct pool_settings settings = lifecycle_settings(known);
	struct pool *pool = NULL;
	int result = 0;

	for (uint32_t i = 0; i < creation->count && !result; i++)
		result = device_wipe(creation->devices[i], creation->error);
	if (!result)
		result = pool_create(&creation->design, creation->devices, creation->count,
				     &settings, &pool, creation->error);
	if (result) {
		registry_free(known);
		return result;
	}
	memset(creation->devices, 0, sizeof(creation->devices));
	forget_overwritten(creation);
	known->pool = pool;
	lifecycle_serve(known, creation->call);
	creation->call->result = pool_reports_status(known);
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
				"group %s has no redundancy: losing one of its devices loses data",
				group->name);
	}
	if (copies && copies <= most_redundancy)
		call_note(
			creation->call,
			"--cache-copies %u trades safety for speed: recent writes survive the loss of %u devices, not %u",
			copies, copies - 1, most_redundancy);
}

static int (*const acceptance[])(struct creation *creation) = {
	check_name, gather, check_paths, open_devices, assign_kinds, check_contents, make_plan,
};

int command_pool_create(struct call *call)
{
	const struct protocol_request *const request = &call->request;
	struct creation creation = {
		.call = call,
		.request = request,
		.error = &call->error,
		.design = { .name = request->pool,
			    .parity = request->parity,
			    .spare_percent = request->spare_percent ? request->spare_percent
								    : POOL_DEFAULT_SPARE_PERCENT,
			    .cache_copies = request->cache_copies,
			    .write_unit_bytes = request->write_unit_bytes },
	};
	int result = 0;

	for (size_t step = 0; step < ARRAY_COUNT(acceptance) && !result; step++)
		result = acceptance[step](&creation);
	if (result) {
		call_drop_notes(call);
	} else {
		note_risks(&creation);
		if (request->dry_run)
			call->result = pool_reports_plan(request->pool, &creation.plan);
		else
			result = write_pool(&creation);
	}
	for (uint32_t i = 0; i < creation.count; i++)
		device_close(creation.devices[i]);
	return result;
}
