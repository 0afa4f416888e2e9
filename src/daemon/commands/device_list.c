/* device.list: pools' members and, without SHALE_ROOT, every other drive, with their health. */
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "daemon/commands/commands.h"
#include "daemon/core/daemon.h"
#include "daemon/pools/discovery.h"
#include "daemon/reports/pool_reports.h"
#include "device/scan.h"

/* The machine's drives, and their labels. */
struct survey {
	struct drive_summary *drives;
	uint32_t count;
	struct discovery discovery;
};

static const char *health_word(const struct drive_health *health)
{
	return health->failing ? "failing" : health->hot ? "hot" : health->cold ? "cold" : "good";
}

static void add_identity(json_object *row, const struct drive_identity *identity)
{
	document_add_text(row, "model", identity->model);
	document_add_text(row, "serial", identity->serial);
	document_add_text(row, "wwid", identity->wwid);
}

static void add_health(json_object *row, const struct drive_health *health)
{
	static const char *const keys[] = { "health", "wear_percent", "spare_percent",
					    "media_errors", "temperature_celsius" };

	for (size_t i = 0; i < ARRAY_COUNT(keys); i++)
		document_add(row, keys[i], NULL);
	if (!health->known)
		return;
	document_add_text(row, "health", health_word(health));
	document_add_number(row, "wear_percent", health->wear_percent);
	document_add_number(row, "spare_percent", health->spare_percent);
	document_add_number(row, "media_errors", health->media_errors);
	document_add(row, "temperature_celsius", json_object_new_int(health->temperature_celsius));
}

static bool is_present(json_object *row)
{
	return document_get(row, "path") && strcmp(document_text(row, "state"), "missing") != 0;
}

static void complete_members(json_object *rows)
{
	document_for_each(row, rows) {
		struct drive_health health = { 0 };
		struct drive_identity identity = { 0 };

		if (is_present(row)) {
			scan_read_health(document_text(row, "path"), &health);
			scan_read_identity(document_text(row, "path"), &identity);
		}
		add_identity(row, &identity);
		document_add_flag(row, "free", false);
		add_health(row, &health);
	}
}

/* By UUID, since a remembered path may lead to another drive by now. */
static json_object *find_member(json_object *rows, const struct sighting *seen)
{
	const struct uuid_text uuid = document_format_uuid(&seen->identity.device);

	document_for_each(row, seen->error.code ? NULL : rows) {
		if (strcmp(document_text(row, "uuid"), uuid.text) == 0 && is_present(row) &&
		    discovery_same_device(document_text(row, "path"), seen->path))
			return row;
	}
	return NULL;
}

static json_object *add_row(json_object *rows, const struct drive_summary *drive,
			    const struct pool_identity *label, const char *state, const char *use)
{
	json_object *const row = document_add_object(rows, NULL);

	document_add_text(row, "path", drive->path);
	document_add_text(row, "uuid", label ? document_format_uuid(&label->device).text : NULL);
	document_add_text(row, "pool", label ? label->name : NULL);
	document_add_text(row, "pool_uuid", label ? document_format_uuid(&label->pool).text : NULL);
	document_add_text(row, "state", state);
	document_add_flag(row, "free", strcmp(state, "free") == 0);
	document_add_text(row, "use", use);
	add_health(row, &drive->health);
	return row;
}

/* Of a blank drive, as pool.create would. */
static int check_usable(const struct drive_summary *drive, struct error *error)
{
	if (drive->read_only)
		return error_set(error, -EROFS, "%s is read-only; see 'blockdev --setrw'",
				 drive->path);
	return pool_check_device(
		&(struct device){ .path = drive->path, .geometry = drive->geometry }, error);
}

static json_object *add_stranger(json_object *rows, struct drive_summary *drive,
				 const struct sighting *seen)
{
	struct error obstacle;

	if (seen && seen->error.code && seen->error.code != -ENODATA)
		return add_row(rows, drive, NULL, "in-use", seen->error.text);
	scan_examine(drive);
	if (seen && !seen->error.code)
		return add_row(rows, drive, &seen->identity, "stopped", NULL);
	if (!drive->free)
		return add_row(rows, drive, NULL, "in-use", drive->use);
	if (check_usable(drive, &obstacle))
		return add_row(rows, drive, NULL, "unusable", obstacle.text);
	return add_row(rows, drive, NULL, "free", NULL);
}

