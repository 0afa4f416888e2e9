#include "audit.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "faults.h"
#include "growth.h"
#include "logbook.h"
#include "pool/internal.h"
#include "pool/offline.h"
#include "rules.h"
#include "secrets.h"
#include "settings.h"
#include "space/admission.h"
#include "world.h"

#define READ_BLOCKS 64

/* Where a read fails with an excuse, each block that can still be read must be right. */
static void read_blocks(struct subject *subject, uint32_t first, uint32_t count)
{
	struct sector_span rest = { first * BLOCK_SECTORS, count * BLOCK_SECTORS };

	while (rest.count && rig_is_up()) {
		const struct sector_span span = client_clip(subject, rest);

		if (client_read(subject, span))
			for (uint32_t at = 0; at < span.count; at += BLOCK_SECTORS)
				client_read(subject,
					    (struct sector_span){ span.first + at, BLOCK_SECTORS });
		rest.first += span.count;
		rest.count -= span.count;
	}
}

static void read_volume(struct subject *subject, bool everything)
{
	const uint32_t blocks = subject->sectors / BLOCK_SECTORS;
	uint32_t run = 0;

	for (uint32_t block = 0; block < blocks; block++) {
		const bool wanted = model_confirm(subject->model, block) || everything;

		if (run == READ_BLOCKS || (run && !wanted)) {
			read_blocks(subject, block - run, run);
			run = 0;
		}
		run += wanted;
	}
	read_blocks(subject, blocks - run, run);
}

/* The pool may be another host's, which has yet to be given the keys. */
void audit_contents(bool everything)
{
	secrets_unlock_all();
	for (uint32_t i = 0; i < CLIENT_VOLUMES; i++)
		if (subjects[i].presence == VOLUME_PRESENT)
			read_volume(&subjects[i], everything);
}

static void audit_sharing(const struct subject *subject, uint64_t allocated_bytes)
{
	struct volume_usage usage;
	struct error error;
	const struct volume *const volume = pool_find_volume(rig.pool, subject->name);
	const int result = pool_count_usage(rig.pool, volume, TIMER_NEVER, &error)
				   ?: pool_get_usage(volume, &usage);

	EXPECT(client_excuses(result), "cannot measure %s: %s", subject->name, strerror(-result));
	EXPECT(result || !rig_is_up() || usage.referenced_bytes == allocated_bytes,
	       "account: %s has %" PRIu64 " bytes in extents, and references %" PRIu64,
	       subject->name, allocated_bytes, usage.referenced_bytes);
}

/* Snapshots are read-only anyway. */
static bool volumes_are_read_only(void)
{
	const struct volume *volume;
	struct volume_status status;

	for (uint32_t i = 0; (volume = pool_volume_at(rig.pool, i)); i++) {
		pool_get_volume_status(volume, &status);
		if (!status.snapshot)
			return volume_read_only(volume);
	}
	return false;
}

static void audit_volume(struct subject *subject)
{
	struct volume_status status;
	uint64_t allocated_bytes, by_group_bytes = 0;

	if (client_map(subject, (struct sector_span){ 0, subject->sectors }, &allocated_bytes) ||
	    !rig_is_up() || faults_expose(subject->parity))
		return;
	if (subject->layered) {
		audit_sharing(subject, allocated_bytes);
		return;
	}
	pool_get_volume_status(pool_find_volume(rig.pool, subject->name), &status);
	for (uint32_t i = 0; i < status.group_count; i++)
		by_group_bytes += status.by_group[i].bytes;
	EXPECT(status.used_bytes == allocated_bytes && by_group_bytes == allocated_bytes,
	       "account: %s has %" PRIu64 " bytes in extents, %" PRIu64 " used, %" PRIu64
	       " in groups",
	       subject->name, allocated_bytes, status.used_bytes, by_group_bytes);
}

void audit_space(void)
{
	struct error error;

	EXPECT(!pool_check_invariants(rig.pool, &error), "space: %s", error.text);
}

void audit_fit(void)
{
	for (uint8_t group = CACHE_GROUP + 1; group < MAX_GROUPS; group++)
		EXPECT(!admission_overcommit(&rig.pool->store, group),
		       "space: group %u has promised %" PRIu64 " bytes more than it has", group,
		       admission_overcommit(&rig.pool->store, group));
}

static void audit_members(const struct pool_status *status)
{
	for (const struct pool_device_status *member = status->devices;
	     member < status->devices + status->device_count; member++) {
		EXPECT(!member->path || strcmp(member->state, "missing") != 0 ||
			       !CONTAINER_OF(member->path, struct drive, name)->handle,
		       "status: %s is said to be missing, and is there", member->path);
		EXPECT(!member->write_errors || faults_injected() || faults_ever_harmed(),
		       "status: %s has write errors without a fault", member->path);
	}
}

