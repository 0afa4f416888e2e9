#include "pool/hosts/takeover.h"

#include <stdio.h>

#include "pool/hosts/timing.h"
#include "runtime/platform.h"

#define POLL_NS SECOND_NS
#define ATTEMPTS 3
#define REPORT_ZONES 1024

struct takeover {
	const struct findings *findings; /* as they first were */
	uint32_t count;
	const struct root *root; /* the newest, or NULL */
	const struct pool_settings *settings;
	struct owner bid;
	uint32_t bids_placed;
	struct error *error;
};

struct pool_name {
	char text[NAME_BYTES];
};

static struct pool_name name_pool(const struct findings *found)
{
	struct pool_name name;

	memcpy(name.text, found->label.pool_name, NAME_BYTES);
	root_correct_name(&found->root, name.text);
	return name;
}

int pool_explain_owner(const char *pool, const struct machine *owner, struct error *error)
{
	return error_set(
		error, -EBUSY,
		"pool %s is in use by %s; stop it there first, since a pool runs on one host at a time",
		pool, machine_describe(owner).text);
}

static bool has_grown(const struct findings *before, const struct findings *now, uint32_t zone)
{
	return now->beats[zone] > before->beats[zone] ||
	       (now->root_zone == zone && now->root.generation > before->root.generation);
}

/*
 * The zone in which another host has written since, or -1. After a bid, what the old log gains no
 * longer counts: its writer must stop, and a finish may bring to light what a power cut dropped.
 */
static int find_activity(const struct findings *before, const struct findings *now,
			 uint64_t bid_run)
{
	for (uint32_t zone = 0; zone < LABEL_ZONES; zone++) {
		const struct label_stamp *const stamp = &now->stamps[zone];
		const bool is_own = bid_run && stamp->owner.run == bid_run;

		if (stamp->intact && !is_own && !label_stamp_equal(stamp, &before->stamps[zone]))
			return (int)zone;
		if (has_grown(before, now, zone) && !(bid_run && zone == before->root_zone))
			return (int)zone;
	}
	return -1;
}

static int check_still(const struct takeover *takeover)
{
	struct findings now;

	for (uint32_t i = 0; i < takeover->count; i++) {
		const struct findings *const before = &takeover->findings[i];
		const int zone = findings_read(before->device, &now, NULL)
					 ? -1
					 : find_activity(before, &now, takeover->bid.run);

		if (zone < 0)
			continue;

		/* A log can be seen to grow even if the label before it cannot be read. */
		const struct owner known = findings_owner(takeover->findings, takeover->count);
		const struct owner *const writer = now.stamps[zone].intact || takeover->bid.run
							   ? &now.stamps[zone].owner
							   : &known;

		return pool_explain_owner(name_pool(&now).text,
					  writer->run == takeover->bid.run ? &(struct machine){ 0 }
									   : &writer->machine,
					  takeover->error);
	}
	return 0;
}

/* The last reading begins when the time is up, however long the others took. */
static int watch_for_beats(const struct takeover *takeover)
{
	const uint64_t end_ns = platform_now_ns() + TAKEOVER_WATCH_NS;
	bool last = false;
	int result = 0;

	while (!result && !last) {
		wait_ns(POLL_NS);
		last = platform_now_ns() >= end_ns;
		result = check_still(takeover);
	}
	return result;
}

/* A crash may leave no slot to spare. The other label zone comes first, if it is active. */
static void finish_an_active_zone(struct device *device)
{
	const uint32_t zone_count = device->geometry.zone_count;
	struct zone_report reports[REPORT_ZONES];

	for (uint32_t first = 0; first < zone_count; first += REPORT_ZONES) {
		struct device_io io = { .operation = DEVICE_REPORT,
					.zone = first,
					.count = min_u32(REPORT_ZONES, zone_count - first),
					.reports = reports };

		if (device_run(device, &io))
			return;
		for (uint32_t i = 0; i < io.count; i++) {
			if (reports[i].condition == ZONE_ACTIVE) {
				device_command(device, DEVICE_FINISH, first + i);
				return;
			}
		}
	}
}

