#include "daemon/reports/problems.h"

#include <inttypes.h>
#include <limits.h>
#include <stdio.h>
#include <string.h>

#include "util/text.h"
#include "util/units.h"

#define LONG_LAG_SECONDS (UINT64_C(25) * 60 * 60)
#define NEARLY_FULL_PERCENT 90
#define LATE_SNAPSHOT_SECONDS 300

/* In `action`, the word POOL stands for the pool's name. */
static void add_problem(json_object *report, const char *cause, const char *effect,
			const char *action)
{
	json_object *const problem = document_add_object(document_get(report, "problems"), NULL);
	const char *const blank = strstr(action, "POOL");
	char text[PATH_MAX + 400];

	if (blank) {
		snprintf(text, sizeof(text), "%.*s%s%s", (int)(blank - action), action,
			 document_text(report, "name"), blank + strlen("POOL"));
		action = text;
	}
	document_add_text(problem, "cause", cause);
	document_add_text(problem, "effect", effect);
	document_add_text(problem, "action", action);
}

static void add_image_problem(json_object *report, json_object *device)
{
	const char *const path = document_text(device, "path");
	const char *const defect = document_text(device, "defect");
	char cause[PATH_MAX + 32], action[PATH_MAX + 128];

	snprintf(cause, sizeof(cause), "the file %s was %s", path, defect);
	snprintf(action, sizeof(action),
		 "do not stop the pool or the daemon; run 'shale device replace POOL %s NEW' now",
		 path);
	if (strcmp(defect, "moved") == 0)
		add_problem(
			report, cause, "the next start will not find it",
			"move it back, or name it when you next run 'shale pool start POOL DEV...'");
	else
		add_problem(report, cause,
			    strcmp(defect, "emptied") == 0
				    ? "what it held has that much less redundancy"
				    : "what is left of it can be read only until the pool stops",
			    action);
}

static void add_device_problem(json_object *report, json_object *device)
{
	const char *const name =
		document_text(device, document_get(device, "path") ? "path" : "uuid");
	const char *const state = document_text(device, "state");
	const bool missing = strcmp(state, "missing") == 0;
	char cause[PATH_MAX + 32], action[2 * PATH_MAX + 256], revival[PATH_MAX + 128];

	snprintf(cause, sizeof(cause), "device %s is %s", name, state);
	snprintf(revival, sizeof(revival),
		 "; if it is sound again, 'shale device online %s %s' takes it back",
		 document_text(report, "name"), name);
	snprintf(
		action, sizeof(action),
		"%srun 'shale device replace POOL %s NEW', or 'shale pool rebuild %s' to do without it%s",
		missing ? "connect it again, or " : "", name, document_text(report, "name"),
		missing ? "" : revival);
	if (document_get(device, "defect") && text_has_word("online missing failed", state)) {
		add_image_problem(report, device);
		if (strcmp(document_text(device, "defect"), "moved") != 0)
			return;
	}
	if (text_has_word("missing failed", state))
		add_problem(report, cause, "what it held has that much less redundancy", action);
	else if (text_has_word("leaving abandoned", state))
		add_problem(report, cause, "its data is going to the other devices",
			    "nothing; an event tells when that is done");
}

static void add_growth_problem(json_object *report, json_object *device)
{
	const char *const path = document_text(device, "path");
	char cause[PATH_MAX + 32], action[PATH_MAX + 32];

	if (!document_number(device, "growth"))
		return;
	snprintf(cause, sizeof(cause), "device %s has grown by %s", path,
		 units_format_size(document_number(device, "growth")).text);
	snprintf(action, sizeof(action), "run 'shale device grow POOL %s'", path);
	add_problem(report, cause, "the new room is not in use", action);
}

