#include "csi_mock.h"

#include <shale.h>
#include <stdlib.h>
#include <string.h>
#include <sys/mount.h>

#include "csi/host/blockdev.h"
#include "csi/host/filesystem.h"
#include "csi/host/mounts.h"
#include "csi/volumes/owned.h"
#include "util/log.h"
#include "util/text.h"

#pragma GCC diagnostic ignored "-Wunused-parameter"
/* NOLINTBEGIN(misc-unused-parameters) */

#define POOL "00000000-0000-0000-0000-000000000000"
#define STRANGER "csi-mine" /* the one volume that is not the driver's */

enum {
	ENCRYPTED = 1,
	STAGED = 2,
	PUBLISHED = 4,
	AS_BLOCK = 8,
	CUT_OFF = 16,
	WRITTEN = 32,
	UNFINISHED = 64,
	GROWING = 128,
};

static const char *const names[] = { "tank/csi-db", "tank/csi-db@csi-snap-1",
				     "tank/csi-db@csi-group-1", "tank/csi-db@csi-temp-1",
				     ("tank/" STRANGER) };
static uint8_t facts;
static int steps_left;

void csi_mock_reset(uint8_t state, uint8_t failing_step)
{
	driver_settings = (struct driver_settings){ .node_id = "node-1",
						    .pool = "tank",
						    .dev_folder = "/mock" };
	log_set_level(LOG_LEVEL_ERROR);
	facts = state;
	steps_left = failing_step;
}

static int step(struct error *error)
{
	return --steps_left ? 0 : error_set(error, -EIO, "as planned");
}

static int step_at(const char *path, struct error *error)
{
	ASSERT(*path == '/');
	return step(error);
}

static json_object *describe(const char *name, json_object *tag_changes)
{
	const char *const volume = strchr(name, '/') ? strchr(name, '/') + 1 : name;
	json_object *const report = json_tokener_parse(
		"{\"pool\":\"tank\",\"size\":16777216,\"sector_size\":512,\"via\":\"loop\"}");
	json_object *const tags = document_add_object(report, "tags");
	char text[256];

	snprintf(text, sizeof(text), POOL "/%.*s", (int)strcspn(volume, "@"), volume);
	document_add_text(report, "name", name);
	document_add_flag(report, "encrypted", facts & ENCRYPTED);
	document_add_text(tags, TAG_ID, strcmp(ids_name(text), STRANGER) ? text : "another");
	document_add_text(tags, TAG_UNFINISHED, facts & UNFINISHED ? "yes" : "");
	document_add_text(tags, TAG_FILESYSTEM, facts & GROWING ? FILESYSTEM_GROWING : "");
	document_for_each(change, tag_changes) {
		text_copy(text, sizeof(text), json_object_get_string(change));
		if (strchr(text, '=')) {
			*strchr(text, '=') = '\0';
			document_add_text(tags, text, text + strlen(text) + 1);
		}
	}
	return report;
}

static void check_is_ours(const char *id)
{
	ASSERT(text_starts_with(id, POOL "/"));
	ASSERT(strcmp(ids_name(id), STRANGER) != 0 &&
	       !text_starts_with(ids_name(id), STRANGER "@"));
}

static json_object *answer_for_volumes(const char *command, json_object *arguments)
{
	const char *const id = document_text(arguments, "volume");
	json_object *const several = document_get(arguments, "volumes");
	json_object *list;

	if (!several && !text_has_word("volume.list volume.names", command)) {
		if (strcmp(command, "volume.show") != 0)
			check_is_ours(id);
		return describe(document_get(arguments, "name") ? document_text(arguments, "name")
								: id,
				document_get(arguments, "tags"));
	}
	list = json_object_new_array();
	document_for_each(each, several) {
		check_is_ours(json_object_get_string(each));
		document_add(list, NULL, describe(json_object_get_string(each), NULL));
	}
	for (size_t i = 0; !several && i < ARRAY_COUNT(names); i++)
		document_add(list, NULL, describe(names[i], NULL));
	return list;
}

static json_object *answer(const char *command, json_object *arguments)
{
	if (strcmp(command, "pool.list") == 0)
		return json_tokener_parse("[{\"name\":\"tank\",\"uuid\":\"" POOL "\"}]");
	if (strcmp(command, "pool.status") == 0)
		return json_tokener_parse(
			"{\"uuid\":\"" POOL
			"\",\"size\":1,\"state\":\"healthy\",\"default_group\":\"zns\","
			"\"groups\":[{\"name\":\"zns\",\"parity\":\"3+1\",\"device_count\":4,\"free\":999999}]}");
	if (strcmp(command, "volume.diff") == 0)
		return json_tokener_parse(facts & WRITTEN ? "[{\"offset\":0,\"length\":4096}]"
							  : "[]");
	return answer_for_volumes(command, arguments);
}

