#include "export/ledger.h"

#include <dirent.h>
#include <glob.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>
#include <uuid/uuid.h>

#include "export/host.h"
#include "runtime/loop.h"
#include "util/files.h"
#include "util/log.h"
#include "util/text.h"

#define RECORD_BYTES 512
#define NO_SCAN " no-scan"
#define PARTITION "-part"

struct scan {
	const struct export_settings *settings;
	struct list found;
};

static int record_path(const struct attachment *attachment, char path[PATH_MAX])
{
	return host_path(path, "%s/attached/%s", attachment->settings->run_folder,
			 route_uuid(attachment).text);
}

static int write_record(void *argument)
{
	const struct attachment *const attachment = argument;
	char path[PATH_MAX], text[RECORD_BYTES];
	const int result = record_path(attachment, path);

	snprintf(text, sizeof(text), "%s %s %u%s\n", attachment->name,
		 export_route_name(attachment->route), attachment->index,
		 attachment->no_scan ? NO_SCAN : "");
	return result ? result : files_replace(path, text, strlen(text));
}

int ledger_write(struct attachment *attachment, struct error *error)
{
	const int result = loop_offload(write_record, attachment);

	if (!result)
		return 0;
	return error_set(error, result,
			 "cannot write to %s/attached: %s; check its permissions and free space",
			 attachment->settings->run_folder, strerror(-result));
}

static int write_link(void *argument)
{
	const struct attachment *const attachment = argument;
	char path[PATH_MAX], draft[PATH_MAX];
	int result = route_user_path(attachment, path);

	/* No volume has a name that starts with a dot. */
	if (!result)
		result = host_path(draft, "%.*s.new", (int)(basename(path) - path), path);
	if (!result)
		result = host_make_parents(path, 0755);
	if (result)
		return result;
	unlink(draft);
	return symlink(route_device(attachment).text, draft) || rename(draft, path) ? -errno : 0;
}

int ledger_link(struct attachment *attachment, struct error *error)
{
	const int result = route_get(attachment->route)->device_prefix
				   ? loop_offload(write_link, attachment)
				   : 0;

	if (!result)
		return 0;
	return error_set(error, result,
			 "cannot make the link %s/%s: %s; check the folder's permissions",
			 attachment->settings->dev_folder, attachment->name, strerror(-result));
}

size_t export_partition_stem(const char *name)
{
	const char *const suffix = strrchr(name, '-');

	if (!suffix || !text_starts_with(suffix, PARTITION))
		return 0;

	const char *const number = suffix + strlen(PARTITION);

	return *number && !number[strspn(number, "0123456789")] ? (size_t)(suffix - name) : 0;
}

/* A volume's name must never lead to another volume's partition. */
static bool partition_names_are_free(const char *name)
{
	const size_t length = strlen(name);

	for (const struct published *other = NULL; (other = published_next(other));)
		if (!strncmp(other->name, name, length) &&
		    export_partition_stem(other->name) == length)
			return false;
	return true;
}

/* Removes the links that lead to its partitions, or only those that lead nowhere. */
static void unlink_partitions(const struct attachment *attachment, bool only_stale)
{
	const struct device_path device = route_device(attachment);
	char folder[PATH_MAX], partitions[sizeof(device.text) + 1];

	if (!*device.text || route_user_path(attachment, folder))
		return;
	*strrchr(folder, '/') = '\0';
	snprintf(partitions, sizeof(partitions), "/%sp", basename(device.text));

	DIR *const entries = opendir(folder);

	for (const struct dirent *entry; entries && (entry = readdir(entries));) {
		char target[64] = "";

		if (export_partition_stem(entry->d_name) &&
		    readlinkat(dirfd(entries), entry->d_name, target, sizeof(target) - 1) > 0 &&
		    strstr(target, partitions) &&
		    (!only_stale || faccessat(dirfd(entries), entry->d_name, F_OK, 0)))
			unlinkat(dirfd(entries), entry->d_name, 0);
	}
	if (entries)
		closedir(entries);
}

static int link_partitions(void *argument)
{
	const struct attachment *const attachment = argument;
	const struct device_path device = route_device(attachment);
	char path[PATH_MAX], link[PATH_MAX];
	glob_t found;

	unlink_partitions(attachment, attachment->links_partitions);
	if (!attachment->links_partitions || host_path(path, "%sp[0-9]*", device.text) ||
	    glob(path, 0, NULL, &found))
		return 0;
	for (size_t i = 0; i < found.gl_pathc; i++) {
		const char *const number = found.gl_pathv[i] + strlen(device.text) + 1;

		if (!route_user_path(attachment, path) &&
		    !host_path(link, "%s" PARTITION "%s", path, number) &&
		    symlink(found.gl_pathv[i], link) && errno != EEXIST)
			log_warning("cannot make the link %s: %s", link, strerror(errno));
	}
	globfree(&found);
	return 0;
}

void ledger_link_partitions(struct attachment *attachment)
{
	if (!route_get(attachment->route)->device_prefix)
		return;
	attachment->links_partitions = partition_names_are_free(attachment->name);
	loop_offload(link_partitions, attachment);
}

static bool read_record(const char *path, struct attachment *attachment)
{
	char text[RECORD_BYTES], route[16], index[10];

	_Static_assert(EXPORT_NAME_BYTES > 255, "the format below fills the name");
	if (host_read_text(path, text, sizeof(text)) ||
	    sscanf(text, "%255s %15s %9[0-9]", attachment->name, route, index) != 3)
		return false;
	attachment->index = (uint32_t)strtoul(index, NULL, 10);
	attachment->no_scan = strstr(text, NO_SCAN);
	return !uuid_parse(basename(path), attachment->uuid.bytes) &&
	       !export_route_parse(route, &attachment->route, NULL) &&
	       attachment->route != EXPORT_ROUTE_AUTO;
}

static int erase(void *argument)
{
	const struct attachment *const attachment = argument;
	char path[PATH_MAX];

	unlink_partitions(attachment, false);
	if (!route_user_path(attachment, path)) {
		unlink(path);
		*strrchr(path, '/') = '\0';
		/* A socket's folder stays: its owner and mode may be the administrator's. */
		if (route_get(attachment->route)->device_prefix)
			rmdir(path);
	}
	if (!record_path(attachment, path))
		unlink(path);
	return 0;
}

void ledger_erase(struct attachment *attachment)
{
	loop_offload(erase, attachment);
}

static void scan_entry(struct scan *scan, const char *folder, const char *name)
{
	struct attachment *const attachment = calloc(1, sizeof(*attachment));
	char path[PATH_MAX];

	if (attachment && !host_path(path, "%s/%s", folder, name) &&
	    read_record(path, attachment)) {
		attachment->settings = scan->settings;
		list_append(&scan->found, &attachment->link);
		return;
	}
	log_warning("ignoring %s/%s, which does not read as the record of an attachment", folder,
		    name);
	free(attachment);
}

static int scan_records(void *argument)
{
	struct scan *const scan = argument;
	char path[PATH_MAX];
	DIR *const folder =
		host_path(path, "%s/attached", scan->settings->run_folder) ? NULL : opendir(path);

	if (!folder)
		return 0;
	for (const struct dirent *entry; (entry = readdir(folder));)
		if (entry->d_name[0] != '.')
			scan_entry(scan, path, entry->d_name);
	return closedir(folder);
}

void ledger_read_all(const struct export_settings *settings, struct list *attachments)
{
	struct scan scan = { .settings = settings };

	list_init(&scan.found);
	loop_offload(scan_records, &scan);
	while (!list_empty(&scan.found))
		list_append(attachments, list_pop(&scan.found));
}
