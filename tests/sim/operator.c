#include "operator.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "aim.h"
#include "faults.h"
#include "growth.h"
#include "ledger.h"
#include "pool/logbook.h"
#include "rules.h"
#include "workload.h"
#include "world.h"

/* Every call of an operator's is durable when it returns, unless the pool has stopped writing. */
static int note_outcome(const char *what, uint64_t moment, int result, const struct error *error)
{
	TRACE("%s: %s", what, result ? error->text : "done");
	if (!result && rig_is_up() && rig_status()->state < POOL_READ_ONLY)
		rules_call_answered(moment, what);
	return result;
}

/* A job that restores redundancy may lack the drives or the room for it. */
static int run_job(enum pool_job job)
{
	const uint64_t moment = model_moment();
	const bool restores = job != POOL_JOB_DRAIN && job != POOL_JOB_CLEAN;
	struct pool_scrub scrub;
	struct error error;
	int result;

	if (!rig_is_up())
		return -ESHUTDOWN;
	TRACE("job %d", job);
	pool_get_scrub(rig.pool, &scrub);
	result = note_outcome("job", moment, pool_run_job(rig.pool, job, &error), &error);
	EXPECT(client_excuses(result) || result == -ENOSPC ||
		       (job == POOL_JOB_SCRUB && result == -ECANCELED) ||
		       (restores && (faults_ever_harmed() || rig.reshaped)),
	       "job %d failed: %s", job, error.text);
	if (result || job != POOL_JOB_SCRUB || !rig_is_up())
		return result;
	if (!faults_ever_harmed() && !rig.reshaped && scrub.state != POOL_SCRUB_RUNNING)
		rules_labels_renewed(moment, "a scrub");
	pool_get_scrub(rig.pool, &scrub);
	EXPECT(!scrub.unrecoverable || client_ever_exposed(), "scrub finds %" PRIu64 " blocks lost",
	       scrub.unrecoverable);
	return 0;
}

void operator_run_job(struct step *step)
{
	static const char *const names[POOL_JOBS] = { "drain",	"clean", "rebuild",
						      "settle", "scrub", "convert" };

	run_job(CHOOSE_WORD(step, "kind", names,
			    (uint32_t)pick_below(pick_one_in(3) ? POOL_JOB_CLEAN + 1 : POOL_JOBS)));
}

static struct pool_device_status choose_member(struct step *step)
{
	const struct pool_status *const status = rig_status();

	return status->devices[choose(step, "member", pick_below(status->device_count)) %
			       status->device_count];
}

/* With `old`, in its place. */
static void bring_in(enum device_kind kind, const struct uuid *old)
{
	const uint64_t moment = model_moment();
	struct drive *const drive = rig_add_drive(kind);
	struct device *device;
	struct error error;
	int result;

	if (!drive)
		return;
	TRACE("%s %s", old ? "replace a drive by" : "add", drive->name);
	device = drive_open(drive, true);
	rig.reshaped = true;
	result = old ? pool_replace_device(rig.pool, old, device, &error)
		     : pool_add_devices(rig.pool, NULL, &device, 1, &error);
	if (note_outcome(drive->name, moment, result, &error))
		device_close(device);
}

void operator_add_drive(struct step *step)
{
	bring_in(choose_member(step).kind, NULL);
}

void operator_replace_drive(struct step *step)
{
	const struct pool_device_status old = choose_member(step);

	bring_in(old.kind, &old.uuid);
}

void operator_remove_drive(struct step *step)
{
	const uint64_t moment = model_moment();
	const struct pool_device_status member = choose_member(step);
	struct error error;

	TRACE("remove %s", member.path ?: "a missing drive");
	rig.reshaped = true;
	note_outcome("remove", moment, pool_remove_device(rig.pool, &member.uuid, &error), &error);
}

/* NULL for a member whose drive has not been seen. */
static struct drive *drive_of(const struct pool_device_status *member)
{
	for (struct drive *drive = rig.drives; drive < rig.drives + rig.drive_count; drive++)
		if (uuid_equal(&ledger_drive(drive)->uuid, &member->uuid))
			return drive;
	return NULL;
}

void operator_fail_drive(struct step *step)
{
	const uint64_t moment = model_moment();
	const struct pool_device_status member = choose_member(step);
	struct error error;

	if (!member.path ||
	    !faults_try_harm(
		    (uint32_t)(CONTAINER_OF(member.path, struct drive, name) - rig.drives)))
		return;
	TRACE("fail %s", member.path);
	note_outcome("fail", moment, pool_fail_device(rig.pool, &member.uuid, &error), &error);
}

