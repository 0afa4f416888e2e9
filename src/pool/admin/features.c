/*
 * Turning a feature on. It joins the pool's list in memory, and the writing of roots does the rest:
 * that renews the labels which lack it, and calls it settled once every member has it.
 *
 * An older build knows only the labels that it is given, and may start or salvage a pool from one
 * stale member. So a feature that is to keep it out needs every member here.
 */
#include "pool/admin/features.h"

#include "pool/checkpoint/roots.h"

/* One renews the labels and the next settles the feature. The third is for a drive that faltered.
 */
#define MOST_CHECKPOINTS 3

static int check_all_working(const struct pool *pool, const struct feature *feature,
			     struct error *error)
{
	for (uint32_t slot = 0; slot < store_slots(&pool->store); slot++) {
		const struct member *const member = store_member(&pool->store, slot);

		if (member_state(member) != MEMBER_VACANT && !member_working(member))
			return error_set(
				error, -ENXIO,
				"cannot turn on the feature '%s' while %s is out of service, because an older Shale could start pool %s from it; connect or replace the device first",
				feature->name, member_name(member), store_name(&pool->store));
	}
	return 0;
}

/* A working member whose labels lack the feature at that place, or NULL. */
static const struct member *find_unlabelled(const struct pool *pool, uint32_t place)
{
	for (uint32_t slot = 0; slot < store_slots(&pool->store); slot++) {
		const struct member *const member = store_member(&pool->store, slot);

		if (member_working(member) && roots_labelled_features(pool, member) <= place)
			return member;
	}
	return NULL;
}

bool features_is_on(const struct pool *pool, const struct feature *feature)
{
	const int place = feature_list_find(&pool->features, feature);

	if (place < 0)
		return false;
	if (feature->class == FEATURE_COMPATIBLE)
		return !find_unlabelled(pool, (uint32_t)place);
	return (uint32_t)place < pool->root.settled_features;
}

static int explain_unfinished(const struct pool *pool, const struct feature *feature,
			      struct error *error)
{
	const struct member *const member =
		find_unlabelled(pool, (uint32_t)feature_list_find(&pool->features, feature));

	if (member)
		return error_set(
			error, -EIO,
			"the feature '%s' is partly on, which cannot be undone: the labels of %s cannot be written; replace the device",
			feature->name, member_name(member));
	return error_set(
		error, -ENXIO,
		"the feature '%s' is partly on, which cannot be undone: a device of pool %s went out of service; connect it again, or replace it",
		feature->name, store_name(&pool->store));
}

int features_enable(struct pool *pool, const struct feature *feature, struct error *error)
{
	if (features_is_on(pool, feature))
		return 0;
	if (feature->class != FEATURE_COMPATIBLE && check_all_working(pool, feature, error))
		return -ENXIO;
	if (feature_list_add(&pool->features, feature) < 0)
		return error_set(
			error, -E2BIG,
			"cannot turn on the feature '%s': pool %s has %u already, which is all that its labels hold",
			feature->name, store_name(&pool->store), MAX_FEATURES);
	for (uint32_t i = 0; i < MOST_CHECKPOINTS; i++) {
		const int result = store_checkpoint(&pool->store);

		if (result || features_is_on(pool, feature))
			return pool_explain(pool, result, "turn on a feature", error);
	}
	return explain_unfinished(pool, feature, error);
}

bool features_try(struct pool *pool, const struct feature *feature)
{
	struct error unused;

	return features_enable(pool, feature, &unused) == 0;
}

void features_request(struct pool *pool, const struct feature *feature)
{
	struct error unused;

	if (!check_all_working(pool, feature, &unused))
		feature_list_add(&pool->features, feature);
}

int pool_enable_feature(struct pool *pool, const char *name, struct error *error)
{
	const struct feature *const feature = feature_named(name);

	if (!feature)
		return error_set(error, -ENOENT, "this version of Shale has no feature '%s'", name);
	return pool_begin_change(pool, error)
		       ?: pool_end_change(pool, features_enable(pool, feature, error));
}
