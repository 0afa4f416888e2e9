#include "daemon/pools/attachments.h"

#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "daemon/core/daemon.h"
#include "daemon/pools/udev.h"
#include "runtime/loop.h"

/* A line of the configuration that is to be followed. */
struct wish {
	struct config_volume volume;
	uint32_t clone_depth;
};

struct persistence {
	const char *name;
	const struct export_choice *choice; /* NULL to clear */
	struct config config;
	struct error *error;
};

static int attach(const char *name, struct export_choice choice,
		  struct export_attachment *attachment, struct error *error)
{
	const int hold = udev_hold_events();
	const int result = export_attach(name, choice, attachment, error);

	if (!result)
		udev_describe(attachment);
	udev_release_events(hold);
	return result;
}

/* The name of a volume such as db-part1 may be in use as the link to a partition of db. */
static void reclaim_name(const char *name)
{
	struct export_attachment other;
	char stem[EXPORT_NAME_BYTES];

	snprintf(stem, sizeof(stem), "%.*s", (int)export_partition_stem(name), name);
	if (export_find_attachment(stem, &other) && other.links_partitions && !other.waiting)
		attach(stem, (struct export_choice){ .route = other.route }, &other, NULL);
}

int attachments_attach(const char *name, struct export_choice choice,
		       struct export_attachment *attachment, struct error *error)
{
	reclaim_name(name);
	return attach(name, choice, attachment, error);
}

int attachments_detach(const char *name, bool force, struct error *error)
{
	struct export_attachment attachment;
	const bool found = export_find_attachment(name, &attachment);
	const int result = force ? export_force_detach(name, error) : export_detach(name, error);

	if (found && !result)
		udev_forget(&attachment);
	return result;
}

/* Originals come first, or a clone would have their links in /dev/disk until they came. */
static int compare_wishes(const void *a, const void *b)
{
	const struct wish *const one = a, *const other = b;

	if (one->clone_depth != other->clone_depth)
		return one->clone_depth < other->clone_depth ? -1 : 1;
	return one->volume.attach_line < other->volume.attach_line ? -1 : 1;
}

/* They are copies, since another pool's command may replace the list while an attachment is made.
 */
static uint32_t list_wishes(const struct known_pool *known, const struct config *before,
			    struct wish *wishes)
{
	uint32_t count = 0;

	for (uint32_t i = 0; i < daemon_config()->volume_count; i++) {
		const struct config_volume *const line = &daemon_config()->volumes[i];
		const struct config_volume *const old =
			before ? config_find_volume(before, line->name) : NULL;

		if (!config_volume_matches(line, known->name) ||
		    (old && old->choice.route == line->choice.route &&
		     old->choice.no_scan == line->choice.no_scan))
			continue;

		const struct volume *const volume =
			pool_find_volume(known->pool, strchr(line->name, '/') + 1);

		wishes[count++] = (struct wish){ *line, volume ? pool_clone_depth(volume) : 0 };
	}
	qsort(wishes, count, sizeof(*wishes), compare_wishes);
	return count;
}

void attachments_restore(const struct known_pool *known, const struct config *before,
			 struct call *call)
{
	struct wish *const wishes = calloc(daemon_config()->volume_count + 1, sizeof(*wishes));
	const uint32_t count = wishes ? list_wishes(known, before, wishes) : 0;
	struct export_attachment attachment;
	struct error error;

	if (!wishes)
		call_note(call, "cannot attach the volumes of pool %s: out of memory", known->name);
	for (uint32_t i = 0; i < count; i++) {
		const struct config_volume *const volume = &wishes[i].volume;

		if (attachments_attach(volume->name, volume->choice, &attachment, &error))
			call_note(call, "cannot attach %s, as line %u of %s asks: %s", volume->name,
				  volume->attach_line, daemon_paths()->config_file, error.text);
	}
	free(wishes);
}

void attachments_restore_one(const char *name, struct call *call)
{
	const struct config_volume *const line = config_find_volume(daemon_config(), name);
	struct export_attachment attachment;
	const bool waits = export_find_attachment(name, &attachment) && attachment.outlives_restart;
	struct error error;

	if (!waits && !line)
		return;

	const struct export_choice choice =
		waits ? (struct export_choice){ .route = attachment.route } : line->choice;

	if (attachments_attach(name, choice, &attachment, &error))
		call_note(call, "%s", error.text);
}

static int edit_config(void *argument)
{
	struct persistence *const change = argument;
	const char *const path = daemon_paths()->config_file;
	const int result = change->choice ? config_set_attach(path, change->name, *change->choice,
							      change->error)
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

int attachments_persist(const char *name, struct export_choice choice, struct error *error)
{
	return change_persistence(
		&(struct persistence){ .name = name, .choice = &choice, .error = error });
}

int attachments_unpersist(const char *name, struct error *error)
{
	return change_persistence(&(struct persistence){ .name = name, .error = error });
}
