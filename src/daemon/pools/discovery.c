#include "daemon/pools/discovery.h"

#include <stdlib.h>
#include <string.h>

#include "daemon/core/daemon.h"
#include "daemon/pools/registry.h"
#include "daemon/protocol/document.h"
#include "device/open.h"
#include "device/scan.h"
#include "runtime/loop.h"
#include "runtime/platform.h"
#include "runtime/wait.h"

#define PATIENCE_NS (20 * SECOND_NS) /* enough for a disk to spin up */

/* Sightings that outlasted their discovery. Their devices are not asked again meanwhile. */
static struct discovery hung = { .sightings = { &hung.sightings, &hung.sightings } };

static uint32_t looking;
static struct condition look_ended = { { &look_ended.waiters, &look_ended.waiters } };
static struct turn alone = { .waiters = { &alone.waiters, &alone.waiters } };

void discovery_init(struct discovery *discovery)
{
	list_init(&discovery->sightings);
	discovery->pending = 0;
	discovery->shortage.code = 0;
}

void discovery_free(struct discovery *discovery)
{
	for (struct list *link; (link = list_pop(&discovery->sightings));) {
		struct sighting *const sighting = CONTAINER_OF(link, struct sighting, link);

		sighting->discovery = NULL;
		if (sighting->pending)
			list_append(&hung.sightings, link);
		else
			platform_free(sighting);
	}
}

struct sighting *discovery_next(const struct discovery *discovery, const struct sighting *sighting)
{
	struct list *const link = sighting ? sighting->link.next : discovery->sightings.next;

	return link == &discovery->sightings ? NULL : CONTAINER_OF(link, struct sighting, link);
}

const struct sighting *discovery_find_path(const struct discovery *discovery, const char *path)
{
	const struct sighting *sighting = NULL;

	while ((sighting = discovery_next(discovery, sighting)) &&
	       strcmp(sighting->path, path) != 0)
		continue;
	return sighting;
}

const struct sighting *discovery_find_device(const struct discovery *discovery,
					     const struct uuid *device)
{
	for (const struct sighting *seen = NULL; (seen = discovery_next(discovery, seen));)
		if (!seen->error.code && uuid_equal(&seen->identity.device, device))
			return seen;
	return NULL;
}

static int read_label(struct sighting *sighting, struct error *error)
{
	struct device *device;
	int result;

	looking++;
	result = device_open(sighting->path, DEVICE_PEEK, &device, error);
	if (!result) {
		result = pool_identify(device, &sighting->identity, error);
		device_close(device);
	}
	looking--;
	condition_broadcast(&look_ended);
	return result;
}

/* The other looks may be what has used the descriptors up, so each tries once more by itself. */
static int read_label_alone(struct sighting *sighting, struct error *error)
{
	const uint64_t deadline_ns = platform_now_ns() + SECOND_NS;

	turn_take(&alone);
	for (uint64_t now_ns; looking && (now_ns = platform_now_ns()) < deadline_ns;)
		condition_wait_for(&look_ended, deadline_ns - now_ns);

	const int result = read_label(sighting, error);

	turn_release(&alone);
	return result;
}

static void look(void *argument)
{
	struct sighting *const sighting = argument;
	struct error error = { 0 };
	int result = read_label(sighting, &error);

	if (device_is_shortage(result))
		result = read_label_alone(sighting, &error);
	if (device_is_shortage(result) && sighting->discovery)
		sighting->discovery->shortage = error;
	sighting->awaits_map = !result && scan_is_for_multipath(sighting->path);
	sighting->error = error;
	sighting->error.code = result;
	sighting->pending = false;
	if (!sighting->discovery) {
		list_remove(&sighting->link);
		platform_free(sighting);
	} else if (--sighting->discovery->pending == 0) {
		daemon_announce();
	}
}

void discovery_add(struct discovery *discovery, const char *path)
{
	if (discovery_find_path(discovery, path))
		return;

	const size_t path_bytes = strlen(path) + 1;
	struct sighting *const sighting = wait_allocate(sizeof(*sighting) + path_bytes);

	memcpy(sighting->path, path, path_bytes);
	sighting->discovery = discovery;
	error_set(&sighting->error, -ETIMEDOUT, "%s does not answer; check the drive", path);
	list_append(&discovery->sightings, &sighting->link);
	if (discovery_find_path(&hung, path))
		return;
	sighting->pending = true;
	discovery->pending++;
	wait_spawn(look, sighting);
}

void discovery_add_everything(struct discovery *discovery)
{
	struct drive_summary *drives;
	struct error error;
	uint32_t count;

	for (struct known_pool *known = registry_next(NULL); known; known = registry_next(known))
		for (uint32_t i = 0; i < known->member_count; i++)
			if (known->members[i].path)
				discovery_add(discovery, known->members[i].path);
	if (daemon_paths()->rooted)
		return;
	if (scan_list(&drives, &count, &error)) {
		if (device_is_shortage(error.code))
			discovery->shortage = error;
		else
			log_warning("%s", error.text);
		return;
	}
	for (uint32_t i = 0; i < count; i++)
		if (!drives[i].claimed)
			discovery_add(discovery, drives[i].path);
	free(drives);
}

