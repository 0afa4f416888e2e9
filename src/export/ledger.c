#include "export/ledger.h"

#include <dirent.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>
#include <uuid/uuid.h>

#include "export/host.h"
#include "runtime/loop.h"
#include "util/files.h"
#include "util/log.h"

#define RECORD_BYTES 512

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

	snprintf(text, sizeof(text), "%s %s %u\n", attachment->name,
		 export_route_name(attachment->route), attachment->index);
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

static bool read_record(const char *path, struct attachment *attachment)
{
	char text[RECORD_BYTES], route[16], index[10];

	_Static_assert(EXPORT_NAME_BYTES > 255, "the format below fills the name");
	if (host_read_text(path, text, sizeof(text)) ||
	    sscanf(text, "%255s %15s %9[0-9]", attachment->name, route, index) != 3)
		return false;
	attachment->index = (uint32_t)strtoul(index, NULL, 10);
	return !uuid_parse(basename(path), attachment->uuid.bytes) &&
	       !export_route_parse(route, &attachment->route, NULL) &&
	       attachment->route != EXPORT_ROUTE_AUTO;
}

static int erase(void *argument)
{
	const struct attachment *const attachment = argument;
	char path[PATH_MAX];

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
