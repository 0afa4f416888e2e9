#include "pool/admin/handling.h"

#include <stdio.h>

#include "jobs/policy/policy.h"
#include "space/space.h"

#define DEFAULT_COLD_AFTER_SECONDS (24 * 60 * 60)

static const char *const mode_names[VOLUME_MODES] = { "log", "e-region" };

static int choose_mode(const char *name, struct handling *handling, struct error *error)
{
	for (enum volume_mode mode = 0; mode < VOLUME_MODES; mode++) {
		if (strcmp(name, mode_names[mode]) != 0)
			continue;
		handling->policy = mode == handling->mode ? handling->policy : 0;
		handling->mode = mode;
		return 0;
	}
	return error_set(error, -EINVAL, "there is no such mode; use log or e-region");
}

static int choose_policy(const char *name, struct handling *handling, struct error *error)
{
	const int number = policy_number(handling->mode, name);
	const struct policy *policy;
	char names[256];
	int length = 0;

	if (number >= 0) {
		handling->policy = (uint8_t)number;
		return 0;
	}
	for (uint32_t index = 0;
	     (policy = policy_at(handling->mode, index)) && length < (int)sizeof(names); index++)
		length += snprintf(names + length, sizeof(names) - (size_t)length, "%s%s",
				   index ? ", " : "", policy->name);
	return error_set(error, -EINVAL, "mode %s has no such cleaning policy; use one of %s",
			 mode_names[handling->mode], names);
}

static enum device_kind kind_of(const struct store *store, uint8_t group)
{
	enum device_kind fastest = DEVICE_KINDS;

	for (uint32_t slot = 0; slot < store_slots(store); slot++) {
		const struct member_description *const member =
			member_description(store_member(store, slot));

		if (member->state != MEMBER_VACANT && member->group == group &&
		    member->kind < fastest)
			fastest = member->kind;
	}
	return fastest;
}

/* Cold blocks keep the volume's redundancy, in stripes as wide as the cold group's own. */
static int choose_cold_parity(struct pool *pool, struct volume_description *volume,
			      struct error *error)
{
	struct handling *const handling = &volume->handling;
	const struct group_description *const cold =
		store_group(&pool->store, handling->cold_group);
	const uint32_t members =
		space_capacity(&pool->store, handling->cold_group)->lasting_members;
	const uint8_t redundancy = volume->parity.redundancy;

	if (members <= redundancy)
		return error_set(
			error, -EINVAL,
			"group %s has %u devices, and the volume's redundancy needs %u; add a device, or choose another cold group",
			cold->name, members, redundancy + 1U);
	handling->cold_parity = (struct parity){ (uint8_t)min_u32(min_u32(cold->parity.data,
									  MAX_WIDTH - redundancy),
								  members - redundancy),
						 redundancy };
	return 0;
}

static int choose_cold_group(struct pool *pool, const struct volume_design *design,
			     struct volume_description *volume, struct error *error)
{
	const struct store *const store = &pool->store;
	struct handling *const handling = &volume->handling;
	const uint8_t old = handling->cold_group;
	const int index = design->cold_group ? pool_find_group(pool, design->cold_group) : old;

	if (index < 0 && strcmp(design->cold_group, "none") != 0)
		return error_set(
			error, index,
			"pool %s has no such cold group; 'shale group list %s' shows its groups",
			store_name(store), store_name(store));
	if (index <= CACHE_GROUP) {
		*handling = (struct handling){ .mode = handling->mode, .policy = handling->policy };
		return design->cold_after_seconds
			       ? error_set(
					 error, -EINVAL,
					 "--cold-after needs a cold group; name one with --cold-group")
			       : 0;
	}
	if (index == volume->group ||
	    kind_of(store, (uint8_t)index) < kind_of(store, volume->group))
		return error_set(
			error, -EINVAL,
			"the cold group must be another than the volume's own, %s, and no faster; choose another, or use '--cold-group none'",
			store_group(store, volume->group)->name);
	handling->cold_group = (uint8_t)index;
	handling->cold_after_seconds = design->cold_after_seconds ?: handling->cold_after_seconds ?: DEFAULT_COLD_AFTER_SECONDS;
	if (index == old && handling->cold_parity.redundancy == volume->parity.redundancy)
		return 0;
	return choose_cold_parity(pool, volume, error);
}

int handling_choose(struct pool *pool, const struct volume_design *design,
		    struct volume_description *volume, struct error *error)
{
	if ((design->mode && choose_mode(design->mode, &volume->handling, error)) ||
	    (design->cleaning && choose_policy(design->cleaning, &volume->handling, error)))
		return -EINVAL;
	return choose_cold_group(pool, design, volume, error);
}

void handling_report(const struct volume *volume, struct volume_status *status)
{
	const struct handling *const handling = &volume_description(volume)->handling;

	status->mode = mode_names[handling->mode];
	status->cleaning = policy_of(handling)->name;
	status->segment_bytes = space_home_blocks(volume_set_store(volume_set_of(volume)),
						  layer_placement(volume_layer(volume))) *
				BLOCK_BYTES;
	status->hints = objects_count_ranges(volume_set_objects(volume_set_of(volume)),
					     volume_description(volume)->id);
	if (!handling->cold_group)
		return;
	memcpy(status->cold_group,
	       store_group(volume_set_store(volume_set_of(volume)), handling->cold_group)->name,
	       NAME_BYTES);
	status->cold_parity = handling->cold_parity;
	status->cold_after_seconds = handling->cold_after_seconds;
}

void handling_default_affinity(const struct pool *pool, char name[NAME_BYTES])
{
	if (!extensions_find_name(&pool->root.extensions, EXTENSION_DEFAULT_AFFINITY, name) ||
	    pool_check_name("affinity", name, NULL))
		snprintf(name, NAME_BYTES, "exclusive");
}