void discovery_finish(struct discovery *discovery)
{
	const uint64_t deadline_ns = platform_now_ns() + PATIENCE_NS;

	for (uint64_t now_ns; discovery->pending && (now_ns = platform_now_ns()) < deadline_ns;)
		daemon_wait(deadline_ns - now_ns);
}

static bool belongs(const struct sighting *sighting, const struct uuid *pool)
{
	return !sighting->error.code && uuid_equal(&sighting->identity.pool, pool);
}

uint32_t discovery_count(const struct discovery *discovery, const struct uuid *pool)
{
	uint32_t count = 0;

	for (const struct sighting *seen = NULL; (seen = discovery_next(discovery, seen));)
		count += belongs(seen, pool);
	return count;
}

static int blame_shortage(const struct discovery *discovery, struct error *error)
{
	return error_set(error, discovery->shortage.code, "%s", discovery->shortage.text);
}

int discovery_find_pool(const struct discovery *discovery, const char *name, struct uuid *pool,
			struct error *error)
{
	const bool by_uuid = document_parse_uuid(name, pool);
	const struct sighting *first = NULL, *other = NULL;

	for (const struct sighting *seen = NULL; (seen = discovery_next(discovery, seen));) {
		if (!seen->error.code)
			other = seen;
		if (seen->error.code ||
		    (strcmp(seen->identity.name, name) != 0 && !(by_uuid && belongs(seen, pool))))
			continue;
		if (!first)
			first = seen;
		if (!belongs(seen, &first->identity.pool))
			return error_set(
				error, -ENOTUNIQ,
				"two pools are named %s: %s on %s, and %s on %s; start one by its UUID, or give only its devices",
				name, document_format_uuid(&first->identity.pool).text, first->path,
				document_format_uuid(&seen->identity.pool).text, seen->path);
	}
	if (!first && discovery->shortage.code)
		return blame_shortage(discovery, error);
	if (!first && other)
		return error_set(
			error, -ENOENT,
			"no device of a pool '%.100s' was found, though %s belongs to pool %s; check the name, or give the devices",
			name, other->path, other->identity.name);
	if (!first)
		return error_set(
			error, -ENOENT,
			"no device of a pool '%.100s' was found; name them, as in 'shale pool start POOL DEV...'",
			name);
	*pool = first->identity.pool;
	return 0;
}

static int compare_paths(void *argument)
{
	const char *const *const paths = argument;

	return device_paths_overlap(paths[0], paths[1]);
}

bool discovery_same_device(const char *a, const char *b)
{
	const char *paths[] = { a, b };

	return loop_offload(compare_paths, paths) > 0;
}

static const struct sighting *find_member(const struct roster *roster, const struct uuid *device)
{
	for (uint32_t i = 0; i < roster->count; i++)
		if (uuid_equal(&roster->devices[i]->identity.device, device))
			return roster->devices[i];
	return NULL;
}

static int enrol(struct roster *roster, const struct sighting *seen, struct error *error)
{
	const struct sighting *const twin = find_member(roster, &seen->identity.device);

	if (twin && discovery_same_device(twin->path, seen->path))
		return 0;
	if (twin)
		return error_set(
			error, -ENOTUNIQ,
			"%s and %s both claim to be device %s, so one is a copy; take the copy away, or name the real devices with 'shale pool start %s DEV...'",
			twin->path, seen->path, document_format_uuid(&seen->identity.device).text,
			seen->identity.name);
	if (roster->count == MAX_MEMBERS)
		return error_set(
			error, -E2BIG,
			"more than %d devices claim pool %s; name its members with 'shale pool start %s DEV...'",
			MAX_MEMBERS, seen->identity.name, seen->identity.name);
	roster->devices[roster->count++] = seen;
	if (!roster->newest || seen->identity.generation > roster->newest->generation)
		roster->newest = &seen->identity;
	return 0;
}

int discovery_roster(const struct discovery *discovery, const struct uuid *pool,
		     struct roster *roster, struct error *error)
{
	*roster = (struct roster){ 0 };
	if (discovery->shortage.code)
		return blame_shortage(discovery, error);
	for (const struct sighting *seen = NULL; (seen = discovery_next(discovery, seen));) {
		const int result = belongs(seen, pool) ? enrol(roster, seen, error) : 0;

		if (result)
			return result;
	}
	if (!roster->newest) {
		error_set(
			error, -ENODEV,
			"none of the pool's devices was found; connect them, or name them with 'shale pool start POOL DEV...'");
		return -ENODEV;
	}
	for (uint32_t i = 0; i < roster->newest->member_count; i++) {
		const struct sighting *const seen =
			find_member(roster, &roster->newest->members[i]);

		roster->missing += !seen || seen->awaits_map;
	}
	return 0;
}
