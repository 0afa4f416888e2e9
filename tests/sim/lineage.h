/* Snapshots, clones, rollback, resize and rename, and what the model expects of each. */
#pragma once

#include "client.h"

#include "script.h"

void lineage_snapshot(struct subject *subject, struct step *step);
void lineage_hold(struct subject *snapshot, struct step *step);
void lineage_release_all(struct subject *snapshot);
void lineage_clone(struct subject *snapshot, struct step *step);
void lineage_roll_back(struct subject *snapshot, struct step *step);
void lineage_restore(struct subject *snapshot, struct step *step);
/* Of a snapshot or a clone. */
void lineage_remove(struct subject *subject, struct step *step);
void lineage_resize(struct subject *subject, struct step *step);
void lineage_rename(struct subject *subject, struct step *step);

/* Makes a subject that is absent a snapshot. */
void lineage_snapshot_as(struct subject *subject, struct subject *snapshot);
/* Takes a subject out of the users' hands. Returns false if the pool went down first. */
bool lineage_withdraw(struct subject *subject);
bool lineage_is_snapshot_of(const struct subject *snapshot, const struct subject *subject);

/* After a start: a set that was cut short is whole or absent, and holds are as they were left. */
void lineage_check_sets(void);
void lineage_check_holds(struct subject *subject, const struct volume *volume);

/* It also settles which name a subject goes by. */
void lineage_find(struct subject *subject);

/* Then settles a rollback or a resize that was cut short. Returns whether it can be used. Waits. */
bool lineage_settle(struct subject *subject);