void audit_accounts(void)
{
	for (uint32_t i = 0; i < CLIENT_VOLUMES; i++)
		if (subjects[i].presence == VOLUME_PRESENT)
			audit_volume(&subjects[i]);
	logbook_audit_clean();
	if (!rig_is_up())
		return;

	const struct pool_status *const status = rig_status();

	audit_space();

	audit_members(status);
	for (const struct pool_group_status *group = status->groups;
	     group < status->groups + status->group_count; group++)
		/* What is used is rounded up to a block. */
		EXPECT(!group->free_bytes || group->used_bytes + group->free_bytes <=
						     group->size_bytes + BLOCK_BYTES,
		       "account: %" PRIu64 " bytes used and %" PRIu64 " free, of %" PRIu64,
		       group->used_bytes, group->free_bytes, group->size_bytes);
	/* Not the state: that may speak of a removed volume whose blocks are yet to be erased. */
	EXPECT(!volumes_are_read_only() || client_exposed(), "the pool is read-only: %s",
	       status->cause);
	EXPECT(status->state == POOL_HEALTHY || rig.salvaged || faults_ever_harmed() ||
		       rig.reshaped || faults_injected(),
	       "the pool is %s without a fault", pool_state_name(status->state));
}

static void note_finding(void *context, bool repairable, const char *text)
{
	struct error *const first = context;

	TRACE("check: %s%s", text, repairable ? " (repairable)" : "");
	if (!first->text[0] || (!repairable && !first->code))
		error_set(first, repairable ? 0 : -EIO, "%s", text);
}

void audit_offline(void)
{
	struct device *devices[RIG_MAX_DRIVES];
	const uint32_t count = rig_open_drives(devices, false);
	struct error error, first = { 0 };
	struct check_report report = { .finding = note_finding, .context = &first };
	const int result = pool_check(devices, count, &report, &error);

	rig_close_drives(devices, count);
	rig_check_leaks();
	totals->checks++;
	if (client_exposed())
		return;
	EXPECT(!result, "pool check cannot run: %s", error.text);
	EXPECT(!report.errors, "pool check finds an error: %s", first.text);
	EXPECT(!report.repairable || faults_injected() || faults_ever_harmed() || rig.reshaped ||
		       rig.ever_crashed,
	       "pool check finds damage where there was no fault: %s", first.text);
}

/* Does as the message of a pool that has lost too many devices says: gives their writes up. */
static int start_by_force(struct error *error)
{
	int result;

	rig_stop(error);
	if (rig.crashed)
		return -ENODEV;
	rig.settings.accept_loss = true;
	rig.forced = true;
	result = rig_start(error);
	rig.settings.accept_loss = false;
	return result;
}

static bool waits_for_force(void)
{
	return client_exposed() && !rig.untouchable && volumes_are_read_only();
}

bool audit_start(void)
{
	const uint64_t moment = model_moment();
	struct error error;
	uint64_t injected;
	int result;

	/* A fault in the midst of a start may end it, and then the next must succeed. */
	do {
		injected = faults_injected();
		result = rig_start(&error);
	} while (result && !rig.crashed && faults_injected() != injected);
	if (!result && rig_status()->volume_count && waits_for_force())
		result = start_by_force(&error);
	if (result) {
		EXPECT(rig.crashed || client_exposed(), "the pool does not start: %s", error.text);
		return false;
	}

	if (rig_status()->volume_count && !volumes_are_read_only()) {
		rules_call_answered(moment, "a start");
		rules_start_answered();
	}

	const bool was_quiet = rig.quiet;

	rig.quiet = true;
	clients_restart();
	growth_audit();
	logbook_audit_start();
	settings_audit();
	rig.quiet = was_quiet;
	return true;
}

void audit_stop(void)
{
	struct error error;
	const uint64_t moment = model_moment();
	const bool writes = !volumes_are_read_only() && rig_status()->volume_count;
	const int result = rig_stop(&error);

	if (rig.crashed)
		return;
	if (!result && writes)
		rules_call_answered(moment, "a stop");
	EXPECT(!result || client_exposed(), "the pool does not stop cleanly: %s", error.text);
	for (uint32_t i = 0; i < CLIENT_VOLUMES && !result; i++)
		if (subjects[i].model)
			model_flushed(subjects[i].model, model_moment());
}
