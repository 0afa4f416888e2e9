/* device.list: pools' members and, without SHALE_ROOT, every other drive, with their health. */
#include <stdlib.h>
#include <string.h>

#include "daemon/commands.h"
#include "daemon/daemon.h"
#include "daemon/pool_reports.h"
#include "daemon/survey.h"
#include "device/scan.h"

static void add_health(json_object *row, const struct drive_health *health)
{
	static const char *const keys[] = { "health", "wear_percent", "spare_percent",
					    "media_errors", "temperature_celsius" };

	for (size_t i = 0; i < ARRAY_COUNT(keys); i++)
		document_add(row, keys[i], NULL);
	if (!health->known)
		return;
	document_add_text(row, "health", health->failing ? "failing" : "good");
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

		if (is_present(row))
			scan_read_health(document_text(row, "path"), &health);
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
		    survey_same_device(document_text(row, "path"), seen->path))
			return row;
	}
	return NULL;
}

static json_object *add_stranger(json_object *rows, struct drive_summary *drive,
				 const struct sighting *seen)
{
	json_object *const row = document_add_object(rows, NULL);
	const bool labelled = seen && !seen->error.code;
	const bool unlabelled = !seen || seen->error.code == -ENODATA;

	if (labelled || unlabelled)
		scan_examine(drive);
	document_add_text(row, "path", drive->path);
	document_add_text(row, "uuid",
			  labelled ? document_format_uuid(&seen->identity.device).text : NULL);
	document_add_text(row, "pool", labelled ? seen->identity.name : NULL);
	document_add_text(row, "pool_uuid",
			  labelled ? document_format_uuid(&seen->identity.pool).text : NULL);
	document_add_text(row, "state",
			  labelled		      ? "stopped"
			  : unlabelled && drive->free ? "free"
						      : "in-use");
	document_add_flag(row, "free", unlabelled && drive->free);
	document_add_text(row, "use",
			  labelled		      ? NULL
			  : unlabelled || *drive->use ? drive->use
						      : seen->error.text);
	add_health(row, &drive->health);
	return row;
}

static void add_drive(json_object *rows, struct drive_summary *drive, const struct survey *survey)
{
	const struct sighting *const seen = survey_find_path(survey, drive->path);
	json_object *row = seen ? find_member(rows, seen) : NULL;

	if (!row)
		row = add_stranger(rows, drive, seen);
	if (!document_get(row, "kind")) {
		document_add_text(row, "kind", device_kind_name(drive->kind));
		document_add_number(row, "size", drive->size_bytes);
	}
	document_add_text(row, "model", drive->model);
	document_add_text(row, "serial", drive->serial);
	document_add_number(row, "sector_size", drive->sector_bytes);
	if (drive->zone_size_bytes)
		document_add_number(row, "zone_size", drive->zone_size_bytes);
	if (drive->write_unit_bytes)
		document_add_number(row, "write_unit", drive->write_unit_bytes);
}

static int add_drives(json_object *rows, struct error *error)
{
	struct drive_summary *drives;
	struct survey survey;
	uint32_t count;
	const int result = scan_list(&drives, &count, error);

	if (result)
		return result;
	survey_init(&survey);
	for (uint32_t i = 0; i < count; i++)
		if (!drives[i].claimed)
			survey_add(&survey, drives[i].path);
	survey_finish(&survey);
	for (uint32_t i = 0; i < count; i++)
		add_drive(rows, &drives[i], &survey);
	survey_free(&survey);
	free(drives);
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
