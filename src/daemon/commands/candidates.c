#include "daemon/commands/candidates.h"

#include <stdio.h>
#include <string.h>

#include "daemon/core/daemon.h"
#include "daemon/pools/discovery.h"
#include "daemon/pools/registry.h"
#include "daemon/pools/udev.h"
#include "device/open.h"
#include "export/export.h"

static int gather(struct candidates *set)
{
	const struct protocol_devices *const devices = &set->call->request.devices;
	const struct protocol_devices *const cache = &set->call->request.cache;
	const bool adding = set->call->request.command == PROTOCOL_DEVICE_ADD;

	if (devices->count + (adding ? cache->count : 0) == 0 ||
	    devices->count + cache->count > MAX_MEMBERS)
		return error_set(
			&set->call->error, -EINVAL,
			"a pool has at least one device besides its cache, and %d at most in all",
			MAX_MEMBERS);
	for (uint32_t i = 0; i < cache->count; i++)
		set->items[set->count++] =
			(struct candidate){ .path = cache->names[i], .cache = true };
	for (uint32_t i = 0; i < devices->count; i++)
		set->items[set->count++].path = devices->names[i];
	return 0;
}

/* A pool on the daemon's own volume could not start before that volume, nor it before the pool. */
static int refuse_own_volume(const char *path, struct error *error)
{
	struct export_attachment attachment;

	for (uint32_t i = 0; export_attachment_at(i, &attachment); i++)
		if (*attachment.device && discovery_same_device(path, attachment.device))
			return error_set(error, -EDEADLK,
					 "%s is the volume %s; a pool cannot rest on a volume",
					 path, attachment.name);
	return 0;
}

static int check_paths(struct candidates *set)
{
	for (uint32_t i = 0; i < set->count; i++) {
		const char *const path = set->items[i].path;

		if (*path != '/')
			return error_set(&set->call->error, -EINVAL, "'%s' is not a full path",
					 path);
		for (uint32_t j = 0; j < i; j++)
			if (discovery_same_device(set->items[j].path, path))
				return error_set(
					&set->call->error, -EINVAL,
					"%s and %s are the same device; give each device once",
					set->items[j].path, path);
		if (refuse_own_volume(path, &set->call->error))
			return set->call->error.code;
	}
	return 0;
}

/* Each comparison waits, and the pool may go meanwhile. */
static bool is_in_pool(const char *path, const char *pool)
{
	const struct known_pool *known;
	char member[PATH_MAX];

	for (uint32_t i = 0;
	     (known = registry_lookup(pool)) && known->pool && i < known->member_count; i++) {
		snprintf(member, sizeof(member), "%s", known->members[i].path ?: "");
		if (*member && discovery_same_device(member, path))
			return true;
	}
	return false;
}

static int explain_busy(const char *path, struct error *error)
{
	char pool[NAME_BYTES] = "";

	for (const struct known_pool *known; (known = registry_after(pool));) {
		memcpy(pool, known->name, NAME_BYTES);
		if (is_in_pool(path, pool))
			return error_set(
				error, -EBUSY,
				"%s is in use by pool %s; choose another device, or if it has failed there and is sound again, run 'shale device online %s %s'",
				path, pool, pool, path);
	}
	return -EBUSY;
}

static int open_devices(struct candidates *set)
{
	const enum device_access access =
		set->call->request.dry_run ? DEVICE_READ_ONLY : DEVICE_READ_WRITE;

	for (uint32_t i = 0; i < set->count; i++) {
		const char *const path = set->items[i].path;
		struct device *device;
		const int result = device_open(path, access, &device, &set->call->error);

		if (result)
			return result == -EBUSY ? explain_busy(path, &set->call->error) : result;
		set->devices[i] = device;
	}
	return 0;
}

static bool has_capacity_device(const struct candidates *set)
{
	for (uint32_t i = 0; i < set->count; i++)
		if (!set->items[i].cache && set->devices[i]->geometry.kind != DEVICE_CACHE)
			return true;
	return false;
}

/* Beside real capacity, a cache image without --cache is a slip, and would become a group of its
 * own. */
