#include "pool/assemble.h"

#include "runtime/platform.h"
#include "util/log.h"

#define FLUSH_ATTEMPTS 3

/* What a daemon that died left in the device's cache must be durable before it is believed. */
static int settle(struct device *device, struct error *error)
{
	int result = -EIO;

	for (int attempt = 0; attempt < FLUSH_ATTEMPTS && result; attempt++)
		result = device_command(device, DEVICE_FLUSH, 0);
	return result ? error_set(error, -EIO, "cannot flush %s: %s", device->path,
				  strerror(-result))
		      : 0;
}

static int check_belongs(const struct assembly *assembly, const struct findings *found,
			 struct error *error)
{
	for (const struct findings *other = assembly->findings; other < found; other++) {
		if (!uuid_equal(&other->pool, &found->pool))
			return error_set(
				error, -EINVAL,
				"%s and %s belong to different pools; give the devices of one",
				other->device->path, found->device->path);
		if (uuid_equal(&other->label.device, &found->label.device))
			return error_set(
				error, -ENOTUNIQ,
				"%s and %s carry the same device UUID, so one is a copy; leave the copy out",
				other->device->path, found->device->path);
	}
	return 0;
}

int assemble_read(struct assembly *assembly, struct device *const *devices, uint32_t count,
		  bool flush_first, struct error *error)
{
	int result = error_set(error, -ENODEV, "none of the pool's devices was found");

	*assembly = (struct assembly){ .findings = wait_allocate(count * sizeof(struct findings)) };
	for (uint32_t i = 0; i < count; i++) {
		struct findings *const found = &assembly->findings[assembly->count];

		result = (flush_first ? settle(devices[i], error) : 0)
				 ?: roots_read(devices[i], found, error);
		if (result == -EPROTONOSUPPORT)
			return result;
		if (result) {
			log_warning("%s; it is left out", error ? error->text : devices[i]->path);
			continue;
		}
		result = check_belongs(assembly, found, error);
		if (result)
			return result;
		assembly->count++;
		if (found->has_root && (!assembly->newest ||
					found->root.generation > assembly->newest->root.generation))
			assembly->newest = found;
	}
	return assembly->count ? 0 : result;
}

void assemble_free(struct assembly *assembly)
{
	platform_free(assembly->findings);
}

/* Whether `other` was written with none of the members that wrote `newest`, and knowing of some. */
static bool diverged(const struct membership *newest, const struct membership *other)
{
	bool went_without = false;

	for (uint32_t slot = 0; slot < MAX_MEMBERS; slot++) {
		if (!member_in_service(&newest->members[slot]) ||
		    !uuid_equal(&newest->members[slot].uuid, &other->members[slot].uuid))
			continue;
		if (member_in_service(&other->members[slot]))
			return false;
		went_without = true;
	}
	return went_without;
}

int assemble_check_history(const struct assembly *assembly, struct error *error)
{
	for (uint32_t i = 0; i < assembly->count; i++) {
		const struct findings *const found = &assembly->findings[i];
		const struct member_description *const member =
			&assembly->newest->root.membership.members[found->label.slot];

		if (found->has_root && member->state == MEMBER_MISSING &&
		    uuid_equal(&member->uuid, &found->label.device) &&
		    diverged(&assembly->newest->root.membership, &found->root.membership))
			return error_set(
				error, -ENOTUNIQ,
				"%s and %s have each run without the other, and may hold different data; start the pool with only the side to keep, then replace the other",
				assembly->newest->device->path, found->device->path);
	}
	return 0;
}

/* This build knows no feature beyond format 1 itself. */
static int adopt_features(struct pool *pool, const struct label *label, struct error *error)
{
	for (uint32_t i = 0; i < label->feature_count; i++) {
		const struct feature *const feature = &label->features[i];

		if (feature->class == FEATURE_INCOMPATIBLE)
			return error_set(
				error, -EPROTONOSUPPORT,
				"pool %s uses the feature '%s', which this version of Shale lacks; upgrade Shale",
				label->pool_name, feature->name);
		if (feature->class == FEATURE_READ_ONLY_COMPATIBLE && !pool->read_only_cause) {
			log_warning(
				"pool %s: read-only, because this version of Shale lacks the feature '%s'",
				label->pool_name, feature->name);
			pool->store.read_only = true;
			pool->read_only_cause =
				"it uses a feature that this version of Shale can only read";
		}
	}
	if (label->feature_count > pool->feature_count) {
		pool->feature_count = label->feature_count;
		memcpy(pool->features, label->features, sizeof(pool->features));
	}
	return 0;
}

