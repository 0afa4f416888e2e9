#include "lineage.h"

#include <stdio.h>
#include <string.h>

#include "faults.h"
#include "rules.h"
#include "world.h"

static struct subject *find_vacancy(void)
{
	for (uint32_t i = CLIENT_PLAIN_VOLUMES; i < CLIENT_FIRST_OF_CROWD; i++)
		if (subjects[i].presence == VOLUME_ABSENT)
			return &subjects[i];
	return NULL;
}

/* Takes a subject out of the users' hands. Returns false if the pool went down first. */
static bool withdraw(struct subject *subject)
{
	subject->presence = VOLUME_IN_DOUBT;
	while (subject->in_flight && rig_is_up())
		rig_pause(MILLISECOND_NS);
	if (!rig_is_up())
		subject->presence = VOLUME_PRESENT;
	return rig_is_up();
}

/* Returns whether the call is known to have changed nothing. */
static bool judge(const char *what, uint64_t moment, int result, const struct error *error)
{
	const bool refused = result == -ENOSPC && rig_is_up();

	TRACE("%s: %s", what, result ? error->text : "done");
	EXPECT(refused || client_excuses(result), "%s fails: %s", what, error->text);
	if (!result && !rig.crashed)
		rules_catalog_changed(moment);
	return refused;
}

static void begin_offspring(struct subject *offspring, struct subject *source)
{
	source->layered = true;
	source->in_flight++;
	*offspring = *source;
	offspring->presence = VOLUME_IN_DOUBT;
	offspring->model = offspring->alternative = NULL;
	offspring->in_flight = 0;
	offspring->reserved = false;
}

/* It holds every change answered before `moment`, and perhaps those that came while it was made. */
static void end_offspring(struct subject *offspring, struct subject *source, uint64_t moment,
			  int result, const struct error *error)
{
	source->in_flight--;
	if (judge(offspring->name, moment, result, error)) {
		*offspring = (struct subject){ .presence = VOLUME_ABSENT };
		return;
	}
	offspring->model = model_copy(source->model, offspring->name, moment);
	if (result || rig.crashed)
		return;
	if (offspring->frozen)
		rules_flush_answered(moment);
	offspring->presence = VOLUME_PRESENT;
}

void lineage_snapshot(struct subject *subject, struct step *step)
{
	struct subject *const snapshot = find_vacancy();
	const uint64_t moment = model_moment();
	char name[16];
	struct error error;

	(void)step;
	if (!snapshot || subject->converting)
		return;
	begin_offspring(snapshot, subject);
	snapshot->frozen = true;
	snprintf(name, sizeof(name), "s%u", client_next_number());
	snprintf(snapshot->name, sizeof(snapshot->name), "%.40s@%s", subject->name, name);
	TRACE("snapshot %s", snapshot->name);
	end_offspring(snapshot, subject, moment,
		      pool_snapshot_volume(rig.pool, subject->name, name, &error), &error);
}

void lineage_clone(struct subject *snapshot, struct step *step)
{
	struct subject *const clone = find_vacancy();
	const uint64_t moment = model_moment();
	struct error error;

	(void)step;
	if (!clone || !snapshot->frozen)
		return;
	begin_offspring(clone, snapshot);
	clone->frozen = false;
	snprintf(clone->name, sizeof(clone->name), "c%u", client_next_number());
	TRACE("clone %s as %s", snapshot->name, clone->name);
	end_offspring(clone, snapshot, moment,
		      pool_clone_snapshot(rig.pool, snapshot->name,
					  &(struct volume_design){ .name = clone->name }, &error),
		      &error);
}

static bool is_snapshot_of(const struct subject *snapshot, const struct subject *subject)
{
	const size_t length = strlen(subject->name);

	return snapshot->frozen && !strncmp(snapshot->name, subject->name, length) &&
	       snapshot->name[length] == '@';
}