/* By what is free, since reservations take room too. */
static void add_space_problem(json_object *report, const struct pool_group_status *group)
{
	char cause[NAME_BYTES + 32];

	snprintf(cause, sizeof(cause), "group %s is %sfull", group->name,
		 group->full ? "" : "nearly ");
	if (group->full ||
	    group->free_bytes < group->size_bytes / 100 * (100 - NEARLY_FULL_PERCENT))
		add_problem(
			report, cause,
			group->full ? "new data is refused; overwrites, trims and reads go on"
				    : "writes slow down, and new data is refused once it is full",
			"trim the filesystems with fstrim, remove a volume or a snapshot, or add a device");
}

/* Names the first volume of a list that is sorted by volume. */
static void name_volumes(json_object *rows, char *text, size_t bytes)
{
	const char *const first = document_text(document_at(rows, 0), "volume");
	const size_t count = document_length(rows);

	if (!count)
		snprintf(text, bytes, "the pool has");
	else if (strcmp(first, document_text(document_at(rows, count - 1), "volume")) == 0)
		snprintf(text, bytes, "%s has", first);
	else
		snprintf(text, bytes, "%s and others have", first);
}

static void add_key_problem(json_object *report, json_object *range)
{
	const char *const name = document_text(range, "volume");
	char cause[2 * FULL_NAME_BYTES + 64], action[2 * FULL_NAME_BYTES + 128];

	snprintf(cause, sizeof(cause), "%s seems to be encrypted, and its key is lost", name);
	snprintf(
		action, sizeof(action),
		"remove it; or if it never was encrypted, run 'shale volume unlock POOL%s --as-plain'",
		strchr(name, '/'));
	add_problem(report, cause, "it stays locked", action);
}

static void add_loss_problems(json_object *report)
{
	char names[2 * FULL_NAME_BYTES], cause[sizeof(names) + 64];

	name_volumes(document_get(report, "lost"), names, sizeof(names));
	snprintf(cause, sizeof(cause), "%s lost data%s", names,
		 document_flag(report, "lost_partial") ? ", and not all of it is listed exactly"
						       : "");
	if (document_flag(report, "data_lost"))
		add_problem(
			report, cause, "reads of the lost ranges give errors",
			"write them again from a backup, trim them, or remove what holds them; 'shale pool scrub POOL' looks for more");
	document_for_each(range, document_get(report, "lost"))
		if (document_flag(range, "key_lost"))
			add_key_problem(report, range);
	name_volumes(document_get(report, "in_doubt"), names, sizeof(names));
	snprintf(cause, sizeof(cause), "%s perhaps lost writes, in a salvage or a recovery", names);
	if (document_length(document_get(report, "in_doubt")))
		add_problem(
			report, cause, "older data may show in their place, with no error",
			"check the filesystems or restore them, then run 'shale pool clear POOL'");
}

static bool has_lost_its_cache(const struct pool_status *status)
{
	uint32_t caches = 0, absent = 0;

	for (const struct pool_device_status *device = status->devices;
	     device < status->devices + status->device_count; device++) {
		caches += device->kind == DEVICE_CACHE;
		absent += device->kind == DEVICE_CACHE &&
			  !text_has_word("online leaving", device->state);
	}
	return caches && absent == caches;
}

static void add_state_problem(json_object *report, const struct known_pool *known,
			      const struct pool_status *status)
{
	if (status->state == POOL_READ_ONLY && known->read_only)
		add_problem(report, "the pool was started with --read-only", "writes are refused",
			    "stop it, then run 'shale pool start POOL'");
	else if (status->displaced)
		add_problem(report, status->cause,
			    "writes are refused, and reads may give old data or errors",
			    "detach its volumes here, and run 'shale pool stop POOL --forget'");
	else if (status->cause)
		add_problem(
			report, status->cause,
			status->state == POOL_FAILED ? "some or all data cannot be read"
						     : "writes are refused",
			has_lost_its_cache(status)
				? "reconnect a cache device, then stop the pool and run 'shale pool start POOL'; if they are all lost, stop it and run 'shale pool salvage' on the other devices"
				: "reconnect any missing device, then stop the pool and run 'shale pool start POOL'");
}

