/*
 * Labels and roots on the devices. Zones 0 and 1 each start with the label, and take a log of roots
 * in turn: one is reset only while the other holds the label and the newest root.
 *
 * A label that lacks one of the pool's features is renewed whenever a root is written. That turns a
 * feature on, and finishes the job after a crash or a member's absence.
 */
#pragma once

#include "pool/internal.h"

/* What one device holds. */
struct findings {
	struct device *device;
	struct uuid pool;
	struct label label;
	uint32_t labels;			   /* how many of the two are intact */
	struct feature_list features[LABEL_ZONES]; /* of each that is */
	bool has_root;
	uint32_t root_zone;
	struct root root; /* its newest */
};

/* Also gives the device the geometry that its label states. -ENODATA if it has none. Waits. */
int roots_read(struct device *device, struct findings *findings, struct error *error);

/* Writes `pool->root` durably to every working member, as a new generation. Waits. */
int roots_write(struct pool *pool);

/* Gives a new member both of its labels. Waits. */
int roots_label(struct pool *pool, struct member *member);

/* How many of the pool's features, from the first on, both of a member's labels have. */
uint32_t roots_labelled_features(const struct pool *pool, const struct member *member);

/* Renews a member's labels if they lack a feature. Needs the turn at checkpoints. Waits. */
int roots_update_labels(struct pool *pool, struct member *member);

/* Leaves a device as no pool's member. Waits. */
int roots_erase(struct device *device);

/*
 * Says where the newest root is on a member that has been found. The next goes to the other zone.
 */
void roots_adopt_log(struct pool *pool, const struct member *member,
		     const struct findings *findings);
/* Has every member's next root go to its other zone, after a fresh label. */
void roots_change_zones(struct pool *pool);
