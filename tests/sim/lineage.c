#include "lineage.h"

#include <stdio.h>
#include <string.h>

#include "faults.h"
#include "rules.h"
#include "volume/volume.h"
#include "world.h"

#define MOST_IN_SET 4

static struct subject *find_vacancy(void)
{
	for (uint32_t i = CLIENT_PLAIN_VOLUMES; i < CLIENT_FIRST_OF_CROWD; i++)
		if (subjects[i].presence == VOLUME_ABSENT)
			return &subjects[i];
	return NULL;
}

bool lineage_withdraw(struct subject *subject)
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
	offspring->holds = offspring->doubtful_holds = 0;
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

/* No change to any of them was numbered between the ends of their spans. */
static void check_instant(struct subject *const *snapshots, uint32_t count)
{
	uint64_t first = UINT64_MAX, last = 0;

	for (uint32_t i = 0; i < count; i++) {
		const uint64_t end = layer_end_sequence(
			volume_layer(pool_find_volume(rig.pool, snapshots[i]->name)));

		first = min_u64(first, end);
		last = max_u64(last, end);
	}
	EXPECT(last - first == count - 1, "the set of %s is not of one instant",
	       snapshots[0]->name);
}

static bool can_join(const struct subject *subject, struct subject *const *sources, uint32_t count)
{
	for (uint32_t i = 0; i < count; i++)
		if (sources[i] == subject)
			return false;
	return subject->presence == VOLUME_PRESENT && !subject->frozen && !subject->converting;
}

/* With up to `others` of the volumes that follow it. */
void lineage_snapshot(struct subject *subject, struct step *step)
{
	const uint32_t most = 1 + choose_between(step, "others", 0, MOST_IN_SET - 1,
						 pick_one_in(2) ? pick_scale(MOST_IN_SET - 1) : 0);
	const uint32_t number = client_next_number();
	const uint64_t moment = model_moment();
	struct subject *sources[MOST_IN_SET], *snapshots[MOST_IN_SET];
	struct snapshot_design designs[MOST_IN_SET];
	uint32_t count = 0;
	char name[16];
	struct error error;

	snprintf(name, sizeof(name), "s%u", number);
	for (uint32_t i = 0; i < CLIENT_VOLUMES && count < most && find_vacancy(); i++) {
		struct subject *const source = &subjects[(subject - subjects + i) % CLIENT_VOLUMES];

		if (!can_join(source, sources, count))
			continue;
		sources[count] = source;
		snapshots[count] = find_vacancy();
		begin_offspring(snapshots[count], source);
		snapshots[count]->frozen = true;

		char full_name[NAME_BYTES];

		snprintf(full_name, sizeof(full_name), "%.40s@%s", source->name, name);
		memcpy(snapshots[count]->name, full_name, sizeof(full_name));
		TRACE("snapshot %s", snapshots[count]->name);
		designs[count++] = (struct snapshot_design){ .volume = source->name, .name = name };
	}
	if (!count)
		return;

	const int result = pool_snapshot_volumes(rig.pool, designs, count, &error);

	if (!result && rig_is_up())
		check_instant(snapshots, count);
	for (uint32_t i = 0; i < count; i++) {
		EXPECT(result != -ENOSPC || !rig_is_up() ||
			       !pool_find_volume(rig.pool, snapshots[i]->name),
		       "%s exists, though its set was refused", snapshots[i]->name);
		snapshots[i]->set = number;
		snapshots[i]->set_size = result || rig.crashed ? count : 0;
		end_offspring(snapshots[i], sources[i], moment, result, &error);
	}
}

/* A salvage knows only of the snapshots whose notes were written. */
void lineage_check_sets(void)
{
	for (struct subject *subject = subjects; subject < subjects + CLIENT_VOLUMES; subject++) {
		uint32_t found = 0;

		if (!subject->set_size)
			continue;
		for (const struct subject *other = subjects; other < subjects + CLIENT_VOLUMES;
		     other++)
			found += other->set_size && other->set == subject->set &&
				 pool_find_volume(rig.pool, other->name);
		EXPECT(!found || found == subject->set_size || rig.salvaged,
		       "%u of the %u snapshots in the set of %s exist", found, subject->set_size,
		       subject->name);
	}
	for (struct subject *subject = subjects; subject < subjects + CLIENT_VOLUMES; subject++)
		subject->set_size = 0;
}

static const char *const hold_tags[] = { "a", "backup:far/away@night", "c" };

/* Takes a hold, or ends it if the snapshot has it. */
void lineage_hold(struct subject *snapshot, struct step *step)
{
	const uint32_t index = choose_between(step, "tag", 0, ARRAY_COUNT(hold_tags) - 1,
					      pick_scale(ARRAY_COUNT(hold_tags)) - 1);
	const uint8_t bit = (uint8_t)(1U << index);
	const uint64_t moment = model_moment();
	struct error error;

	if (!snapshot->frozen || snapshot->doubtful_holds & bit)
		return;
	snapshot->doubtful_holds |= bit;
	snapshot->in_flight++;

	const int result = (snapshot->holds & bit ? pool_release_snapshot : pool_hold_snapshot)(
		rig.pool, snapshot->name, hold_tags[index], &error);

	snapshot->in_flight--;
	if (result == -E2BIG || judge("hold or release", moment, result, &error)) {
		snapshot->doubtful_holds &= (uint8_t)~bit;
	} else if (!result && !rig.crashed) {
		snapshot->doubtful_holds &= (uint8_t)~bit;
		snapshot->holds ^= bit;
	}
}

