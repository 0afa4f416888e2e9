#include "steps.h"
#include "compression.h"

#include <stdarg.h>

#include "aim.h"
#include "audit.h"
#include "differences.h"
#include "faults.h"
#include "growth.h"
#include "hardware.h"
#include "hosts.h"
#include "lineage.h"
#include "logbook.h"
#include "operator.h"
#include "replica.h"
#include "secrets.h"
#include "settings.h"
#include "trials.h"
#include "users.h"
#include "workload.h"
#include "world.h"

const struct step_kind step_kinds[] = {
	{ "write", STEP_ORDINARY, 400, .on_volume = workload_write },
	{ "write-much", STEP_ORDINARY, 150, .on_volume = workload_write_much },
	{ "write-on", STEP_ORDINARY, 100, .on_volume = workload_write_on },
	{ "read", STEP_ORDINARY, 200, .on_volume = workload_read, .on_snapshots = true },
	{ "read-often", STEP_ORDINARY, 30, .on_volume = workload_read_often, .on_snapshots = true },
	{ "read-through", STEP_ORDINARY, 15, .on_volume = workload_read_through,
	  .on_snapshots = true },
	{ "write-object", STEP_ORDINARY, 8, .on_volume = workload_write_object },
	{ "trim", STEP_ORDINARY, 60, .on_volume = workload_trim },
	{ "write-zeroes", STEP_ORDINARY, 10, .on_volume = workload_write_zeroes },
	{ "scatter", STEP_ORDINARY, 15, .on_volume = workload_scatter },
	{ "flush", STEP_ORDINARY, 60, .on_volume = workload_flush },
	{ "list-extents", STEP_ORDINARY, 10, .on_volume = workload_list, .on_snapshots = true },
	{ "remove", STEP_ORDINARY, 2, .on_volume = workload_remove, .on_snapshots = true },
	{ "create", STEP_ORDINARY, 3, .with_values = workload_create },
	{ "job", STEP_ORDINARY, 4, .with_values = operator_run_job },
	{ "steer-scrub", STEP_ORDINARY, 2, .with_values = logbook_steer_scrub },
	{ "clear", STEP_ORDINARY, 1, .plain = logbook_clear },
	{ "note-commands", STEP_ORDINARY, 3, .with_values = logbook_note_commands },
	{ "pause", STEP_ORDINARY, 30, .with_values = workload_pause },
	{ "idle", STEP_ORDINARY, 4, .with_values = workload_idle },
	{ "enable-feature", STEP_ORDINARY, 2, .with_values = growth_enable_feature },
	{ "set-extension", STEP_ORDINARY, 3, .with_values = growth_set_extension },
	{ "rekey", STEP_ORDINARY, 4, .on_volume = secrets_rekey, .on_snapshots = true },
	{ "set-pool", STEP_ORDINARY, 1, .with_values = settings_change },
	{ "rename-pool", STEP_ORDINARY, 1, .plain = settings_rename_pool },
	{ "tag", STEP_ORDINARY, 2, .on_volume = settings_tag, .on_snapshots = true },
	{ "limit", STEP_ORDINARY, 4, .on_volume = settings_limit },
	{ "convert", STEP_RESHAPING, 1, .on_volume = operator_convert },
	{ "move", STEP_RESHAPING, 1, .on_volume = operator_move },
	{ "set-handling", STEP_RESHAPING, 2, .on_volume = operator_change_handling },
	{ "create-group", STEP_RESHAPING, 1, .with_values = operator_create_group },
	{ "remove-group", STEP_RESHAPING, 1, .with_values = operator_remove_group },
	{ "add-drive", STEP_RESHAPING, 1, .with_values = operator_add_drive },
	{ "remove-drive", STEP_RESHAPING, 1, .with_values = operator_remove_drive },
	{ "replace-drive", STEP_RESHAPING, 1, .with_values = operator_replace_drive },
	{ "fail-drive", STEP_RESHAPING, 1, .with_values = operator_fail_drive },
	{ "return-drive", STEP_RESHAPING, 4, .plain = operator_return_drive },
	{ "online-drive", STEP_RESHAPING, 2, .with_values = operator_online_drive },
	{ "grow-drive", STEP_RESHAPING, 1, .with_values = operator_grow_drive },
	{ "snapshot", STEP_LAYERING, 12, .on_volume = lineage_snapshot },
	{ "hold", STEP_LAYERING, 3, .on_volume = lineage_hold, .on_snapshots = true },
	{ "clone", STEP_LAYERING, 8, .on_volume = lineage_clone, .on_snapshots = true },
	{ "roll-back", STEP_LAYERING, 8, .on_volume = lineage_roll_back, .on_snapshots = true },
	{ "remove-offspring", STEP_LAYERING, 8, .on_volume = lineage_remove, .on_snapshots = true },
	{ "diff", STEP_LAYERING, 8, .on_volume = differences_check, .on_snapshots = true },
	{ "replicate", STEP_LAYERING, 12, .on_volume = replica_replicate },
	{ "resize", STEP_LAYERING, 2, .on_volume = lineage_resize },
	{ "rename", STEP_LAYERING, 2, .on_volume = lineage_rename, .on_snapshots = true },
	{ "restore", STEP_LAYERING, 6, .on_volume = lineage_restore, .on_snapshots = true },
	{ "slow-down", STEP_FAULT, 6, NEEDS_NOTHING, .with_values = faults_slow_operation },
	{ "fail-change", STEP_FAULT, 4, NEEDS_NOTHING, .with_values = faults_fail_change },
	{ "fail-allocations", STEP_FAULT, 6, NEEDS_NOTHING,
	  .with_values = faults_fail_allocations },
	{ "fail-flush", STEP_FAULT, 2, NEEDS_NOTHING, .with_values = faults_fail_flush },
	{ "fail-read", STEP_FAULT, 4, NEEDS_NOTHING, .with_values = faults_fail_read },
	{ "lose-write", STEP_FAULT, 4, NEEDS_NOTHING, .with_values = faults_lose_write },
	{ "damage", STEP_FAULT, 4, NEEDS_NOTHING, .with_values = faults_damage_blocks },
	{ "retire-zone", STEP_FAULT, 1, NEEDS_NOTHING, .with_values = faults_retire_zone },
	{ "unplug", STEP_FAULT, 1, NEEDS_NOTHING, .with_values = faults_unplug_drive },

	{ "design", .need = NEEDS_NOTHING, .with_values = hardware_design },
	{ "drives", .need = NEEDS_STOPPED, .with_values = hardware_add_drives },
	{ "create-pool", .need = NEEDS_STOPPED, .with_values = hardware_create_pool },
	{ "set-compression", STEP_RESHAPING, .on_volume = compression_change },
	{ "fill", .on_volume = workload_fill },
	{ "users", .with_values = users_run },
	{ "allow-harm", .need = NEEDS_NOTHING, .with_values = faults_allow_harm },
	{ "aim", .need = NEEDS_NOTHING, .with_values = aim_take },
	{ "calm", .need = NEEDS_NOTHING, .plain = faults_calm },
	{ "fail-after", .need = NEEDS_NOTHING, .with_values = faults_fail_after },
	{ "crash-after", .need = NEEDS_NOTHING, .with_values = faults_crash_after },
	{ "crash", .need = NEEDS_NOTHING, .with_values = faults_crash },
	{ "tear-ends", .need = NEEDS_NOTHING, .plain = faults_tear_ends },
	{ "tear-label", .need = NEEDS_STOPPED, .with_values = faults_tear_label },
	{ "plug", .need = NEEDS_STOPPED, .with_values = faults_plug_drive },
	{ "stop", .need = NEEDS_OPEN, .plain = trials_stop },
	{ "destroy", .need = NEEDS_QUIET, .plain = rig_destroy },
	{ "start", .need = NEEDS_STOPPED, .plain = trials_start },
	{ "check", .need = NEEDS_STOPPED, .plain = audit_offline },
	{ "verify", .need = NEEDS_QUIET, .with_values = trials_verify },
	{ "audit-accounts", .need = NEEDS_QUIET, .plain = audit_accounts },
	{ "job-locked", .need = NEEDS_QUIET, .with_values = secrets_work_locked },
	{ "replicate-locked", .need = NEEDS_QUIET, .on_volume = replica_replicate },
	{ "audit-losses", .need = NEEDS_QUIET, .with_values = logbook_audit_losses },
	{ "heal", .need = NEEDS_QUIET, .plain = operator_heal },
	{ "empty", .need = NEEDS_QUIET, .plain = trials_empty },
	{ "fill-up", .need = NEEDS_QUIET, .plain = trials_fill_up },
	{ "audit-fit", .need = NEEDS_QUIET, .plain = audit_fit },
	{ "fill-twice", .need = NEEDS_QUIET, .plain = trials_fill_twice },
	{ "fill-compressed", .need = NEEDS_QUIET, .with_values = trials_fill_compressed },
	{ "churn", .need = NEEDS_QUIET, .plain = trials_churn },
	{ "salvage", .need = NEEDS_QUIET, .with_values = trials_salvage },
	{ "meet-feature", .need = NEEDS_STOPPED, .with_values = trials_meet_unknown_feature },
	{ "start-read-only", .need = NEEDS_STOPPED, .plain = trials_start_read_only },
	{ "switch-host", .need = NEEDS_NOTHING, .plain = hosts_switch },
	{ "rival", .with_values = hosts_try_rival },
	{ "displace", .need = NEEDS_QUIET, .with_values = hosts_displace },
	{ "race", .need = NEEDS_QUIET, .with_values = hosts_race },
	{ 0 },
};

