#include "daemon/pools/lifecycle.h"

#include <stdio.h>
#include <string.h>

#include "daemon/core/daemon.h"
#include "daemon/keys/ask.h"
#include "daemon/keys/keyring.h"
#include "daemon/keys/unlock.h"
#include "daemon/pools/attachments.h"
#include "daemon/pools/events.h"
#include "daemon/pools/pool_thread.h"
#include "daemon/pools/presence.h"
#include "daemon/pools/recheck.h"
#include "device/open.h"
#include "export/buffer.h"
#include "pool/logbook.h"
#include "pool/transfer.h"
#include "runtime/heap.h"

#define PUBLISHING_STEPS 32

static uint64_t total_memory_bytes(void)
{
	return max_u64(daemon_config()->memory_bytes, CONFIG_LEAST_MEMORY_BYTES);
}

/* Fixed at the first call, since the exports cannot resize their buffers. */
uint64_t lifecycle_export_bytes(void)
{
	static uint64_t bytes;
	const uint64_t total_bytes = total_memory_bytes();

	if (!bytes)
		bytes = clamp_u64(total_bytes / 4, CONFIG_LEAST_MEMORY_BYTES / 2,
				  max_u64(total_bytes / 8, BUFFER_MINIMUM_BYTES));
	return bytes;
}

/* The pools that run, with one that may only be starting. */
static uint32_t count_shares(const struct known_pool *starting)
{
	uint32_t shares = 1;

	for (struct known_pool *known = registry_next(NULL); known; known = registry_next(known))
		shares += known != starting && known->pool;
	return shares;
}

static uint64_t pool_memory_bytes(const struct known_pool *starting)
{
	const uint64_t total_bytes = total_memory_bytes();

	/* After a reload, the exports may have more than their part of the total. */
	return (total_bytes - min_u64(total_bytes / 2, lifecycle_export_bytes())) /
	       count_shares(starting);
}

void lifecycle_divide_memory(void)
{
	heap_set_budget(total_memory_bytes());
	for (struct known_pool *known = registry_next(NULL); known; known = registry_next(known)) {
		if (!known->pool)
			continue;
		pool_set_memory(known->pool, pool_memory_bytes(known));
		export_divide_buffers(known->strand, count_shares(known));
	}
}

static struct pool_settings settings_for(const struct known_pool *known)
{
	return (struct pool_settings){ .read_only = known->read_only,
				       .memory_bytes = pool_memory_bytes(known),
				       .zone_append = daemon_config()->zone_append,
				       .host = daemon_machine(),
				       .heartbeat = daemon_config()->heartbeat };
}

int lifecycle_create(struct known_pool *known, const struct pool_design *design,
		     struct device *const *devices, uint32_t count, struct error *error)
{
	return pool_thread_start(
		known, &(struct pool_start){ settings_for(known), design, devices, count, NULL },
		error);
}

void lifecycle_note_unreadable(const struct known_pool *known, const struct discovery *discovery,
			       struct call *call)
{
	for (uint32_t i = 0; i < known->member_count; i++) {
		const struct known_member *const member = &known->members[i];
		const struct sighting *const seen =
			member->path ? discovery_find_path(discovery, member->path) : NULL;

		if (seen && seen->error.code && seen->error.code != -ENOENT &&
		    !discovery_find_device(discovery, &member->uuid))
			call_note(call, "%s", seen->error.text);
	}
}

static bool is_held_elsewhere(const struct pool_identity *identity)
{
	return identity->host.id[0] && !machine_is_same(&identity->host, daemon_machine());
}

/* A path may lead to another drive by now; the label is read again under our own lock. */
static int open_member(const struct sighting *seen, bool read_only, struct device **device,
		       struct error *error)
{
	struct pool_identity identity;
	int result = device_open(seen->path, read_only ? DEVICE_READ_ONLY : DEVICE_READ_WRITE,
				 device, error);

	if (result) {
		*device = NULL;
		if (result == -EBUSY && is_held_elsewhere(&seen->identity))
			return pool_explain_owner(seen->identity.name, &seen->identity.host, error);
		return result;
	}
	result = pool_identify(*device, &identity, error);
	if (!result && !uuid_equal(&identity.device, &seen->identity.device))
		return error_set(error, -ESTALE,
				 "%s changed while the pool was starting; try again", seen->path);
	return result;
}

/* A member that is there but held fails the start: to go on without it would make it stale. */
int lifecycle_open(struct known_pool *known, const struct roster *roster, bool accept_loss,
		   struct call *call, struct error *error)
{
	struct pool_settings settings = settings_for(known);
	struct device *devices[MAX_MEMBERS] = { 0 };
	int result = 0;

	settings.accept_loss = accept_loss;
	settings.ignores_silent_host =
		call && call->request.command == PROTOCOL_POOL_START && call->request.force;
	for (uint32_t i = 0; i < roster->count && !result; i++)
		result = open_member(roster->devices[i], known->read_only, &devices[i], error);
	if (!result)
		result = pool_thread_start(
			known, &(struct pool_start){ settings, NULL, devices, roster->count, call },
			error);
	if (!result)
		return 0;
	for (uint32_t i = 0; i < roster->count; i++)
		device_close(devices[i]);
	return result;
}

