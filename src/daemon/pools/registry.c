#include "daemon/pools/registry.h"

#include <dirent.h>
#include <stdlib.h>
#include <string.h>

#include "daemon/core/daemon.h"
#include "daemon/protocol/document.h"
#include "runtime/loop.h"
#include "runtime/platform.h"
#include "runtime/wait.h"
#include "util/files.h"
#include "util/text.h"

#define RECORD_SUFFIX ".json"
#define RECORD_MAX_BYTES MIB

struct record {
	char path[PATH_MAX];
	const char *text; /* NULL to remove it */
};

static struct list pools = { &pools, &pools };

struct known_pool *registry_next(const struct known_pool *known)
{
	struct list *const link = known ? known->link.next : pools.next;

	return link == &pools ? NULL : CONTAINER_OF(link, struct known_pool, link);
}

struct known_pool *registry_after(const char *name)
{
	struct known_pool *known = registry_next(NULL);

	while (known && strcmp(known->name, name) <= 0)
		known = registry_next(known);
	return known;
}

struct known_pool *registry_lookup(const char *name)
{
	struct uuid uuid;
	const bool by_uuid = document_parse_uuid(name, &uuid);

	for (struct known_pool *known = registry_next(NULL); known; known = registry_next(known))
		if (strcmp(known->name, name) == 0 || (by_uuid && uuid_equal(&known->uuid, &uuid)))
			return known;
	return NULL;
}

struct known_pool *registry_lookup_uuid(const struct uuid *uuid)
{
	return registry_lookup(document_format_uuid(uuid).text);
}

int registry_find(const char *name, struct known_pool **found, struct error *error)
{
	struct text_guess guess = { .typed = name };

	*found = registry_lookup(name);
	if (*found)
		return 0;
	for (struct known_pool *known = registry_next(NULL); known; known = registry_next(known))
		text_guess_consider(&guess, known->name);
	error_set(error, -ENOENT, "there is no pool '%.100s'%s; see 'shale pool list'", name,
		  text_guess_phrase(&guess));
	return -ENOENT;
}

int registry_find_running(const char *name, struct known_pool **known, struct error *error)
{
	const int result = registry_find(name, known, error);

	if (result || (*known)->phase == KNOWN_RUNNING)
		return result;
	if ((*known)->phase == KNOWN_STOPPED)
		error_set(error, -ENXIO, "pool %s is stopped; start it with 'shale pool start %s'",
			  name, name);
	else
		error_set(error, -ENXIO, "pool %s has not started; see 'shale pool status %s'",
			  name, name);
	return -ENXIO;
}

int registry_find_writable(const char *name, struct known_pool **known, struct error *error)
{
	const int result = registry_find_running(name, known, error);

	if (result || !(*known)->read_only)
		return result;
	return error_set(error, -EROFS,
			 "pool %s is running read-only; stop it, and start it without --read-only",
			 (*known)->name);
}

void registry_volume_name(const struct known_pool *known, const struct volume *volume,
			  char name[EXPORT_NAME_BYTES])
{
	char own[FULL_NAME_BYTES];

	pool_get_volume_name(volume, own);
	snprintf(name, EXPORT_NAME_BYTES, "%s/%s", known->name, own);
}

struct volume *registry_volume(const struct known_pool *known, const char *name)
{
	const size_t length = strlen(known->name);

	return known->pool && strncmp(name, known->name, length) == 0 && name[length] == '/'
		       ? pool_find_volume(known->pool, name + length + 1)
		       : NULL;
}

const char *registry_member_path(const struct known_pool *known, const struct uuid *device)
{
	for (uint32_t i = 0; i < known->member_count; i++)
		if (uuid_equal(&known->members[i].uuid, device))
			return known->members[i].path;
	return NULL;
}

struct known_pool *registry_make(const char *name)
{
	struct known_pool *const known = wait_allocate(sizeof(*known));

	text_copy(known->name, sizeof(known->name), name);
	return known;
}

static void drop_members(struct known_pool *known)
{
	while (known->member_count)
		free(known->members[--known->member_count].path);
}

void registry_free(struct known_pool *known)
{
	ASSERT(!known->pool);
	list_remove(&known->link);
	drop_members(known);
	platform_free(known);
}

void registry_exit(void)
{
	while (!list_empty(&pools))
		registry_free(CONTAINER_OF(list_pop(&pools), struct known_pool, link));
}

static void insert(struct known_pool *added)
{
	struct known_pool *next = registry_next(NULL);

	while (next && strcmp(next->name, added->name) < 0)
		next = registry_next(next);
	list_append(next ? &next->link : &pools, &added->link);
	if (next && strcmp(next->name, added->name) == 0)
		registry_free(next);
}