void lineage_roll_back(struct subject *snapshot, struct step *step)
{
	struct subject *subject = NULL;
	struct error error;

	(void)step;
	for (uint32_t i = 0; i < CLIENT_VOLUMES; i++)
		if (subjects[i].presence == VOLUME_PRESENT &&
		    is_snapshot_of(snapshot, &subjects[i]))
			subject = &subjects[i];
	if (!subject)
		return;
	snapshot->in_flight++;
	if (withdraw(subject)) {
		TRACE("roll back to %s", snapshot->name);

		const uint64_t moment = model_moment();
		const int result = pool_rollback_volume(rig.pool, snapshot->name, &error);

		if (judge("rollback", moment, result, &error)) {
			subject->presence = VOLUME_PRESENT;
		} else if (result || rig.crashed) {
			subject->alternative = model_copy(snapshot->model, subject->name, 0);
		} else {
			model_free(subject->model);
			subject->model = model_copy(snapshot->model, subject->name, 0);
			subject->presence = VOLUME_PRESENT;
			pool_await_erasure(rig.pool);
		}
	}
	snapshot->in_flight--;
}

void lineage_remove(struct subject *subject, struct step *step)
{
	(void)step;
	if (client_is_offspring(subject))
		client_remove(subject);
}

static bool grow_back(struct subject *subject)
{
	struct error error;
	const uint64_t moment = model_moment();
	const int result = pool_resize_volume(rig.pool, subject->name, subject->size_bytes, &error);

	judge("growing", moment, result, &error);
	subject->resizing = result || rig.crashed;
	return !subject->resizing;
}

/* Shrinking and growing again leaves zeroes. */
void lineage_resize(struct subject *subject, struct step *step)
{
	const uint32_t first = choose_between(step, "to", 1, subject->sectors - 1,
					      pick_between(1, subject->sectors - 1));
	struct error error;

	if (subject->converting || !withdraw(subject))
		return;

	const stamp_t stamp = model_change(
		subject->model, (struct sector_span){ first, subject->sectors - first }, NULL);

	TRACE("shrink %s to sector %u, #%u", subject->name, first, stamp);
	subject->resizing = true;

	const uint64_t moment = model_moment();
	const int result =
		pool_resize_volume(rig.pool, subject->name, client_offset(subject, first), &error);

	judge("shrinking", moment, result, &error);
	if (result || !rig_is_up() || !grow_back(subject))
		return;
	model_answered(stamp, true);
	subject->presence = VOLUME_PRESENT;
}

void lineage_rename(struct subject *subject, struct step *step)
{
	struct error error;

	(void)step;
	if (subject->converting || !withdraw(subject))
		return;
	for (uint32_t i = 0; i < CLIENT_VOLUMES; i++)
		if (is_snapshot_of(&subjects[i], subject))
			subject->presence = VOLUME_PRESENT;
	if (subject->presence == VOLUME_PRESENT)
		return;
	snprintf(subject->new_name, sizeof(subject->new_name), "r%u", client_next_number());
	TRACE("rename %s to %s", subject->name, subject->new_name);

	const uint64_t moment = model_moment();
	const int result = pool_rename_volume(rig.pool, subject->name, subject->new_name, &error);

	judge("rename", moment, result, &error);
	if (result || !rig_is_up())
		return;
	lineage_find(subject);
	subject->presence = VOLUME_PRESENT;
}

void lineage_find(struct subject *subject)
{
	if (subject->new_name[0] && pool_find_volume(rig.pool, subject->new_name))
		memcpy(subject->name, subject->new_name, sizeof(subject->name));
	subject->new_name[0] = '\0';
}

bool lineage_settle(struct subject *subject)
{
	if (subject->alternative)
		model_allow(subject->model, subject->alternative);
	model_free(subject->alternative);
	subject->alternative = NULL;
	return !subject->resizing || (rig_is_up() && !rig.untouchable && grow_back(subject));
}
