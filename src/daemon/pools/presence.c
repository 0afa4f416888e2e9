#include "daemon/pools/presence.h"

#include <stdio.h>
#include <string.h>
#include <sys/stat.h>
#include <sys/sysmacros.h>
#include <unistd.h>

#include "daemon/pools/events.h"
#include "device/open.h"
#include "runtime/loop.h"
#include "util/log.h"

static int is_gone(void *argument)
{
	const struct known_member *const member = argument;
	char path[64];

	snprintf(path, sizeof(path), "/sys/dev/block/%u:%u", major(member->number),
		 minor(member->number));
	return access(path, F_OK) != 0 && errno == ENOENT;
}

/* A drive that sysfs does not show in the first place, as in some containers, is not watched. */
static int look_up_number(void *argument)
{
	struct known_member *const member = argument;
	struct stat status;

	if (member->path && stat(member->path, &status) == 0 && S_ISBLK(status.st_mode))
		member->number = status.st_rdev;
	if (is_gone(member))
		member->number = 0;
	return 0;
}

int presence_record(struct known_pool *known, struct error *error)
{
	known->members_changed = false;
	known->refused_once = false;

	const int result = registry_remember(known, error);

	for (uint32_t i = 0; i < known->member_count; i++)
		loop_offload(look_up_number, &known->members[i]);
	return result;
}

static void notice_removals(struct known_pool *known)
{
	for (uint32_t i = 0; i < known->member_count; i++) {
		struct known_member *const member = &known->members[i];

		if (member->number && loop_offload(is_gone, member) > 0) {
			member->number = 0;
			pool_notice_removal(known->pool, &member->uuid);
		}
	}
}

/* Of any member, if `device` is NULL. */
static bool is_missing(const struct known_pool *known, const struct uuid *device)
{
	struct pool_status status;

	pool_get_status(known->pool, &status);
	for (uint32_t i = 0; i < status.device_count; i++)
		if ((!device || uuid_equal(&status.devices[i].uuid, device)) &&
		    strcmp(status.devices[i].state, "missing") == 0)
			return true;
	return false;
}

void presence_take_back(struct known_pool *known, const struct discovery *discovery,
			struct call *call)
{
	struct roster roster;
	struct error error;
	const int result = discovery_roster(discovery, &known->uuid, &roster, &error);

	if (result && result != -ENODEV)
		call_note(call, "%s", error.text);
	for (uint32_t i = 0; !result && i < roster.count; i++) {
		const struct sighting *const seen = roster.devices[i];
		struct device *device = NULL;

		if (!is_missing(known, &seen->identity.device) ||
		    (!call && (known->refused_once || seen->awaits_map)))
			continue;
		if (device_open(seen->path, DEVICE_READ_WRITE, &device, &error) ||
		    pool_return_device(known->pool, device, &error)) {
			known->refused_once = device != NULL;
			device_close(device);
			call_note(call, "%s", error.text);
		} else if (presence_record(known, &error)) {
			call_note(call, "%s", error.text);
		}
	}
}

static void look_for_missing(struct known_pool *known)
{
	struct discovery discovery;

	discovery_init(&discovery);
	discovery_add_everything(&discovery);
	discovery_finish(&discovery);
	presence_take_back(known, &discovery, NULL);
	discovery_free(&discovery);
}

static void tell_state(struct known_pool *known)
{
	struct pool_status status;
	char kind[32], text[32];

	pool_get_status(known->pool, &status);
	if (status.state == known->told_state)
		return;
	if (known->told_state == POOL_REBUILDING && status.state < POOL_REBUILDING)
		events_raise(known, "rebuild-finished", "the rebuild has finished");
	known->told_state = status.state;
	snprintf(kind, sizeof(kind), "pool-%s", pool_state_name(status.state));
	snprintf(text, sizeof(text), "now %s", pool_state_name(status.state));
	events_raise(known, kind, text);
}

void presence_check(struct known_pool *known, bool drives_changed)
{
	struct error error;

	pool_notice_defects(known->pool);
	if (drives_changed)
		notice_removals(known);
	if (drives_changed && !known->read_only && is_missing(known, NULL))
		look_for_missing(known);
	if (known->members_changed && presence_record(known, &error))
		log_warning("%s", error.text);
	tell_state(known);
}