static const struct findings *find_member(const struct assembly *assembly, uint32_t slot,
					  const struct member_description *member)
{
	for (uint32_t i = 0; i < assembly->count; i++) {
		const struct findings *const found = &assembly->findings[i];
		const struct device_geometry *const geometry = &found->device->geometry;

		if (found->label.slot != slot || !uuid_equal(&found->label.device, &member->uuid))
			continue;
		if (geometry->zone_count >= member->zone_count &&
		    geometry->zone_capacity_blocks >= member->zone_capacity_blocks)
			return found;
		log_warning("%s has become smaller than the pool needs; it is left out",
			    found->device->path);
	}
	return NULL;
}

static enum member_state absent_state(const struct member_description *member)
{
	return member->state == MEMBER_LEAVING ? MEMBER_ABANDONED : MEMBER_MISSING;
}

static void add_member(struct pool *pool, uint32_t slot, struct member_description description,
		       const struct findings *found)
{
	struct member *const member = &pool->store.members[slot];

	if (found && description.state == MEMBER_MISSING)
		description.state = MEMBER_ONLINE;
	else if (!found && member_in_service(&description))
		description.state = absent_state(&description);
	member_init(&pool->store, slot, &description, found ? found->device : NULL);
	if (!found)
		return;
	member->root_zone = found->root_zone;
	if (member_survey_zones(member) && member_in_service(&member->description))
		member->description.state = absent_state(&description);
}

int assemble_members(struct pool *pool, const struct assembly *assembly, const struct root *root,
		     struct error *error)
{
	const struct membership *const membership = &root->membership;
	struct store *const store = &pool->store;

	store->uuid = assembly->findings[0].pool;
	memcpy(store->name, assembly->findings[0].label.pool_name, NAME_BYTES);
	for (uint32_t i = 0; i < assembly->count; i++) {
		const int result = adopt_features(pool, &assembly->findings[i].label, error);

		if (result)
			return result;
	}
	pool->root = *root;
	store->spare_percent = membership->spare_percent;
	store->cache_copies = membership->cache_copies;
	for (uint32_t group = 0; group < MAX_GROUPS; group++)
		store->groups[group].description = membership->groups[group];
	for (uint32_t slot = 0; slot < MAX_MEMBERS; slot++)
		if (membership->members[slot].state != MEMBER_VACANT)
			add_member(pool, slot, membership->members[slot],
				   find_member(assembly, slot, &membership->members[slot]));
	store->membership_changes++;
	return 0;
}

struct member_description assemble_describe(const struct device *device, uint8_t group)
{
	return (struct member_description){
		.state = MEMBER_ONLINE,
		.kind = device->geometry.kind,
		.group = group,
		.zone_count = min_u32(device->geometry.zone_count, MAX_SEGMENTS),
		.zone_capacity_blocks = device->geometry.zone_capacity_blocks,
		.write_unit_blocks = device->geometry.write_unit_blocks,
	};
}

int pool_identify(struct device *device, struct pool_identity *identity, struct error *error)
{
	struct findings found;
	const int result = roots_read(device, &found, error);

	if (result)
		return result;
	*identity = (struct pool_identity){ .pool = found.pool,
					    .device = found.label.device,
					    .generation = found.root.generation };
	memcpy(identity->name, found.label.pool_name, NAME_BYTES);
	for (uint32_t slot = 0; slot < MAX_MEMBERS; slot++)
		if (member_in_service(&found.root.membership.members[slot]))
			identity->members[identity->member_count++] =
				found.root.membership.members[slot].uuid;
	return 0;
}
