/*
 * Snapshots, of one volume or of a set. Each adds one empty layer; no data is touched. All the
 * volumes of a set change their layers without a wait in between, so they do it at one instant, and
 * a checkpoint holds all of the set or none of it.
 */
#include <stdio.h>

#include "pool/admin/create.h"
#include "pool/admin/limits.h"
#include "pool/admin/retention.h"
#include "pool/admin/volumes.h"
#include "runtime/platform.h"
#include "runtime/sort.h"
#include "store/mark.h"
#include "volume/account.h"
#include "volume/note.h"

/* One volume of a set. */
struct shot {
	const struct snapshot_design *design;
	struct volume *volume, *snapshot;
	struct layer_description next;
	struct layer *top; /* made from that */
};

static int check_shot(struct pool *pool, struct shot *shot, struct error *error)
{
	const struct snapshot_design *const design = shot->design;
	char full[FULL_NAME_BYTES];
	const int result = volumes_find_writable(pool, design->volume, &shot->volume, error)
				   ?: pool_check_name("snapshot", design->name, error);

	if (result)
		return result;
	snprintf(full, sizeof(full), "%s@%s", design->volume, design->name);
	if (pool_find_volume(pool, full))
		return error_set(error, -EEXIST,
				 "snapshot %s/%s already exists; choose another name",
				 store_name(&pool->store), full);
	return 0;
}

static uint64_t volume_key(const void *shot)
{
	return volume_description(((const struct shot *)shot)->volume)->id;
}

/* Of the catalog: those that the set changes, and those that it adds. */
static uint32_t count_pages(struct pool *pool, const struct shot *shots, uint32_t count)
{
	uint32_t pages = 0, bytes = 0;

	catalog_begin_count(&pool->set);
	for (uint32_t i = 0; i < count; i++) {
		pages += catalog_count_page(volume_layer(shots[i].volume));
		bytes += catalog_record_bytes(volume_description(shots[i].volume));
	}
	return pages + bytes / CATALOG_PAGE_BYTES;
}

static int check_set(struct pool *pool, struct shot *shots, uint32_t count, struct error *error)
{
	for (uint32_t i = 0; i < count; i++, wait_pace(8))
		if (check_shot(pool, &shots[i], error))
			return error->code;
	sort_by_key(shots, count, sizeof(*shots), volume_key);
	for (uint32_t i = 1; i < count; i++)
		if (shots[i].volume == shots[i - 1].volume)
			return error_set(
				error, -EINVAL,
				"volume %s/%s is named twice; a set has one snapshot of each volume",
				store_name(&pool->store), shots[i].design->volume);
	if (limits_admit(pool, 0, count, error) ||
	    limits_check_pages(pool, count_pages(pool, shots, count), error))
		return error->code;
	if (volumes_check_metadata_room(pool))
		return pool_explain(pool, -ENOSPC, "take the snapshot", error);
	return volumes_check_more_ids(pool, 2 * count, error);
}

/* Does all that may wait for memory. */
static void prepare(struct volume_set *set, struct shot *shot)
{
	const struct layer *const old = volume_layer(shot->volume);

	shot->snapshot = volume_make(set, volume_description(shot->volume));
	volume_become_snapshot(shot->snapshot, shot->design->name, create_uuid());
	if (shot->design->automatic_at)
		retention_mark(shot->snapshot, shot->design->automatic_at);
	shot->next = layer_describe_new(volume_set_take_id(set), layer_branch(old), old,
					layer_placement(old), layer_handling(old));
	shot->top = layer_make(set, &shot->next);
}

/* A reserved volume must be able to overwrite all that its snapshot keeps. NULL if all of them can.
 */
static const struct shot *find_unaffordable(const struct shot *shots, uint32_t count)
{
	uint64_t promised_bytes[MAX_GROUPS] = { 0 };

	for (const struct shot *shot = shots; shot < shots + count; shot++)
		if (volume_description(shot->volume)->reserved &&
		    !account_affords_copy(volume_layer(shot->volume), promised_bytes))
			return shot;
	return NULL;
}

static void freeze_top(const struct shot *shot)
{
	struct layer *const old = volume_layer(shot->volume);

	layer_insert(shot->top, &shot->next);
	layer_freeze(old);
	volume_attach_layer(shot->volume, shot->top);
	volume_attach_layer(shot->snapshot, old);
	volume_list(shot->snapshot);
}

static void pause_all(const struct shot *shots, uint32_t count)
{
	for (uint32_t i = 0; i < count; i++)
		volume_hold_back(shots[i].volume);
	for (uint32_t i = 0; i < count; i++) {
		volume_pause(shots[i].volume);
		mark_branch(MARK_BRANCH_HELD, shots[i].next.branch);
	}
	mark(MARK_VOLUME_PAUSED);
}

/*
 * Writes go on as soon as the layers have changed: should the checkpoint not come, recovery puts
 * them in the old top layers, whose spans are then still open.
 */
static int take_set(struct pool *pool, struct shot *shots, uint32_t count, struct error *error)
{
	for (uint32_t i = 0; i < count; i++, wait_pace(32))
		prepare(&pool->set, &shots[i]);
	pause_all(shots, count);

	const struct shot *const refused = find_unaffordable(shots, count);

	for (uint32_t i = 0; i < count && !refused; i++)
		freeze_top(&shots[i]);
	for (uint32_t i = 0; i < count; i++) {
		mark_branch(MARK_BRANCH_RELEASED, shots[i].next.branch);
		volume_resume(shots[i].volume);
	}
	if (!refused)
		return pool_explain(pool, volumes_commit(pool), "take the snapshot", error);
	for (uint32_t i = 0; i < count; i++) {
		layer_unmake(shots[i].top);
		volume_discard(shots[i].snapshot);
	}
	return error_set(
		error, -ENOSPC,
		"pool %s lacks the room to keep the reservation of %s beside a snapshot; free some space first",
		store_name(&pool->store), refused->design->volume);
}

int pool_snapshot_volumes(struct pool *pool, const struct snapshot_design *designs, uint32_t count,
			  struct error *error)
{
	if (!count)
		return error_set(error, -EINVAL, "name one snapshot at least");

	int result = pool_begin_change(pool, error);

	if (result)
		return result;

	struct shot *const shots = wait_allocate(count * sizeof(*shots));

	for (uint32_t i = 0; i < count; i++)
		shots[i].design = &designs[i];
	result = check_set(pool, shots, count, error) ?: take_set(pool, shots, count, error);
	platform_free(shots);
	return pool_end_change(pool, result);
}

int pool_snapshot_volume(struct pool *pool, const char *name, const char *snapshot,
			 struct error *error)
{
	return pool_snapshot_volumes(
		pool, &(struct snapshot_design){ .volume = name, .name = snapshot }, 1, error);
}
