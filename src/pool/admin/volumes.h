/* What the calls on volumes and on snapshots share. All need the turn at administration. */
#pragma once

#include "pool/internal.h"

/* The second finds only a volume, and the third only a snapshot. */
int volumes_find(struct pool *pool, const char *name, struct volume **volume, struct error *error);
int volumes_find_writable(struct pool *pool, const char *name, struct volume **volume,
			  struct error *error);
int volumes_find_snapshot(struct pool *pool, const char *name, struct volume **snapshot,
			  struct error *error);

/* That there are enough for one change; or so many. */
int volumes_check_ids(const struct pool *pool, struct error *error);
int volumes_check_more_ids(const struct pool *pool, uint32_t count, struct error *error);
int volumes_check_name(const struct pool *pool, const char *name, struct error *error);

/* That there are ids, and room in the table; the second checks the name too. Both wait. */
int volumes_check_count(struct pool *pool, struct error *error);
int volumes_check_new(struct pool *pool, const char *name, struct error *error);
int volumes_check_unused(const struct pool *pool, const struct volume *volume, struct error *error);

/* That it is no stage; and that no stream is on its way into it. */
int volumes_check_whole(const struct pool *pool, const struct volume *volume, struct error *error);
int volumes_check_not_receiving(const struct pool *pool, const struct volume *volume,
				struct error *error);

/* Checks a design, and describes the new volume that it asks for. */
int volumes_describe(struct pool *pool, const struct volume_design *design,
		     struct volume_description *volume, struct error *error);

/* Durably. The volume is not in use. Waits. */
int volumes_remove(struct pool *pool, struct volume *volume, struct error *error);

/* Returns 0 or -ENOSPC. Waits. */
int volumes_check_metadata_room(struct pool *pool);

/*
 * Makes a volume on a branch of its own, durably. `origin` may be NULL. -EDQUOT means that its
 * reservation does not fit. Waits.
 */
int volumes_add(struct pool *pool, const struct volume_description *description,
		const struct layer *origin);

/* Those that a new volume needs. They stay on, so this follows every check. Waits. */
int volumes_enable_features(struct pool *pool, const struct volume_design *design,
			    struct error *error);

/* pool_commit(), and then the notes that the change has made stale. Waits. */
int volumes_commit(struct pool *pool);

/* `unused_number` is taken if the affinity is exclusive, or a new label. Does not wait. */
int volumes_choose_affinity(const struct pool *pool, const char *name, uint32_t unused_number,
			    struct volume_description *volume, struct error *error);