static int assign_kinds(struct candidates *set)
{
	const enum protocol_command command = set->call->request.command;
	const bool mixed = command != PROTOCOL_POOL_CREATE || has_capacity_device(set);

	/* A replacement takes the kind of the device that it replaces. */
	if (command == PROTOCOL_DEVICE_REPLACE)
		return 0;

	for (uint32_t i = 0; i < set->count; i++) {
		const struct candidate *const candidate = &set->items[i];
		struct device_geometry *const geometry = &set->devices[i]->geometry;

		if (candidate->cache && !geometry->software_zones)
			return error_set(
				&set->call->error, -EINVAL,
				"%s is zoned (%s), and a cache must be a conventional device; give it without --cache",
				candidate->path, device_kind_name(geometry->kind));
		if (candidate->cache) {
			geometry->kind = DEVICE_CACHE;
		} else if (geometry->kind == DEVICE_CACHE && mixed) {
			return error_set(&set->call->error, -EINVAL,
					 "%s is a cache image; put --cache before it",
					 candidate->path);
		} else if (geometry->kind == DEVICE_CACHE) {
			geometry->kind = DEVICE_QLC;
			call_note(set->call, "%s is a cache image, and serves here as qlc",
				  candidate->path);
		}
	}
	return 0;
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

static int refuse_absentee(struct candidates *set, const struct candidate *candidate)
{
	const struct known_pool *const known = registry_lookup_uuid(&candidate->identity.pool);

	if (!known || !known->pool || !registry_member_path(known, &candidate->identity.device))
		return 0;
	return error_set(
		&set->call->error, -EEXIST,
		"%s holds the pool %s, which is waiting for it; bring it back with 'shale device online %s %s', or erase it with --force",
		candidate->path, known->name, known->name, candidate->path);
}

static int check_contents(struct candidates *set)
{
	char phrase[400];

	for (uint32_t i = 0; i < set->count; i++) {
		struct candidate *const candidate = &set->items[i];
		const int found = find_contents(candidate, set->devices[i], phrase, sizeof(phrase));

		if (found < 0)
			return error_set(&set->call->error, found, "cannot examine %s: %s",
					 candidate->path, strerror(-found));
		if (candidate->labelled && !set->call->request.force &&
		    refuse_absentee(set, candidate))
			return -EEXIST;
		if (found && !set->call->request.force)
			return error_set(
				&set->call->error, -EEXIST,
				"%s holds %s; if that is no longer needed, erase it with --force",
				candidate->path, phrase);
		candidate->used = found;
		if (found)
			call_note(set->call, "%s holds %s, which --force erases", candidate->path,
				  phrase);
	}
	return 0;
}

/* Not even --force erases a pool that another host is running. */
static int check_unused(struct candidates *set)
{
	const struct pool_settings settings = { .host = daemon_machine(),
						.announce = call_announce,
						.announce_context = set->call };
	struct device *labelled[MAX_MEMBERS];
	uint32_t count = 0;

	for (uint32_t i = 0; i < set->count; i++)
		if (set->items[i].labelled)
			labelled[count++] = set->devices[i];
	return pool_check_unused(labelled, count, &settings, &set->call->error);
}

int candidates_accept(struct candidates *set)
{
	static int (*const steps[])(struct candidates *) = { gather,	     check_paths,
							     open_devices,   assign_kinds,
							     check_contents, check_unused };
	int result = 0;

	for (size_t step = 0; step < ARRAY_COUNT(steps) && !result; step++)
		result = steps[step](set);
	if (result)
		call_drop_notes(set->call);
	return result;
}

int candidates_wipe(struct candidates *set)
{
	int result = 0;

	for (uint32_t i = 0; i < set->count && !result; i++)
		if (set->items[i].used)
			result = device_wipe(set->devices[i], &set->call->error);
	return result;
}

void candidates_finish(struct candidates *set, bool taken)
{
	for (uint32_t i = 0; i < set->count && !taken; i++)
		device_close(set->devices[i]);
	for (uint32_t i = 0; i < set->count && taken; i++)
		udev_announce_drive(set->items[i].path);
}
