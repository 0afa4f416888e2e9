#include "daemon/pools/attachments.h"

#include <glob.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "daemon/core/daemon.h"
#include "export/host.h"
#include "runtime/loop.h"
#include "util/files.h"

struct udev_name {
	const char *device; /* such as /dev/ublkb0 */
	const char *volume; /* NULL to take the name away */
};

struct persistence {
	const char *name;
	const enum export_route *route; /* NULL to clear */
	struct config config;
	struct error *error;
};

static void remove_udev_names(const char *prefix)
{
	char pattern[PATH_MAX];
	glob_t found;

	if (host_path(pattern, "%s*", prefix) || glob(pattern, 0, NULL, &found))
		return;
	for (size_t i = 0; i < found.gl_pathc; i++)
		unlink(found.gl_pathv[i]);
	globfree(&found);
}

/*
 * contrib/59-shale.rules reads the file when the event arrives. The kernel's sequence number is in
 * its name, so that one left by a crash cannot name the next user of the same device.
 */
static int tell_udev(void *argument)
{
	const struct udev_name *const name = argument;
	const char *const kernel_name = basename(name->device);
	char prefix[PATHS_BYTES + 64], path[PATH_MAX], sequence[32] = "", *line = NULL;
	int result = 0;

	snprintf(path, sizeof(path), "/sys/class/block/%s/diskseq", kernel_name);
	host_read_text(path, sequence, sizeof(sequence));
	snprintf(prefix, sizeof(prefix), "%s/udev/%s-", daemon_paths()->run_folder, kernel_name);
	snprintf(path, sizeof(path), "%s%s", prefix, sequence);
	if (name->volume) {
		if (asprintf(&line, "SHALE_VOLUME=%s\n", name->volume) < 0)
			return -ENOMEM;
		result = files_replace(path, line, strlen(line));
		free(line);
	} else {
		remove_udev_names(prefix);
	}
	host_set_attribute(name->device, "uevent", "change");
	return result;
}

static void name_device(const struct export_attachment *attachment, bool named)
{
	struct udev_name name = { attachment->device, named ? attachment->name : NULL };

	if (!*attachment->device || daemon_paths()->rooted)
		return;

	const int result = loop_offload(tell_udev, &name);

	if (result)
		log_warning("cannot tell udev about %s: %s", attachment->device, strerror(-result));
}

int attachments_attach(const char *name, enum export_route route,
		       struct export_attachment *attachment, struct error *error)
{
	const int result = export_attach(name, route, attachment, error);

	if (!result)
		name_device(attachment, true);
	return result;
}

int attachments_detach(const char *name, bool force, struct error *error)
{
	struct export_attachment attachment;
	const bool found = export_find_attachment(name, &attachment);
	const int result = force ? export_force_detach(name, error) : export_detach(name, error);

	if (found && !result)
		name_device(&attachment, false);
	return result;
}

void attachments_restore(const struct known_pool *known, const struct config *before,
			 struct call *call)
{
	/* A copy, since another pool's command may replace the list while an attachment is made. */
	const uint32_t count = daemon_config()->volume_count;
	struct config_volume *const volumes = calloc(count + 1, sizeof(*volumes));
	struct export_attachment attachment;
	struct error error;

	if (!volumes) {
		call_note(call, "cannot attach the volumes of pool %s: out of memory", known->name);
		return;
	}
	for (uint32_t i = 0; i < count; i++)
		volumes[i] = daemon_config()->volumes[i];
	for (uint32_t i = 0; i < count; i++) {
		const struct config_volume *const volume = &volumes[i];
		const struct config_volume *const old =
			before ? config_find_volume(before, volume->name) : NULL;

		if (!config_volume_matches(volume, known->name) ||
		    (old && old->route == volume->route))
			continue;
		if (attachments_attach(volume->name, volume->route, &attachment, &error))
			call_note(call, "cannot attach %s, as line %u of %s asks: %s", volume->name,
				  volume->attach_line, daemon_paths()->config_file, error.text);
	}
	free(volumes);
}

void attachments_restore_one(const char *name, struct call *call)
{
	const struct config_volume *const line = config_find_volume(daemon_config(), name);
	struct export_attachment attachment;
	const bool waits = export_find_attachment(name, &attachment) && attachment.outlives_restart;
	struct error error;

	if ((waits || line) &&
	    attachments_attach(name, waits ? attachment.route : line->route, &attachment, &error))
		call_note(call, "%s", error.text);
}

static int edit_config(void *argument)
{
	struct persistence *const change = argument;
	const char *const path = daemon_paths()->config_file;
	const int result =
		change->route ? config_set_attach(path, change->name, *change->route, change->error)
			      : config_clear_attach(path, change->name, change->error);

	return result ? result : config_load(path, false, &change->config, change->error);
}

/* Of the edited file, only the attachments take effect: other settings wait for a reload. */
static int change_persistence(struct persistence *change)
{
	struct config *const config = daemon_config();

	daemon_take_config_turn();

	const int result = loop_offload(edit_config, change);

	if (!result) {
		free(config->volumes);
		config->volumes = change->config.volumes;
		config->volume_count = change->config.volume_count;
		free(change->config.keys);
	}
	daemon_release_config_turn();
	return result;
}

int attachments_persist(const char *name, enum export_route route, struct error *error)
{
	return change_persistence(
		&(struct persistence){ .name = name, .route = &route, .error = error });
}

int attachments_unpersist(const char *name, struct error *error)
{
	return change_persistence(&(struct persistence){ .name = name, .error = error });
}