_Static_assert(ARRAY_COUNT(step_kinds) <= MOST_STEP_KINDS, "there is a weight for each");

static bool is_met(enum step_need need)
{
	if (need == NEEDS_QUIET)
		users_wait(0);
	if (need == NEEDS_UP || need == NEEDS_QUIET)
		return rig_is_up();
	return need == NEEDS_NOTHING || (need == NEEDS_OPEN) == (rig.pool != NULL);
}

static void perform_on_volume(const struct step_kind *kind, struct step *step)
{
	struct subject *const subject = &subjects[choose_between(
		step, "volume", 0, CLIENT_VOLUMES - 1, workload_pick_subject(kind->on_snapshots))];

	if (subject->presence == VOLUME_PRESENT && (!subject->frozen || kind->on_snapshots))
		kind->on_volume(subject, step);
}

void step_perform(struct step *step)
{
	const struct step_kind *kind = step_kinds;

	while (kind->name && !step_is(step, kind->name))
		kind++;
	EXPECT(kind->name && (kind->class || !step->by_user), "script: '%s' is no step%s",
	       step->text, kind->name ? " for a user" : "");
	EXPECT(step == script->steps ? step_is(step, "design") : !step_is(step, "design"),
	       "script: a design must come first, and only there");
	if (step != script->steps && (rig.over || !is_met(kind->need)))
		return;
	if (!step->by_user)
		TRACE("STEP %s", step->text);
	rig.quiet |= kind->need == NEEDS_QUIET;
	if (kind->on_volume)
		perform_on_volume(kind, step);
	else if (kind->with_values)
		kind->with_values(step);
	else
		kind->plain();
	rig.quiet &= kind->need != NEEDS_QUIET;
}

void play(const char *format, ...)
{
	char text[STEP_BYTES];
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(text, sizeof(text), format, arguments);
	va_end(arguments);
	step_perform(script_add(text, false));
}

void steps_replay(void)
{
	for (struct step *step = script->steps; step < script->steps + script->count; step++)
		if (!step->by_user)
			step_perform(step);
}