static int write_label(struct device *device, uint32_t zone, void *buffer)
{
	int result = -EIO;

	for (int attempt = 0; attempt < ATTEMPTS && result && result != -ENODEV; attempt++) {
		if (result == -EOVERFLOW || result == -ETOOMANYREFS)
			finish_an_active_zone(device);
		result = device_command(device, DEVICE_RESET, zone)
				 ?: device_transfer(device, DEVICE_WRITE, zone, 0,
						    device->geometry.write_unit_blocks, buffer)
				 ?: device_command(device, DEVICE_FLUSH, 0);
	}
	return result;
}

/* A member that has failed is never written, and a device that has left is not the pool's. */
static bool takes_roots(const struct root *root, const struct label *label)
{
	const struct member_description *const member = &root->membership.members[label->slot];

	return uuid_equal(&member->uuid, &label->device) &&
	       (member_in_service(member) || member->state == MEMBER_MISSING);
}

/* The reset would erase the roots of a host that has claimed the pool since the device was read. */
static bool is_relabelled(const struct findings *found, uint32_t zone)
{
	struct label label;
	struct uuid pool;

	if (findings_read_label(found->device, zone, &pool, &label))
		return false;

	const struct label_stamp stamp = label_stamp(&label);

	return !label_stamp_equal(&stamp, &found->stamps[zone]);
}

/* It goes where the next root would, and keeps all that the device's labels say. */
static void place_bid(void *context, uint32_t index)
{
	struct takeover *const takeover = context;
	const struct findings *const found = &takeover->findings[index];
	const uint32_t zone = !found->root_zone;
	const uint32_t blocks = found->device->geometry.write_unit_blocks;
	struct label label = found->label;

	if (takeover->root && !takes_roots(takeover->root, &label))
		return;
	if (found->features[1].count > label.features.count)
		label.features = found->features[1];
	if (takeover->root)
		label.generation = takeover->root->generation + 1;
	memcpy(label.pool_name, name_pool(found).text, NAME_BYTES);
	label.owner = takeover->bid;

	uint8_t *const buffer = wait_allocate_blocks(blocks);

	memset(buffer, 0, blocks * BLOCK_BYTES);
	label_encode(&label, buffer);
	label_protect(&label, buffer);
	block_seal(buffer, BLOCK_LABEL, &(struct block_address){ found->pool, 0, zone });

	const int result =
		is_relabelled(found, zone) ? -EBUSY : write_label(found->device, zone, buffer);

	takeover->bids_placed += !result;
	platform_free(buffer);
}

static int place_bids(struct takeover *takeover, uint64_t lease_ns)
{
	takeover->bid =
		(struct owner){ OWNER_BIDDING, platform_random() ?: 1, *takeover->settings->host };
	wait_each(place_bid, takeover, takeover->count);
	if (!takeover->bids_placed)
		return check_still(takeover)
			       ?: error_set(
					  takeover->error, -EIO,
					  "the devices of pool %s cannot be written; check them, or start the pool with --read-only",
					  name_pool(takeover->findings).text);
	wait_ns(lease_ns + TAKEOVER_GRACE_NS);
	return 0;
}

static bool is_other_host(const struct pool_settings *settings, const struct owner *owner)
{
	return owner->state != OWNER_UNKNOWN && !machine_is_same(&owner->machine, settings->host);
}

/* Its bidder may be reading the pool, and about to claim it. */
static bool has_open_bid(const struct takeover *takeover)
{
	for (uint32_t i = 0; i < takeover->count; i++) {
		for (uint32_t zone = 0; zone < LABEL_ZONES; zone++) {
			const struct label_stamp *const stamp = &takeover->findings[i].stamps[zone];

			if (stamp->owner.state == OWNER_BIDDING &&
			    is_other_host(takeover->settings, &stamp->owner) &&
			    (!takeover->root || stamp->generation > takeover->root->generation))
				return true;
		}
	}
	return false;
}

static bool may_write(const struct takeover *takeover)
{
	struct feature_list all = { 0 };

	for (uint32_t i = 0; i < takeover->count; i++)
		if (assemble_merge_features(&all, &takeover->findings[i], NULL))
			return false;
	return !takeover->settings->read_only &&
	       !assemble_find_unknown(&all, FEATURE_READ_ONLY_COMPATIBLE);
}

