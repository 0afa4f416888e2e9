/*
 * Labels and roots on the devices. Zones 0 and 1 each start with the label, and take a log of roots
 * in turn: one is reset only while the other holds the label and the newest root.
 *
 * A label that lacks one of the pool's features is renewed whenever a root is written. That turns a
 * feature on, and finishes the job after a crash or a member's absence.
 */
#pragma once

#include "pool/internal.h"

/* Writes `pool->root` durably to every working member, as a new generation. Waits. */
int roots_write(struct pool *pool);

/* Adds a beat to a member's log, unless it has yet to be given a root. Does not flush. Waits. */
void roots_beat(struct pool *pool, struct member *member, uint64_t number);

/* Gives every member a label with the present `pool->owner`. Nothing else may be writing. Waits. */
void roots_relabel(struct pool *pool);

/* Gives a new member both of its labels. Waits. */
int roots_label(struct pool *pool, struct member *member);

/* How many of the pool's features, from the first on, both of a member's labels have. */
uint32_t roots_labelled_features(const struct pool *pool, const struct member *member);

/*
 * Renews a member's labels if they lack a feature. Needs the turn at checkpoints, and a member that
 * takes no beats yet. Waits.
 */
int roots_update_labels(struct pool *pool, struct member *member);

/* Leaves a device as no pool's member. Waits. */
int roots_erase(struct device *device);

/*
 * Says where the newest root is on a member that has been found. The next goes to the other zone.
 */
void roots_adopt_log(struct pool *pool, const struct member *member,
		     const struct findings *findings);
/* Has every member's next root go to its other zone, after a fresh label. Waits. */
void roots_change_zones(struct pool *pool);