void operator_return_drive(void)
{
	const uint64_t moment = model_moment();
	struct device *device;
	struct error error;
	uint32_t index = 0;

	while (index < rig.drive_count && !rig.absent[index])
		index++;
	if (index == rig.drive_count)
		return;
	TRACE("%s RETURNS to the running pool", rig.drives[index].name);
	rig.absent[index] = false;
	device = drive_open(&rig.drives[index], true);
	if (note_outcome("return", moment, pool_return_device(rig.pool, device, &error), &error))
		device_close(device);
	growth_audit();
}

/* As the daemon does: the device that the pool still has open, or else a new handle. */
static int bring_online(const struct uuid *member, struct drive *drive, struct error *error)
{
	int result = pool_online_device(rig.pool, member, NULL, error);

	if (result != -ENODEV || drive->handle || !rig_is_up())
		return result;

	struct device *const device = drive_open(drive, true);

	rig.absent[drive - rig.drives] = false;
	result = pool_online_device(rig.pool, member, device, error);
	if (result)
		device_close(device);
	return result;
}

/* The first member that has failed, if any has. The step may fail one first. */
void operator_online_drive(struct step *step)
{
	if (choose(step, "fails", pick_one_in(2)))
		operator_fail_drive(step);
	if (!rig_is_up())
		return;

	const uint64_t moment = model_moment(), injected = faults_injected();
	struct pool_device_status member = choose_member(step);
	const struct pool_status *const status = rig_status();
	struct error error;

	for (uint32_t i = status->device_count; i-- > 0;)
		if (!strcmp(status->devices[i].state, "failed"))
			member = status->devices[i];
	if (!drive_of(&member))
		return;
	TRACE("bring %s online, which is %s", drive_of(&member)->name, member.state);

	const int result = bring_online(&member.uuid, drive_of(&member), &error);

	note_outcome("online", moment, result, &error);
	EXPECT(result != -ENOTUNIQ || client_ever_exposed() || faults_injected() != injected,
	       "a member is taken for a stranger: %s", error.text);
	growth_audit();
}

void operator_grow_drive(struct step *step)
{
	const uint64_t moment = model_moment();
	const struct pool_device_status member = choose_member(step);
	const uint32_t zones = choose_between(step, "zones", 0, 1024, pick_scale(32));
	const bool left_unused = choose(step, "unused", pick_one_in(6));
	struct drive *const drive = drive_of(&member);
	struct error error;

	if (!drive)
		return;
	media_grow(&drive->media, zones);
	TRACE("%s has grown to %u zones", drive->name, drive->media.geometry.zone_count);
	if (left_unused)
		return;

	const uint64_t bytes = drive->media.geometry.size_blocks * BLOCK_BYTES;
	const int result = pool_grow_device(rig.pool, &member.uuid, &error);

	rig.reshaped |= result != -EALREADY;
	note_outcome("grow", moment, result, &error);
	EXPECT(client_excuses(result) || result == -EALREADY || result == -ENXIO ||
		       result == -ENOENT,
	       "cannot grow a drive: %s", error.text);
	for (uint32_t i = 0; !result && rig_is_up() && i < rig_status()->device_count; i++)
		EXPECT(!uuid_equal(&rig_status()->devices[i].uuid, &member.uuid) ||
			       rig_status()->devices[i].size_bytes >= bytes,
		       "%s has grown, and the pool uses only a part of it", drive->name);
}

void operator_create_group(struct step *step)
{
	const uint64_t moment = model_moment();
	const struct parity parity = rig.design.parity;
	const enum device_kind kind = choose_member(step).kind;
	struct device *devices[MAX_WIDTH];
	char name[NAME_BYTES];
	struct error error;
	uint32_t count = 0;

	if (kind == DEVICE_CACHE || rig.drive_count + rig.narrowest_group > RIG_MAX_DRIVES)
		return;
	while (count < rig.narrowest_group)
		devices[count++] = drive_open(rig_add_drive(kind), true);
	snprintf(name, sizeof(name), "g%u", client_next_number());
	TRACE("create group %s", name);
	rig.reshaped = true;
	if (note_outcome(name, moment,
			 pool_create_group(rig.pool, name, parity, devices, count, &error), &error))
		rig_close_drives(devices, count);
}