int lifecycle_open_to_change(struct known_pool *known, bool accept_loss, struct call *call,
			     struct error *error)
{
	const bool was_read_only = known->read_only;
	struct discovery discovery;
	struct roster roster;

	discovery_init(&discovery);
	discovery_add_everything(&discovery);
	discovery_finish(&discovery);
	known->read_only = false;

	const int result = discovery_roster(&discovery, &known->uuid, &roster, error)
				   ?: lifecycle_open(known, &roster, accept_loss, call, error);

	known->read_only = was_read_only;
	discovery_free(&discovery);
	return result;
}

int lifecycle_rename(struct known_pool *known, const char *name, struct error *error)
{
	char text[NAME_BYTES + 32];
	struct error fault;

	snprintf(text, sizeof(text), "renamed from %s", pool_name(known->pool));

	const bool differs = strcmp(pool_name(known->pool), name) != 0;
	const int result = differs ? pool_rename(known->pool, name, error) : 0;

	if (result == -EROFS && known->read_only)
		pool_use_name(known->pool, name);
	else if (result)
		return result;
	if (strcmp(known->name, name) != 0 && registry_rename(known, name, &fault))
		log_warning("%s", fault.text);
	if (differs && !result)
		events_raise(known, "pool-renamed", text);
	return 0;
}

int lifecycle_open_as(struct known_pool *known, const char *name, const struct roster *roster,
		      bool accept_loss, struct call *call, struct error *error)
{
	int result = lifecycle_open(known, roster, accept_loss, call, error);

	if (result)
		return result;
	result = lifecycle_rename(known, name, error);
	if (result) {
		struct pool *const pool = known->pool;
		struct error ignored;

		known->pool = NULL;
		pool_stop(pool, &ignored);
		pool_thread_stop(known);
	}
	return result;
}

int lifecycle_publish(const struct known_pool *known, struct volume *volume, struct error *error)
{
	char name[EXPORT_NAME_BYTES];
	struct volume_status status;

	wait_pace(PUBLISHING_STEPS);
	pool_get_volume_status(volume, &status);
	snprintf(name, sizeof(name), "%s/%s", known->name, status.name);
	return status.holds || pool_volume_is_unfinished(volume)
		       ? 0
		       : export_publish(name, &status.uuid, volume, known->strand, error);
}

void lifecycle_publish_all(const struct known_pool *known, struct call *call)
{
	struct volume *volume;
	struct error error;

	for (uint32_t i = 0; (volume = pool_volume_at(known->pool, i)); i++)
		if (lifecycle_publish(known, volume, &error))
			call_note(call, "%s", error.text);
}

void lifecycle_serve(struct known_pool *known, struct call *call)
{
	struct pool_status status;
	struct error error;
	char text[64];

	if (presence_record(known, &error))
		call_note(call, "%s; pool %s runs, but may not start with the daemon", error.text,
			  known->name);
	unlock_at_start(known, call);
	lifecycle_publish_all(known, call);
	known->phase = KNOWN_RUNNING;
	known->start_failure.code = 0;
	lifecycle_divide_memory();

	attachments_restore(known, NULL, call);
	ask_for_passphrases(known);
	pool_get_status(known->pool, &status);
	known->told_state = status.state;
	known->retention = (struct known_retention){ .tending = known->retention.tending };
	recheck_request();
	snprintf(text, sizeof(text), "started, and %s", pool_state_name(status.state));
	events_raise(known, "pool-started", text);
	if (status.state != POOL_HEALTHY && !(call && status.state == POOL_FAILED) &&
	    !(known->read_only && status.state == POOL_READ_ONLY))
		call_note(call, "pool %s is %s; see 'shale pool status %s'", known->name,
			  pool_state_name(status.state), known->name);
}

int lifecycle_check_detached(const struct known_pool *known, struct error *error)
{
	const size_t length = strlen(known->name);
	struct export_attachment attachment;

	for (uint32_t i = 0; export_attachment_at(i, &attachment); i++)
		if (strncmp(attachment.name, known->name, length) == 0 &&
		    attachment.name[length] == '/')
			return error_set(error, -EBUSY,
					 "%s is attached; run 'shale volume detach %s' first",
					 attachment.name, attachment.name);
	return 0;
}

int lifecycle_close(struct known_pool *known, bool destroy, struct error *error)
{
	struct pool *const pool = known->pool;

	pool_note_event(pool, "pool-stopped", "stopped");
	/* From here on no call can reach the pool. */
	known->pool = NULL;
	known->phase = KNOWN_STOPPED;
	keyring_prune(known);

	const int result = destroy ? pool_destroy(pool, error) : pool_stop(pool, error);

	pool_thread_stop(known);
	lifecycle_divide_memory();
	if (destroy && !result)
		events_raise(known, "pool-destroyed", "destroyed");
	else
		events_raise(known, "pool-stopped", result ? error->text : "stopped");
	return result;
}