static void take_members(struct known_pool *known, json_object *devices)
{
	drop_members(known);
	for (size_t i = 0; i < min_u64(document_length(devices), MAX_MEMBERS); i++) {
		json_object *const device = document_at(devices, i);
		struct known_member *const member = &known->members[known->member_count];
		const char *const path = document_text(device, "path");

		*member = (struct known_member){ 0 };
		if (!document_parse_uuid(document_text(device, "uuid"), &member->uuid))
			continue;
		member->path = *path ? strdup(path) : NULL;
		known->member_count++;
	}
}

static int store(void *argument)
{
	const struct record *const record = argument;

	return record->text ? files_replace(record->path, record->text, strlen(record->text))
			    : files_remove(record->path);
}

static void locate_record(const char *name, char path[PATH_MAX])
{
	snprintf(path, PATH_MAX, "%s/pools/%s" RECORD_SUFFIX, daemon_paths()->state_folder, name);
}

static int write_record(const char *name, const char *text, struct error *error)
{
	struct record record = { .text = text };

	locate_record(name, record.path);

	const int result = loop_offload(store, &record);

	if (result)
		return error_set(error, result, "cannot %s %s: %s", text ? "write" : "remove",
				 record.path, strerror(-result));
	return 0;
}

int registry_remember(struct known_pool *known, struct error *error)
{
	json_object *const record = json_object_new_object();
	struct pool_status status;
	int result;

	pool_get_status(known->pool, &status);
	known->uuid = status.uuid;
	document_add_uuid(record, "uuid", &known->uuid);
	document_add_flag(record, "read_only", known->read_only);

	json_object *const devices = document_add_array(record, "devices");

	for (uint32_t i = 0; i < status.device_count; i++) {
		const struct pool_device_status *const member = &status.devices[i];
		json_object *const device = document_add_object(devices, NULL);

		document_add_uuid(device, "uuid", &member->uuid);
		document_add_text(device, "path",
				  member->path ? member->path
					       : registry_member_path(known, &member->uuid));
	}
	take_members(known, devices);
	if (!list_linked(&known->link))
		insert(known);
	result = write_record(known->name, document_print_exactly(record, true), error);
	json_object_put(record);
	return result;
}

static int move_record(void *argument)
{
	char(*const paths)[PATH_MAX] = argument;

	return files_rename(paths[0], paths[1]);
}

int registry_rename(struct known_pool *known, const char *name, struct error *error)
{
	char paths[2][PATH_MAX];

	locate_record(known->name, paths[0]);
	locate_record(name, paths[1]);
	text_copy(known->name, sizeof(known->name), name);
	if (!list_linked(&known->link))
		return 0;
	list_remove(&known->link);
	insert(known);

	const int result = loop_offload(move_record, paths);

	if (result)
		return error_set(error, result, "cannot rename %s: %s", paths[0],
				 strerror(-result));
	return 0;
}

int registry_forget(struct known_pool *known, struct error *error)
{
	const int result = write_record(known->name, NULL, error);

	registry_free(known);
	return result;
}

/* A record that cannot be read becomes null. */
static json_object *read_record(const char *folder, const char *file)
{
	char path[PATH_MAX], *text;
	size_t length;

	snprintf(path, sizeof(path), "%s/%s", folder, file);
	if (files_read(path, RECORD_MAX_BYTES, &text, &length))
		return NULL;

	json_object *const record = json_tokener_parse(text);

	free(text);
	return record;
}

static int read_records(void *records)
{
	char path[PATHS_BYTES + 8], name[NAME_BYTES];

	snprintf(path, sizeof(path), "%s/pools", daemon_paths()->state_folder);

	DIR *const folder = opendir(path);

	if (!folder)
		return errno == ENOENT ? 0 : -errno;
	for (const struct dirent *entry; (entry = readdir(folder));) {
		const char *const suffix = strrchr(entry->d_name, '.');

		if (!suffix || strcmp(suffix, RECORD_SUFFIX) != 0)
			continue;
		snprintf(name, sizeof(name), "%.*s", (int)(suffix - entry->d_name), entry->d_name);
		document_add(records, name, read_record(path, entry->d_name));
	}
	closedir(folder);
	return 0;
}

static void adopt_record(const char *name, json_object *record)
{
	struct known_pool *const known = registry_make(name);

	if (pool_check_name("pool", name, NULL) ||
	    !document_parse_uuid(document_text(record, "uuid"), &known->uuid)) {
		log_error(
			"the record of pool %s is damaged; 'shale pool start %s DEV...' writes a new one",
			name, name);
		registry_free(known);
		return;
	}
	known->read_only = document_flag(record, "read_only");
	known->phase = KNOWN_WAITING;
	take_members(known, document_get(record, "devices"));
	insert(known);
}

int registry_load(struct error *error)
{
	json_object *const records = json_object_new_object();
	const int result = records ? loop_offload(read_records, records) : -ENOMEM;

	if (result) {
		error_set(error, result, "cannot read %s/pools: %s", daemon_paths()->state_folder,
			  strerror(-result));
	} else {
		json_object_object_foreach(records, name, record)
			adopt_record(name, record);
	}
	json_object_put(records);
	return result;
}
