#include "pool/recovery/assemble.h"

#include "runtime/platform.h"
#include "space/space.h"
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
				 ?: findings_read(devices[i], found, error);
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

/*
 * Whether two roots come from halves of a pool that have run apart: `other` knows of some members
 * that are in service in `newest`, and has every one of them out of service.
 */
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

static int merge_list(struct feature_list *all, const struct feature_list *list)
{
	for (uint32_t i = 0; i < list->count; i++)
		if (feature_list_add(all, &list->entries[i]) < 0)
			return -E2BIG;
	return 0;
}

int assemble_merge_features(struct feature_list *all, const struct findings *found,
			    struct error *error)
{
	if (merge_list(all, &found->label.features) || merge_list(all, &found->features[0]) ||
	    merge_list(all, &found->features[1]))
		return error_set(
			error, -E2BIG,
			"%s and the other devices of pool %s list over %u features between them; leave it out, and replace it",
			found->device->path, found->label.pool_name, MAX_FEATURES);
	return 0;
}

const struct feature *assemble_find_unknown(const struct feature_list *list,
					    enum feature_class class)
{
	for (const struct feature *feature = list->entries; feature < list->entries + list->count;
	     feature++)
		if (feature->class >= class && !feature_named(feature->name))
			return feature;
	return NULL;
}

/* The list starts as a member's own, since the root counts its settled features from the first. */
static int unite_features(struct pool *pool, const struct assembly *assembly, struct error *error)
{
	int result = assembly->newest
			     ? assemble_merge_features(&pool->features, assembly->newest, error)
			     : 0;

	for (uint32_t i = 0; i < assembly->count && !result; i++)
		result = assemble_merge_features(&pool->features, &assembly->findings[i], error);
	return result;
}

static int obey_features(struct pool *pool, struct error *error)
{
	const struct feature *unknown =
		assemble_find_unknown(&pool->features, FEATURE_INCOMPATIBLE);

	if (unknown)
		return error_set(
			error, -EPROTONOSUPPORT,
			"pool %s uses the feature '%s', which this version of Shale lacks; upgrade Shale",
			store_name(&pool->store), unknown->name);
	unknown = assemble_find_unknown(&pool->features, FEATURE_READ_ONLY_COMPATIBLE);
	if (!unknown)
		return 0;
	log_warning("pool %s: read-only, because this version of Shale lacks the feature '%s'",
		    store_name(&pool->store), unknown->name);
	store_make_read_only(&pool->store);
	pool->read_only_cause = "it uses a feature that this version of Shale can only read";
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
	struct member *const member = store_member(&pool->store, slot);

	/* Version 0.1 recorded what a cache prefers. Its segments keep their own shapes. */
	description.write_unit_blocks =
		device_write_unit_blocks(description.kind, description.write_unit_blocks);
	if (found && description.state == MEMBER_MISSING)
		description.state = MEMBER_ONLINE;
	else if (!found && member_in_service(&description))
		description.state = absent_state(&description);
	member_init(&pool->store, slot, &description, found ? found->device : NULL);
	if (!found)
		return;
	roots_adopt_log(pool, member, found);
	if (member_scan_zones(member) && member_in_service(member_description(member)))
		member_set_state(member, absent_state(&description));
}

int assemble_members(struct pool *pool, const struct assembly *assembly, const struct root *root,
		     struct error *error)
{
	const struct membership *const membership = &root->membership;
	struct store *const store = &pool->store;
	const struct findings *latest = assembly->findings;
	char name[NAME_BYTES];

	for (uint32_t i = 1; i < assembly->count; i++)
		if (assembly->findings[i].label.generation > latest->label.generation)
			latest = &assembly->findings[i];
	memcpy(name, latest->label.pool_name, NAME_BYTES);
	root_correct_name(root, name);
	store_set_identity(store, &latest->pool, name, membership->spare_percent,
			   membership->cache_copies);

	const int result = unite_features(pool, assembly, error) ?: obey_features(pool, error);

	if (result)
		return result;
	pool->root = *root;
	for (uint32_t group = 0; group < MAX_GROUPS; group++)
		store_set_group(store, group, membership->groups[group]);
	for (uint32_t slot = 0; slot < MAX_MEMBERS; slot++)
		if (membership->members[slot].state != MEMBER_VACANT)
			add_member(pool, slot, membership->members[slot],
				   find_member(assembly, slot, &membership->members[slot]));
	space_measure(store);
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
	const int result = findings_read(device, &found, error);

	if (result)
		return result;
	*identity = (struct pool_identity){ .pool = found.pool,
					    .device = found.label.device,
					    .generation = found.root.generation };
	memcpy(identity->name, found.label.pool_name, NAME_BYTES);
	root_correct_name(&found.root, identity->name);

	const struct owner owner = findings_owner(&found, 1);

	if (owner_holds_pool(&owner))
		identity->host = owner.machine;
	for (uint32_t slot = 0; slot < MAX_MEMBERS; slot++)
		if (member_in_service(&found.root.membership.members[slot]))
			identity->members[identity->member_count++] =
				found.root.membership.members[slot].uuid;
	return 0;
}
