/* Removing volumes and snapshots. One checkpoint forgets them, and the jobs then free their layers.
 */
#include "pool/admin/volumes.h"
#include "runtime/platform.h"
#include "store/flush.h"
#include "volume/note.h"
#include "volume/transfer/stage.h"

#define REMOVING_STEPS 64

/* What it takes to erase a note. */
struct removed {
	uint32_t id;
	struct placement placement;
};

static struct removed forget(struct volume *volume)
{
	const struct removed removed = { volume_description(volume)->id,
					 *layer_placement(volume_layer(volume)) };

	volume_discard(volume);
	return removed;
}

/* A volume may come into use whenever the caller waits, so each is checked just as it goes. */
static int discard(struct pool *pool, const char *name, struct removed *removed, uint32_t *count,
		   struct error *error)
{
	struct volume *volume;

	if (volumes_find(pool, name, &volume, error))
		return -ENOENT;
	if (pool_check_unheld(pool, volume, error) ||
	    volumes_check_not_receiving(pool, volume, error) ||
	    volumes_check_unused(pool, volume, error))
		return -EBUSY;
	if (stage_of(volume) && stage_of(volume) != volume)
		removed[(*count)++] = forget(stage_of(volume));
	removed[(*count)++] = forget(volume);
	return 0;
}

static int commit(struct pool *pool, const struct removed *removed, uint32_t count,
		  struct error *error)
{
	const int result = pool_commit(pool);

	if (result)
		return pool_explain(pool, result, "remove the volume", error);
	/* The volumes are gone. What fails from here on costs only salvage. */
	for (uint32_t i = 0; i < count; i++)
		note_erase(&pool->set, removed[i].id, &removed[i].placement);
	flush_user_writes(&pool->store);
	return 0;
}

int volumes_remove(struct pool *pool, struct volume *volume, struct error *error)
{
	const struct removed removed = forget(volume);

	return commit(pool, &removed, 1, error);
}

int pool_remove_volumes(struct pool *pool, const char *const *names, uint32_t count,
			struct error *error)
{
	int result = pool_begin_change(pool, error);
	uint32_t done = 0, gone = 0;

	if (result)
		return result;

	/* Each may take the stage of an unfinished receive with it. */
	struct removed *const removed = wait_allocate(2 * max_u64(count, 1) * sizeof(*removed));

	while (done < count && !(result = discard(pool, names[done], removed, &gone, error)))
		if (++done < count)
			wait_pace(REMOVING_STEPS);
	if (done)
		result = commit(pool, removed, gone, error) ?: result;
	platform_free(removed);
	return pool_end_change(pool, result);
}

int pool_remove_volume(struct pool *pool, const char *name, struct error *error)
{
	return pool_remove_volumes(pool, &name, 1, error);
}

void pool_await_erasure(struct pool *pool)
{
	if (layer_next_to_erase(&pool->set) && !pool_enter(pool, true, NULL))
		pool_leave(pool, jobs_erase(pool->scheduler));
}
