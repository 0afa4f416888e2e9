#include "operator.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "faults.h"
#include "world.h"

static int note_outcome(const char *what, int result, const struct error *error)
{
	TRACE("%s: %s", what, result ? error->text : "done");
	return result;
}

/* A job that restores redundancy may lack the drives or the room for it. */
static int run_job(enum pool_job job)
{
	const bool restores = job != POOL_JOB_DRAIN && job != POOL_JOB_CLEAN;
	struct pool_scrub scrub;
	struct error error;
	int result;

	if (!rig_is_up())
		return -ESHUTDOWN;
	TRACE("job %d", job);
	result = note_outcome("job", pool_run_job(rig.pool, job, &error), &error);
	EXPECT(client_excuses(result) || result == -ENOSPC ||
		       (restores && (faults_ever_harmed() || rig.reshaped)),
	       "job %d failed: %s", job, error.text);
	if (result || job != POOL_JOB_SCRUB || !rig_is_up())
		return result;
	pool_get_scrub(rig.pool, &scrub);
	EXPECT(!scrub.unrecoverable || client_ever_exposed(), "scrub finds %" PRIu64 " blocks lost",
	       scrub.unrecoverable);
	return 0;
}

void operator_run_job(void)
{
	run_job((enum pool_job)draw_below(one_in(2) ? POOL_JOB_CLEAN + 1 : POOL_JOBS));
}

static struct pool_device_status draw_member(void)
{
	const struct pool_status *const status = rig_status();

	return status->devices[draw_below(status->device_count)];
}

/* With `old`, in its place. */
static void bring_in(enum device_kind kind, const struct uuid *old)
{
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
	if (note_outcome(drive->name, result, &error))
		device_close(device);
}

void operator_add_drive(void)
{
	bring_in(draw_member().kind, NULL);
}

void operator_replace_drive(void)
{
	const struct pool_device_status old = draw_member();

	bring_in(old.kind, &old.uuid);
}

void operator_remove_drive(void)
{
	const struct pool_device_status member = draw_member();
	struct error error;

	TRACE("remove %s", member.path ?: "a missing drive");
	rig.reshaped = true;
	note_outcome("remove", pool_remove_device(rig.pool, &member.uuid, &error), &error);
}

void operator_fail_drive(void)
{
	const struct pool_device_status member = draw_member();
	struct error error;

	if (!member.path ||
	    !faults_try_harm(
		    (uint32_t)(CONTAINER_OF(member.path, struct drive, name) - rig.drives)))
		return;
	TRACE("fail %s", member.path);
	note_outcome("fail", pool_fail_device(rig.pool, &member.uuid, &error), &error);
}

void operator_return_drive(void)
{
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
	if (note_outcome("return", pool_return_device(rig.pool, device, &error), &error))
		device_close(device);
}

void operator_create_group(void)
{
	const struct parity parity = rig.design.parity;
	const enum device_kind kind = draw_member().kind;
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
	if (note_outcome(name, pool_create_group(rig.pool, name, parity, devices, count, &error),
			 &error))
		rig_close_drives(devices, count);
}

static void draw_group(char name[NAME_BYTES])
{
	const struct pool_status *const status = rig_status();

	memcpy(name, status->groups[draw_below(status->group_count)].name, NAME_BYTES);
}

void operator_remove_group(void)
{
	char name[NAME_BYTES];
	struct error error;

	draw_group(name);
	TRACE("remove group %s", name);
	rig.reshaped = true;
	note_outcome(name, pool_remove_group(rig.pool, name, &error), &error);
}

/* Whatever shares blocks with a volume may have them converted too. */
static void lower_expectations(const struct subject *subject, struct parity parity)
{
	for (struct subject *other = subjects; other < subjects + CLIENT_VOLUMES; other++)
		if ((other == subject || (subject->layered && other->layered)) &&
		    parity.redundancy < other->parity.redundancy)
			other->parity = parity;
}

/* The volume is owed the lesser of its two parities until the conversion is known to be over. */
void operator_convert(struct subject *subject)
{
	struct volume_design design = { .name = subject->name, .parity = client_draw_parity() };
	char group[NAME_BYTES];
	struct error error;

	if (subject->converting)
		return;
	subject->converting = true;
	subject->in_flight++;
	rig.reshaped = true;
	lower_expectations(subject, design.parity);
	draw_group(group);
	design.group = one_in(2) ? group : NULL;
	TRACE("convert %s to %u+%u", subject->name, design.parity.data, design.parity.redundancy);
	if (!note_outcome("convert", pool_set_volume(rig.pool, &design, &error), &error) &&
	    one_in(2) && !run_job(POOL_JOB_CONVERT) && rig_is_up() && !faults_ever_harmed() &&
	    !subject->layered)
		subject->parity = design.parity;
	subject->in_flight--;
	subject->converting = false;
}

void operator_change_handling(struct subject *subject)
{
	struct volume_design design = { .name = subject->name };
	char cold_group[NAME_BYTES];
	struct error error;

	if (subject->converting)
		return;
	subject->converting = true;
	subject->in_flight++;
	rig.reshaped = true;
	client_draw_handling(&design, cold_group);
	if (!note_outcome("change", pool_set_volume(rig.pool, &design, &error), &error) &&
	    one_in(2))
		run_job(POOL_JOB_CONVERT);
	subject->in_flight--;
	subject->converting = false;
}

void operator_heal(void)
{
	if (!faults_harmed_drives() || client_ever_exposed())
		return;
	for (uint32_t i = 0; rig_is_up() && i < rig_status()->device_count; i++) {
		const struct pool_device_status member = rig_status()->devices[i];

		if (strcmp(member.state, "missing") == 0 || strcmp(member.state, "failed") == 0)
			bring_in(member.kind, &member.uuid);
	}
	if (!run_job(POOL_JOB_SETTLE) && !run_job(POOL_JOB_SCRUB) && !run_job(POOL_JOB_SETTLE) &&
	    rig_is_up() && rig_status()->state == POOL_HEALTHY)
		faults_forget_harm();
}