static void announce(const struct pool_settings *settings, const struct findings *found,
		     const struct owner *owner, const char *outcome)
{
	char text[512];

	snprintf(text, sizeof(text), "%s has not stopped pool %s; %s",
		 machine_describe(&owner->machine).text, name_pool(found).text, outcome);
	if (settings->announce)
		settings->announce(settings->announce_context, text);
}

static void announce_delay(const struct pool_settings *settings, const struct findings *found,
			   const struct owner *owner, uint64_t delay_ns)
{
	char outcome[80];

	snprintf(outcome, sizeof(outcome), "waiting %u s to be sure that no other host runs it",
		 (unsigned)(delay_ns / SECOND_NS));
	announce(settings, found, owner, outcome);
}

static bool holds_every_lock(const struct takeover *takeover)
{
	for (uint32_t i = 0; i < takeover->count; i++)
		if (!takeover->findings[i].device->local)
			return false;
	return true;
}

static int check_owner_is_dead(const struct takeover *takeover, const struct owner *owner)
{
	const uint64_t bid_ns = may_write(takeover) ? HEARTBEAT_LEASE_NS + TAKEOVER_GRACE_NS : 0;

	if (owner->state == OWNER_BEATING) {
		announce_delay(takeover->settings, takeover->findings, owner,
			       TAKEOVER_WATCH_NS + bid_ns);
		return watch_for_beats(takeover);
	}
	if (owner->state == OWNER_LOCKING && holds_every_lock(takeover)) {
		if (bid_ns)
			announce_delay(takeover->settings, takeover->findings, owner,
				       TAKEOVER_GRACE_NS);
		return 0;
	}
	if (!owner_holds_pool(owner))
		return 0;
	if (takeover->settings->ignores_silent_host) {
		announce(takeover->settings, takeover->findings, owner,
			 "it writes no heartbeat, and is taken to be dead");
		return 0;
	}
	return error_set(
		takeover->error, -EBUSY,
		"pool %s was not stopped by %s, which writes no heartbeat; make sure that it no longer runs the pool, and then start it with --force",
		name_pool(takeover->findings).text, machine_describe(&owner->machine).text);
}

/* What was read before the wait is out of date. The check comes last, to vouch for what is new. */
static int read_again(const struct takeover *takeover, struct assembly *assembly,
		      struct device *const *devices, uint32_t count)
{
	struct assembly first = *assembly;
	const int result = assemble_read(assembly, devices, count, true, takeover->error)
				   ?: check_still(takeover);

	assemble_free(&first);
	return result;
}

int takeover_assemble(struct assembly *assembly, struct device *const *devices, uint32_t count,
		      const struct pool_settings *settings, struct error *error)
{
	int result = assemble_read(assembly, devices, count, !settings->read_only, error);

	if (result || !settings->host)
		return result;

	struct takeover takeover = { .findings = assembly->findings,
				     .count = assembly->count,
				     .root = assembly->newest ? &assembly->newest->root : NULL,
				     .settings = settings,
				     .error = error };
	const struct owner owner = findings_owner(assembly->findings, assembly->count);
	const bool foreign = is_other_host(settings, &owner);
	const bool leased = foreign && owner.state == OWNER_BEATING;

	result = foreign ? check_owner_is_dead(&takeover, &owner) : 0;
	if (result || !(foreign || has_open_bid(&takeover)) || !may_write(&takeover))
		return result;
	return place_bids(&takeover, leased ? HEARTBEAT_LEASE_NS : 0)
		       ?: read_again(&takeover, assembly, devices, count);
}

int pool_check_unused(struct device *const *devices, uint32_t count,
		      const struct pool_settings *settings, struct error *error)
{
	struct findings *const findings = wait_allocate(count * sizeof(*findings));
	struct takeover takeover = { .findings = findings, .settings = settings, .error = error };

	for (uint32_t i = 0; i < count; i++) {
		struct findings *const found = &findings[takeover.count];

		if (findings_read(devices[i], found, NULL))
			continue;

		const struct owner owner = findings_owner(found, 1);

		if (owner.state == OWNER_BEATING && is_other_host(settings, &owner) &&
		    !takeover.count++)
			announce_delay(settings, found, &owner, TAKEOVER_WATCH_NS);
	}

	const int result = takeover.count ? watch_for_beats(&takeover) : 0;

	platform_free(findings);
	return result;
}
