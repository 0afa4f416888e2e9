/* The guards around calls into a running pool, and the sentences for their failures. */
#include "pool/internal.h"

int pool_explain(const struct pool *pool, int result, const char *doing, struct error *error)
{
	const char *const name = store_name(&pool->store);

	if (!result)
		return 0;
	if (result == -ESHUTDOWN)
		return error_set(error, result, "cannot %s: pool %s is stopping", doing, name);
	if (result == -ENOSPC)
		return error_set(
			error, result,
			"cannot %s: pool %s is full; trim or remove a volume, or add a device",
			doing, name);
	if (result == -EDQUOT)
		return error_set(
			error, -ENOSPC,
			"cannot %s: pool %s has too little free space to reserve all of it; make it smaller, leave out --reserve, or add a device",
			doing, name);
	if (result == -ENOKEY)
		return error_set(
			error, result,
			"cannot %s while it is locked; run 'shale volume unlock' on it first",
			doing);
	if (store_halt_cause(&pool->store))
		return error_set(
			error, -EIO,
			"cannot %s: pool %s has stopped writing, because %s; check its devices and start it again",
			doing, name, store_halt_cause(&pool->store));
	return error_set(error, result,
			 "cannot %s: a device of pool %s failed; see 'shale pool status %s'", doing,
			 name, name);
}

int pool_enter(struct pool *pool, bool changes, struct error *error)
{
	if (pool->stopping)
		return pool_explain(pool, -ESHUTDOWN, "go on", error);
	if (changes && store_is_read_only(&pool->store))
		return error_set(
			error, -EROFS, "pool %s is read-only: %s", store_name(&pool->store),
			pool->read_only_cause
				?: "it was started so; start it again without --read-only");
	if (changes && store_halted(&pool->store))
		return pool_explain(pool, -EIO, "change anything", error);
	countdown_add(&pool->calls);
	strand_enter(pool->strand);
	return 0;
}

int pool_leave(struct pool *pool, int result)
{
	countdown_done(&pool->calls);
	strand_leave();
	return result;
}

int pool_begin_change(struct pool *pool, struct error *error)
{
	const int result = pool_enter(pool, true, error);

	if (!result)
		turn_take(&pool->administration);
	return result;
}

int pool_end_change(struct pool *pool, int result)
{
	turn_release(&pool->administration);
	return pool_leave(pool, result);
}