static void add_cache_problem(json_object *report, uint32_t caches_lacking)
{
	char action[96];

	snprintf(action, sizeof(action), "add %u with 'shale device add POOL --cache DEV...'",
		 caches_lacking);
	if (caches_lacking)
		add_problem(report, "the pool has too few cache devices for its parity",
			    "every fsync waits for a slower device", action);
}

static void add_replication_problem(json_object *report, json_object *row)
{
	const char *const volume = document_text(row, "volume");
	const char *const destination = document_text(row, "destination");
	const bool failed = document_get(row, "error");
	char cause[1536], action[768];

	snprintf(cause, sizeof(cause), "the replication of %s to %s %s%s", volume, destination,
		 failed ? "has failed: " : "is over a day behind", document_text(row, "error"));
	snprintf(
		action, sizeof(action),
		"run 'shale volume replicate POOL/%s %s'; with --forget, if it is no longer wanted",
		volume, destination);
	if (failed || document_number(row, "lag") > LONG_LAG_SECONDS)
		add_problem(report, cause, "the copy there is falling out of date", action);
}

static void add_retention_problem(json_object *report, const struct known_pool *known)
{
	static const char effect[] = "what is written meanwhile is in no snapshot";
	const uint64_t failures = document_number(report, "snapshot_failures");
	const uint64_t lag_seconds = document_number(report, "snapshot_lag");
	char cause[sizeof(struct error) + 64];

	if (failures) {
		snprintf(cause, sizeof(cause),
			 "the automatic snapshots of %" PRIu64 " volume%s fail: %s", failures,
			 failures == 1 ? "" : "s", known->retention.cause.text);
		add_problem(report, cause, effect, "mend that; they are tried again by themselves");
	} else if (lag_seconds > LATE_SNAPSHOT_SECONDS) {
		snprintf(cause, sizeof(cause), "automatic snapshots are up to %s late",
			 units_format_time(lag_seconds * SECOND_NS).text);
		add_problem(
			report, cause, effect,
			"see that the pool can be written; 'shale volume list POOL -o name,snapshot_lag' shows whose they are");
	}
}

void problems_add_running(json_object *report, const struct known_pool *known,
			  const struct pool_status *status)
{
	document_add_array(report, "problems");
	add_state_problem(report, known, status);
	document_for_each(device, document_get(report, "devices"))
		add_device_problem(report, device);
	if (status->state == POOL_DEGRADED &&
	    !json_object_array_length(document_get(report, "problems")))
		add_problem(report, "a group has too few devices for its volumes' parity",
			    "their data has less redundancy than was asked for",
			    "run 'shale device add POOL DEV'");
	add_loss_problems(report);
	if (status->cache_copies_unsafe)
		add_problem(
			report, "--cache-copies keeps fewer copies than the parity asks for",
			"recent writes can be lost with a cache device",
			"run 'shale pool set POOL --cache-copies 0'; 'shale pool drain' protects all that is written so far");
	document_for_each(row, document_get(report, "replications"))
		add_replication_problem(report, row);
	add_cache_problem(report, status->caches_lacking);
	add_retention_problem(report, known);
	document_for_each(device, document_get(report, "devices"))
		add_growth_problem(report, device);
	for (uint32_t i = 0; i < status->group_count; i++)
		add_space_problem(report, &status->groups[i]);
}

void problems_add_idle(json_object *report, const struct known_pool *known)
{
	static const char *const actions[] = {
		[KNOWN_STOPPED] = "run 'shale pool start POOL'",
		[KNOWN_WAITING] =
			"wait, or start it now, degraded if need be, with 'shale pool start POOL'",
		[KNOWN_FAILED] = "mend that, then run 'shale pool start POOL'",
	};

	document_add_array(report, "problems");
	add_problem(report,
		    known->phase == KNOWN_STOPPED ? "the pool is stopped" : known->cause.text,
		    "its volumes cannot be used", actions[known->phase]);
	if (known->start_failure.code &&
	    (known->phase != KNOWN_FAILED ||
	     strcmp(known->start_failure.text, known->cause.text) != 0))
		add_problem(report, known->start_failure.text, "the last start failed",
			    actions[KNOWN_FAILED]);
}