int shale_call(struct shale *shale, const char *command, const char *arguments, char **result)
{
	json_object *const parsed = json_tokener_parse(arguments ?: "{}");
	const char *const id = document_text(parsed, "volume");
	const int code = *id && !text_starts_with(id, POOL) ? -ENOENT : step(NULL);
	json_object *const document = code ? NULL : answer(command, parsed);

	ASSERT(parsed);
	if (document && result)
		*result = strdup(json_object_to_json_string(document));
	json_object_put(document);
	json_object_put(parsed);
	return code;
}

struct shale *shale_open(const char *root)
{
	return (struct shale *)&facts;
}

void shale_close(struct shale *shale)
{
}

const char *shale_error(const struct shale *shale)
{
	return "as planned";
}

int mounts_find(const struct mount_search *search, struct mount_list *list, struct error *error)
{
	static struct mount_entry entries[] = { { .path = "/staging", .type = "ext4", .site = 1 },
						{ .path = "/pod", .type = "ext4", .site = 2 } };

	entries[0].device = entries[1].device = 1;
	entries[0].is_node = entries[1].is_node = facts & AS_BLOCK;
	*list = (struct mount_list){ entries, facts & PUBLISHED ? 2 : facts & STAGED ? 1 : 0 };
	return step(error);
}

void mounts_free(struct mount_list *list)
{
}

int mounts_resolve(const char *path, char resolved[PATH_MAX], struct error *error)
{
	if (*path == '/' && text_copy(resolved, PATH_MAX, path))
		return 0;
	return error_set(error, *path == '.' ? -ENOENT : -EINVAL, "not a path");
}

int mounts_add(const char *source, const char *path, const char *type, struct mount_options options,
	       struct error *error)
{
	ASSERT(text_has_word("ext4 xfs", type) && text_is_plain(options.data));
	ASSERT(strlen(options.data) + MOUNTS_OWN_OPTION_BYTES <= BLOCK_BYTES);
	ASSERT(!(options.flags & (MS_BIND | MS_MOVE | MS_REMOUNT)));
	facts |= STAGED;
	return step_at(path, error);
}

int mounts_bind(const char *original, const char *path, unsigned long flags, struct error *error)
{
	return step_at(path, error);
}

int mounts_make_node(const char *path, dev_t device, struct error *error)
{
	return step_at(path, error);
}

int mounts_remove(const char *path, struct error *error)
{
	ASSERT(text_has_word("/staging /pod", path));
	facts &= facts & PUBLISHED ? ~PUBLISHED : ~STAGED;
	return step(error);
}

void mounts_remove_node(const char *path)
{
	ASSERT(strstr(path, "/shale-csi-"));
}

int mounts_remove_point(const char *path, struct error *error)
{
	return step_at(path, error);
}

bool blockdev_ublk_grows(void)
{
	return facts & AS_BLOCK;
}

dev_t blockdev_number(const char *path)
{
	return !step(NULL);
}

int blockdev_size(const char *path, uint64_t *bytes, struct error *error)
{
	*bytes = GIB;
	return step(error);
}

bool blockdev_answers(const char *path)
{
	return !(facts & CUT_OFF);
}

bool blockdev_is_free(const char *path)
{
	return !step(NULL);
}

int blockdev_flush(const char *path, struct error *error)
{
	return step(error);
}

int blockdev_open_view(const char *path, const char *name, dev_t *view, struct error *error)
{
	*view = 1;
	return step(error);
}

int blockdev_grow_view(const char *name, struct error *error)
{
	return step(error);
}

int blockdev_close_view(const char *name, struct error *error)
{
	return step(error);
}

int filesystem_identify(const char *device, char type[FILESYSTEM_TYPE_BYTES], struct error *error)
{
	text_copy(type, FILESYSTEM_TYPE_BYTES, "ext4");
	return step(error);
}

int filesystem_make(const char *device, const char *type, struct error *error)
{
	ASSERT(!(facts & WRITTEN));
	return step(error);
}

bool filesystem_can_grow_mounted(const char *type)
{
	return !(facts & CUT_OFF);
}

int filesystem_grow_mounted(const char *device, const char *type, const char *path,
			    struct error *error)
{
	return step(error);
}

int filesystem_grow_unmounted(const char *device, struct error *error)
{
	return step(error);
}

void filesystem_flush(const char *path)
{
}

int filesystem_measure(const char *path, struct filesystem_usage *bytes,
		       struct filesystem_usage *inodes, struct error *error)
{
	*inodes = *bytes;
	return step(error);
}

/* NOLINTEND(misc-unused-parameters) */