void lineage_release_all(struct subject *snapshot)
{
	struct error error;

	for (uint32_t i = 0; i < ARRAY_COUNT(hold_tags) && rig_is_up(); i++) {
		const uint8_t bit = (uint8_t)(1U << i);

		if (!((snapshot->holds | snapshot->doubtful_holds) & bit))
			continue;
		snapshot->doubtful_holds |= bit;
		pool_release_snapshot(rig.pool, snapshot->name, hold_tags[i], &error);
	}
}

/* A salvage may find the note from before a change that was cut short. */
void lineage_check_holds(struct subject *subject, const struct volume *volume)
{
	uint8_t found = 0;

	for (const char *tag = NULL; (tag = pool_next_hold(volume, tag));)
		for (uint32_t i = 0; i < ARRAY_COUNT(hold_tags); i++)
			found |= (uint8_t)(!strcmp(tag, hold_tags[i]) << i);
	EXPECT(!((found ^ subject->holds) & ~subject->doubtful_holds) ||
		       (rig.salvaged && (subject->was_in_doubt || client_ever_exposed())),
	       "%s has the holds %x, and was left with %x", subject->name, found, subject->holds);
	subject->was_in_doubt |= subject->doubtful_holds != 0;
	subject->holds = found;
	subject->doubtful_holds = 0;
}

void lineage_snapshot_as(struct subject *subject, struct subject *snapshot)
{
	const uint64_t moment = model_moment();
	struct error error;

	if (subject->converting)
		return;
	begin_offspring(snapshot, subject);
	snapshot->frozen = true;
	snprintf(snapshot->name, NAME_BYTES, "%.40s@s%u", subject->name, client_next_number());
	TRACE("snapshot %s", snapshot->name);
	end_offspring(snapshot, subject, moment,
		      pool_snapshot_volume(rig.pool, subject->name, strchr(snapshot->name, '@') + 1,
					   &error),
		      &error);
}

static void clone_as(struct subject *snapshot, const char *name)
{
	struct subject *const clone = find_vacancy();
	const uint64_t moment = model_moment();
	struct error error;

	if (!clone || !snapshot->frozen)
		return;
	begin_offspring(clone, snapshot);
	clone->frozen = false;
	snprintf(clone->name, sizeof(clone->name), "%s", name);
	TRACE("clone %s as %s", snapshot->name, clone->name);
	end_offspring(clone, snapshot, moment,
		      pool_clone_snapshot(rig.pool, snapshot->name,
					  &(struct volume_design){ .name = clone->name }, &error),
		      &error);
}

void lineage_clone(struct subject *snapshot, struct step *step)
{
	char name[NAME_BYTES];

	(void)step;
	snprintf(name, sizeof(name), "c%u", client_next_number());
	clone_as(snapshot, name);
}

bool lineage_is_snapshot_of(const struct subject *snapshot, const struct subject *subject)
{
	const size_t length = strlen(subject->name);

	return snapshot->frozen && !strncmp(snapshot->name, subject->name, length) &&
	       snapshot->name[length] == '@';
}

/* Whether it is there, or only may be. */
static struct subject *find_owner(const struct subject *snapshot)
{
	for (struct subject *subject = subjects; subject < subjects + CLIENT_VOLUMES; subject++)
		if (subject->presence != VOLUME_ABSENT && lineage_is_snapshot_of(snapshot, subject))
			return subject;
	return NULL;
}

/* Removes the snapshot's volume, if that is still there, and makes it again. */
void lineage_restore(struct subject *snapshot, struct step *step)
{
	struct subject *const owner = find_owner(snapshot);
	char name[NAME_BYTES];

	(void)step;
	if (owner && owner->presence == VOLUME_PRESENT && find_vacancy())
		client_remove(owner);
	snprintf(name, sizeof(name), "%.*s", (int)strcspn(snapshot->name, "@"), snapshot->name);
	if (rig_is_up() && snapshot->presence == VOLUME_PRESENT && !find_owner(snapshot))
		clone_as(snapshot, name);
}

void lineage_roll_back(struct subject *snapshot, struct step *step)
{
	struct subject *const subject = find_owner(snapshot);
	struct error error;

	(void)step;
	if (!subject || subject->presence != VOLUME_PRESENT)
		return;
	snapshot->in_flight++;
	if (lineage_withdraw(subject)) {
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

	if (subject->converting || !lineage_withdraw(subject))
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
	if (subject->converting || !lineage_withdraw(subject))
		return;
	for (uint32_t i = 0; i < CLIENT_VOLUMES; i++)
		if (lineage_is_snapshot_of(&subjects[i], subject))
			subject->presence = VOLUME_PRESENT;
	if (subject->presence == VOLUME_PRESENT)
		return;

	const int kept = subject->frozen ? (int)strcspn(subject->name, "@") + 1 : 0;

	snprintf(subject->new_name, sizeof(subject->new_name), "%.*sr%u%s", min_u32(kept, 40),
		 subject->name, client_next_number(), kept ? ":00" : "");
	TRACE("rename %s to %s", subject->name, subject->new_name);

	const uint64_t moment = model_moment();
	const int result =
		pool_rename_volume(rig.pool, subject->name, subject->new_name + kept, &error);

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