static void add_shape(json_object *row, const struct drive_summary *drive)
{
	if (!document_get(row, "kind")) {
		document_add_text(row, "kind", device_kind_name(drive->kind));
		document_add_number(row, "size", drive->size_bytes);
	}
	add_identity(row, &drive->identity);
	document_add_number(row, "sector_size", drive->sector_bytes);
	if (drive->zone_size_bytes)
		document_add_number(row, "zone_size", drive->zone_size_bytes);
	if (drive->geometry.zone_count)
		document_add_number(row, "write_unit",
				    drive->geometry.write_unit_blocks * BLOCK_BYTES);
	if (drive->geometry.zone_count && !drive->geometry.software_zones) {
		document_add_number(row, "zone_capacity",
				    drive->geometry.zone_capacity_blocks * BLOCK_BYTES);
		document_add_number(row, "max_active", drive->geometry.max_active);
	}
}

/* Which of a disk's paths has the most to tell: its map, one that is in use, one that answers. */
static uint32_t rank_path(const struct survey *survey, const struct drive_summary *drive)
{
	const struct sighting *const seen = discovery_find_path(&survey->discovery, drive->path);

	if (drive->identity.through_map)
		return 3;
	return drive->claimed ? 2 : seen && (!seen->error.code || seen->error.code == -ENODATA);
}

static bool stands_for_its_disk(const struct survey *survey, const struct drive_summary *drive)
{
	for (const struct drive_summary *other = survey->drives;
	     other < survey->drives + survey->count; other++)
		if (identity_equal(&drive->identity, &other->identity) &&
		    rank_path(survey, other) + (other < drive) > rank_path(survey, drive))
			return false;
	return true;
}

static void add_paths(json_object *row, const struct survey *survey,
		      const struct drive_summary *drive)
{
	char paths[1024] = "";
	size_t used = 0;
	uint32_t count = 0;

	for (const struct drive_summary *other = survey->drives;
	     other < survey->drives + survey->count; other++)
		if (identity_equal(&drive->identity, &other->identity) &&
		    !other->identity.through_map && used < sizeof(paths))
			used += snprintf(paths + used, sizeof(paths) - used, "%s%s",
					 count++ ? "," : "", other->path);
	if (count > 1 || drive->identity.through_map)
		document_add_text(row, "paths", paths);
}

static void add_drive(json_object *rows, const struct survey *survey, struct drive_summary *drive)
{
	const struct sighting *const seen = discovery_find_path(&survey->discovery, drive->path);
	json_object *row = seen ? find_member(rows, seen) : NULL;

	if (!row)
		row = add_stranger(rows, drive, seen);
	add_shape(row, drive);
	add_paths(row, survey, drive);
}

static void add_hidden_drives(json_object *rows)
{
	struct drive_summary *drives;
	uint32_t count;

	scan_list_hidden(&drives, &count);
	for (uint32_t i = 0; i < count; i++)
		add_shape(add_row(rows, &drives[i], NULL, "unusable", drives[i].use), &drives[i]);
	free(drives);
}

static int add_drives(json_object *rows, struct error *error)
{
	struct survey survey;
	const int result = scan_list(&survey.drives, &survey.count, error);

	if (result)
		return result;
	discovery_init(&survey.discovery);
	for (uint32_t i = 0; i < survey.count; i++)
		if (!survey.drives[i].claimed)
			discovery_add(&survey.discovery, survey.drives[i].path);
	discovery_finish(&survey.discovery);
	for (uint32_t i = 0; i < survey.count; i++)
		if (stands_for_its_disk(&survey, &survey.drives[i]))
			add_drive(rows, &survey, &survey.drives[i]);
	discovery_free(&survey.discovery);
	free(survey.drives);
	add_hidden_drives(rows);
	return 0;
}

/* The members are copied out first, because the pools may change while the drives are asked. */
int command_device_list(struct call *call)
{
	struct known_pool *only = NULL;

	if (call->request.pool && registry_find(call->request.pool, &only, &call->error))
		return call->error.code;
	call->result = json_object_new_array();
	for (struct known_pool *known = registry_next(NULL); known; known = registry_next(known))
		if (!only || known == only)
			pool_reports_add_devices(call->result, known);
	complete_members(call->result);
	if (call->request.pool || daemon_paths()->rooted)
		return 0;
	return add_drives(call->result, &call->error);
}