static void choose_group(struct step *step, char name[NAME_BYTES])
{
	const struct pool_status *const status = rig_status();

	memcpy(name,
	       status->groups[choose(step, "group", pick_below(status->group_count)) %
			      status->group_count]
		       .name,
	       NAME_BYTES);
}

void operator_remove_group(struct step *step)
{
	const uint64_t moment = model_moment();
	char name[NAME_BYTES];
	struct error error;

	choose_group(step, name);
	TRACE("remove group %s", name);
	rig.reshaped = true;
	note_outcome(name, moment, pool_remove_group(rig.pool, name, &error), &error);
}

/* Whatever shares blocks with a volume may have them converted too. */
static void lower_expectations(const struct subject *subject, struct parity parity)
{
	for (struct subject *other = subjects; other < subjects + CLIENT_VOLUMES; other++)
		if ((other == subject || (subject->layered && other->layered)) &&
		    parity.redundancy < other->parity.redundancy)
			other->parity = parity;
}

static uint32_t redundancy_of(const struct subject *subject)
{
	struct volume_status status;

	pool_get_volume_status(pool_find_volume(rig.pool, subject->name), &status);
	return status.parity.redundancy;
}

/* Returns whether the change was made, and its conversion is known to be over. */
static bool change_volume(struct subject *subject, struct step *step,
			  const struct volume_design *design)
{
	const uint64_t moment = model_moment();
	const bool waits = choose(step, "wait", pick_one_in(2));
	const uint32_t asked =
		parity_width(design->parity) ? design->parity.redundancy : redundancy_of(subject);
	struct error error;

	subject->converting = true;
	subject->in_flight++;
	rig.reshaped = true;

	const bool changed =
		!note_outcome("change", moment, pool_set_volume(rig.pool, design, &error), &error);

	EXPECT(!changed || !rig_is_up() || redundancy_of(subject) >= asked,
	       "parity: %s has a redundancy of %u, and was to have %u", subject->name,
	       redundancy_of(subject), asked);

	const bool converted = changed && waits && !run_job(POOL_JOB_CONVERT) && rig_is_up();

	subject->in_flight--;
	subject->converting = false;
	return converted;
}

/* The volume is owed the lesser of its two parities until the conversion is known to be over. */
void operator_convert(struct subject *subject, struct step *step)
{
	struct volume_design design = { .name = subject->name };
	char group[NAME_BYTES];

	if (subject->converting)
		return;
	design.parity = workload_choose_parity(step);
	lower_expectations(subject, design.parity);
	if (choose(step, "moves", pick_one_in(2))) {
		choose_group(step, group);
		design.group = group;
	}
	TRACE("convert %s to %u+%u", subject->name, design.parity.data, design.parity.redundancy);
	if (change_volume(subject, step, &design) && !faults_ever_harmed() && !subject->layered)
		subject->parity = design.parity;
}

void operator_move(struct subject *subject, struct step *step)
{
	char group[NAME_BYTES];

	if (subject->converting)
		return;
	choose_group(step, group);
	TRACE("move %s to %s", subject->name, group);
	change_volume(subject, step,
		      &(struct volume_design){ .name = subject->name, .group = group });
}

void operator_change_handling(struct subject *subject, struct step *step)
{
	struct volume_design design = { .name = subject->name };
	char cold_group[NAME_BYTES];

	if (subject->converting)
		return;
	workload_choose_handling(step, &design, cold_group);
	change_volume(subject, step, &design);
}

void operator_heal(void)
{
	aim_cancel_all();
	if (!faults_harmed_drives() || client_ever_exposed())
		return;
	for (uint32_t i = 0; rig_is_up() && i < rig_status()->device_count; i++) {
		const struct pool_device_status member = rig_status()->devices[i];

		if (strcmp(member.state, "missing") == 0 || strcmp(member.state, "failed") == 0)
			bring_in(member.kind, &member.uuid);
	}
	/* One that is under way has passed some of the harm. */
	if (rig_is_up())
		pool_stop_scrub(rig.pool, &(struct error){ 0 });
	if (!run_job(POOL_JOB_SETTLE) && !run_job(POOL_JOB_SCRUB) && !run_job(POOL_JOB_SETTLE) &&
	    rig_is_up() && rig_status()->state == POOL_HEALTHY)
		faults_forget_harm();
}
