/* From a handful of devices to a pool's members: which root is the newest, and who is who. */
#pragma once

#include "pool/checkpoint/roots.h"

struct assembly {
	struct findings *findings;
	uint32_t count;
	const struct findings *newest; /* NULL if no device has a root */
};

/* Reads the devices, and checks that they are of one pool. Waits. */
int assemble_read(struct assembly *assembly, struct device *const *devices, uint32_t count,
		  bool flush_first, struct error *error);
void assemble_free(struct assembly *assembly);

/* Gives the pool its identity, features, groups and members, as `root` describes them. Waits. */
int assemble_members(struct pool *pool, const struct assembly *assembly, const struct root *root,
		     struct error *error);

/* Adds what either of a device's labels lists. */
int assemble_merge_features(struct feature_list *all, const struct findings *found,
			    struct error *error);
/* A feature that this build lacks, of that class or a stricter one; or NULL. */
const struct feature *assemble_find_unknown(const struct feature_list *list,
					    enum feature_class class);

/* Refuses halves of a pool that have each run without the other. */
int assemble_check_history(const struct assembly *assembly, struct error *error);

struct member_description assemble_describe(const struct device *device, uint8_t group);
