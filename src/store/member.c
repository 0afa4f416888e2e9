#include "store/member.h"

#include <string.h>

#include "format/label.h"
#include "runtime/platform.h"
#include "store/health.h"
#include "store/store.h"

#define ATTEMPTS 3
#define REPORT_ZONES 4096
#define GRANT_BLOCKS (GIB / BLOCK_BYTES)

void member_init(struct store *store, uint32_t slot, const struct member_description *description,
		 struct device *device)
{
	uint16_t *const zones = wait_allocate(description->zone_count * sizeof(*zones));
	uint32_t *const written = wait_allocate(description->zone_count * sizeof(*written));
	uint32_t *const queue = wait_allocate(description->zone_count * sizeof(*queue));

	for (uint32_t zone = 0; zone < LABEL_ZONES; zone++)
		zones[zone] = ZONE_IN_USE;
	store->members[slot] = (struct member){
		.description = *description,
		.store = store,
		.slot = slot,
		.device = device,
		.zones = zones,
		.written_blocks = written,
		.queue = queue,
		.active_budget = device ? device->geometry.max_active : 0,
	};
	store->slots = max_u32(store->slots, slot + 1);
	fence_enclose(&store->fence, device);
}

void member_free(struct member *member)
{
	if (member->store)
		fence_exclude(&member->store->fence, member->device);
	platform_free(member->zones);
	platform_free(member->written_blocks);
	platform_free(member->queue);
	*member = (struct member){ 0 };
}

void member_reattach(struct member *member, struct device *device)
{
	member->device = device;
	fence_enclose(&member->store->fence, device);
	member->gone = false;
	member->flushed_at = member->store->clock;
	member->granted_zones = member->active_zones = member->parked_zones = 0;
	member->active_budget = device->geometry.max_active;
	member->both_labels_active = true; /* for all that is known */
	for (uint32_t zone = 0; zone < member->description.zone_count; zone++)
		member->zones[zone] &= ~(ZONE_GRANTED | ZONE_BLANK | ZONE_HOLDS_SLOT | ZONE_PARKED);
}

void member_offer_zone(struct member *member, uint32_t zone)
{
	if (member->zones[zone] & (ZONE_IN_USE | ZONE_RETIRED | ZONE_QUEUED))
		return;
	member->zones[zone] |= ZONE_QUEUED;
	member->store->zone_changes++;
	member->queue[(member->queue_head + member->free_zones++) %
		      member->description.zone_count] = zone;
}

void member_offer_all_zones(struct member *member)
{
	for (uint32_t zone = 0; zone < member->description.zone_count; zone++)
		member_offer_zone(member, zone);
}

uint32_t member_queued_zone(const struct member *member, uint32_t index)
{
	return member->queue[(member->queue_head + index) % member->description.zone_count];
}

uint32_t member_take_zone(struct member *member)
{
	ASSERT(member->free_zones);

	const uint32_t zone = member_queued_zone(member, 0);

	member->queue_head = (member->queue_head + 1) % member->description.zone_count;
	member->free_zones--;
	member->store->zone_changes++;
	member->granted_zones -= !!(member->zones[zone] & ZONE_GRANTED);
	member->zones[zone] &= ~(ZONE_QUEUED | ZONE_GRANTED);
	member->zones[zone] |= ZONE_IN_USE;
	return zone;
}

void member_grant_zone(struct member *member, uint32_t zone)
{
	if (zone >= member->description.zone_count ||
	    (member->zones[zone] & (ZONE_QUEUED | ZONE_GRANTED)) != ZONE_QUEUED)
		return;
	member->zones[zone] |= ZONE_GRANTED;
	member->granted_zones++;
}

uint32_t member_grant_limit(const struct member *member)
{
	const uint64_t blocks = min_u64(GRANT_BLOCKS, 4 * member->store->replay_limit_blocks);

	return (uint32_t)clamp_u64(blocks / member->description.zone_capacity_blocks, 16, 512);
}

uint32_t member_spare_slots(const struct member *member)
{
	return member_data_slots(member) - min_u32(member_data_slots(member), member->active_zones);
}

uint32_t member_active_budget(const struct member *member)
{
	return member->active_budget;
}

uint32_t member_parked_zones(const struct member *member)
{
	return member->parked_zones;
}

void member_release_slot(struct member *member, uint32_t zone)
{
	member->active_zones -= !!(member->zones[zone] & ZONE_HOLDS_SLOT);
	member->parked_zones -= !!(member->zones[zone] & ZONE_PARKED);
	member->zones[zone] &= ~(ZONE_HOLDS_SLOT | ZONE_PARKED);
}

void member_hold_slot(struct member *member, uint32_t zone)
{
	member_release_slot(member, zone);
	member->active_zones++;
	member->zones[zone] |= ZONE_HOLDS_SLOT;
}

void member_park_zone(struct member *member, uint32_t zone)
{
	if (member->zones[zone] & (ZONE_BLANK | ZONE_UNORDERED)) {
		member_release_slot(member, zone);
	} else if ((member->zones[zone] & (ZONE_HOLDS_SLOT | ZONE_PARKED)) == ZONE_HOLDS_SLOT) {
		member->zones[zone] |= ZONE_PARKED;
		member->parked_zones++;
	}
}

static bool worn_out(const struct zone_report *report)
{
	return report->condition == ZONE_READ_ONLY || report->condition == ZONE_OFFLINE;
}

static void retire(struct member *member, uint32_t zone)
{
	member_release_slot(member, zone);
	member->retired_zones += !(member->zones[zone] & ZONE_RETIRED);
	member->zones[zone] |= ZONE_RETIRED;
}

static int report_zones(struct member *member, uint32_t first, uint32_t count,
			struct zone_report *reports)
{
	int result = -ENODEV;

	for (int attempt = 0; result && attempt < ATTEMPTS && member_readable(member); attempt++) {
		struct device_io io = { .operation = DEVICE_REPORT,
					.zone = first,
					.count = count,
					.reports = reports };

		result = health_note(member, DEVICE_REPORT, device_run(member->device, &io));
	}
	return result;
}

int member_report_zone(struct member *member, uint32_t zone, struct zone_report *report)
{
	const int result = report_zones(member, zone, 1, report);

	if (!result && worn_out(report) && !(member->zones[zone] & ZONE_RETIRED)) {
		retire(member, zone);
		store_report(member->store, "zone-retired", member,
			     "zone %u of %s is worn out, and will not be used again", zone,
			     member_name(member));
	}
	return result;
}

uint32_t member_written_blocks(struct member *member, uint32_t zone)
{
	struct zone_report report;

	if (member_report_zone(member, zone, &report))
		return member_readable(member) ? member->description.zone_capacity_blocks : 0;
	if (report.condition == ZONE_EMPTY || report.condition == ZONE_OFFLINE)
		return 0;
	if (report.condition == ZONE_ACTIVE)
		return min_u32(report.written_blocks, member->description.zone_capacity_blocks);
	return member->description.zone_capacity_blocks;
}

static void take_report(struct member *member, uint32_t zone, const struct zone_report *report,
			bool idle)
{
	if (report->condition == ZONE_CONVENTIONAL) {
		member->zones[zone] |= ZONE_UNORDERED;
	} else if (zone < LABEL_ZONES) {
		member->written_blocks[zone] = report->condition == ZONE_ACTIVE
						       ? report->written_blocks
						       : member->description.zone_capacity_blocks;
	} else if (worn_out(report)) {
		retire(member, zone);
	} else if (report->condition == ZONE_EMPTY && idle) {
		member->zones[zone] |= ZONE_BLANK;
		member->written_blocks[zone] = 0;
	} else if (report->condition == ZONE_ACTIVE && !(member->zones[zone] & ZONE_HOLDS_SLOT)) {
		member->zones[zone] &= ~ZONE_BLANK;
		member->written_blocks[zone] = report->written_blocks;
		member_hold_slot(member, zone);
		member_park_zone(member, zone);
	}
}

static int scan_zones(struct member *member, bool idle)
{
	const uint32_t zone_count = member->description.zone_count;
	struct zone_report *const reports =
		wait_allocate(min_u32(REPORT_ZONES, zone_count) * sizeof(*reports));
	int result = 0;

	for (uint32_t first = 0; first < zone_count && !result; first += REPORT_ZONES) {
		const uint32_t count = min_u32(REPORT_ZONES, zone_count - first);

		result = report_zones(member, first, count, reports);
		for (uint32_t i = 0; i < count && !result; i++)
			take_report(member, first + i, &reports[i], idle);
	}
	platform_free(reports);
	return result;
}

int member_scan_zones(struct member *member)
{
	return scan_zones(member, true);
}

void member_rescan_zones(struct member *member)
{
	while (member->zones_in_doubt && member_working(member)) {
		const uint32_t write_cache_losses = member->write_cache_losses;

		scan_zones(member, false);
		member->zones_in_doubt &= member->write_cache_losses != write_cache_losses;
	}
}

void member_grow(struct member *member, uint32_t zone_count)
{
	uint16_t *const zones = wait_allocate(zone_count * sizeof(*zones));
	uint32_t *const written = wait_allocate(zone_count * sizeof(*written));
	uint32_t *const queue = wait_allocate(zone_count * sizeof(*queue));
	const uint32_t old_count = member->description.zone_count;

	memcpy(zones, member->zones, old_count * sizeof(*zones));
	memcpy(written, member->written_blocks, old_count * sizeof(*written));
	for (uint32_t i = 0; i < member->free_zones; i++)
		queue[i] = member_queued_zone(member, i);
	platform_free(member->zones);
	platform_free(member->written_blocks);
	platform_free(member->queue);
	member->zones = zones;
	member->written_blocks = written;
	member->queue = queue;
	member->queue_head = 0;
	member->description.zone_count = zone_count;
	scan_zones(member, false);
	for (uint32_t zone = old_count; zone < zone_count; zone++)
		member_offer_zone(member, zone);
}

void member_await_zone(struct member *member, uint32_t zone)
{
	while (member->zones[zone] & ZONE_CHANGING)
		condition_wait(&member->store->zone_changed);
}

static void note_change(struct member *member, enum device_operation operation, uint32_t zone)
{
	if (operation == DEVICE_RESET) {
		member->zones[zone] |= ZONE_BLANK;
		member->written_blocks[zone] = 0;
	} else if (member_padding_blocks(member, zone)) {
		member->finishes.zones++;
		member->finishes.padded_blocks += member_padding_blocks(member, zone);
		member->written_blocks[zone] = member->description.zone_capacity_blocks;
	}
	member_release_slot(member, zone);
}

/* Between two attempts the zone may pass to another task, so each needs the flags in `only_if`. */
static int change_zone(struct member *member, enum device_operation operation, uint32_t zone,
		       enum zone_flag only_if)
{
	struct zone_report report;
	int result = -EIO;

	for (int attempt = 0; attempt < ATTEMPTS; attempt++) {
		member_await_zone(member, zone);
		if ((member->zones[zone] & only_if) != only_if)
			return 0;
		if (!member_working(member) || member->zones[zone] & ZONE_RETIRED)
			break;
		member->zones[zone] = (member->zones[zone] | ZONE_CHANGING) & ~ZONE_BLANK;
		result = device_command(member->device, operation, zone);
		member->zones[zone] &= ~ZONE_CHANGING;
		condition_broadcast(&member->store->zone_changed);
		if (!result) {
			note_change(member, operation, zone);
			break;
		}
		/* Its first write never landed. To finish it, a drive may have to open it. */
		if (!member_report_zone(member, zone, &report) && report.condition == ZONE_EMPTY &&
		    operation == DEVICE_FINISH && (member->zones[zone] & only_if) == only_if) {
			member_release_slot(member, zone);
			return 0;
		}
	}
	return member->zones[zone] & ZONE_RETIRED ? result : health_note(member, operation, result);
}

int member_reset_zone(struct member *member, uint32_t zone)
{
	return change_zone(member, DEVICE_RESET, zone, 0);
}

int member_unpark_zone(struct member *member, uint32_t zone)
{
	const enum zone_flag queued = member->zones[zone] & ZONE_QUEUED;
	const int result = change_zone(member, queued ? DEVICE_RESET : DEVICE_FINISH, zone,
				       ZONE_PARKED | queued);

	/* One that is worn out has given up its slot as well. */
	return member->zones[zone] & ZONE_PARKED ? result : 0;
}

void member_leave_label_zone(struct member *member, uint32_t zone, bool renewing)
{
	member->zones[zone] |= ZONE_LEFT;
	member->zones[!zone] &= ~ZONE_LEFT;
	if (member_has_ample_budget(member))
		member->both_labels_active = true;
	else if (renewing || member->both_labels_active)
		member->both_labels_active &= change_zone(member, DEVICE_FINISH, zone, 0) != 0;
}

bool member_free_label_slot(struct member *member)
{
	const uint32_t zone = member_zone_is(member, 1, ZONE_LEFT);

	if (!member->both_labels_active || member_has_ample_budget(member) ||
	    change_zone(member, DEVICE_FINISH, zone, ZONE_LEFT) ||
	    !member_zone_is(member, zone, ZONE_LEFT))
		return false;
	member->both_labels_active = false;
	return true;
}

const struct member_finishes *member_finishes(const struct member *member)
{
	return &member->finishes;
}

void member_erase_header(struct member *member, uint32_t zone)
{
	struct iovec vectors[DEVICE_MAX_WRITE_UNIT_BLOCKS];
	struct device_io io = { .operation = DEVICE_WRITE,
				.zone = zone,
				.count = member->description.write_unit_blocks,
				.vectors = vectors,
				.vector_count = member->description.write_unit_blocks };

	if (!member_working(member) || !member->device->geometry.software_zones ||
	    !(member->zones[zone] & ZONE_BLANK))
		return;
	for (uint32_t i = 0; i < io.count; i++)
		vectors[i] = (struct iovec){ member->store->zero_block, BLOCK_BYTES };
	member->zones[zone] &= ~ZONE_BLANK;
	health_note(member, DEVICE_WRITE, device_run(member->device, &io));
}

int member_ready_zone(struct member *member, uint32_t zone)
{
	return member->zones[zone] & ZONE_BLANK ? 0 : member_reset_zone(member, zone);
}

void member_claim_zone(struct member *member, uint32_t zone)
{
	member->zones[zone] |= ZONE_IN_USE;
}

void member_give_back_zone(struct member *member, uint32_t zone)
{
	member->zones[zone] &= ~(ZONE_IN_USE | ZONE_DEAD);
	member_offer_zone(member, zone);
}

void member_note_stale_copy(struct member *member, uint32_t zone)
{
	member->zones[zone] |= ZONE_STALE_COPY;
}

void member_begin_rebuild(struct member *member, uint32_t zone)
{
	member->rebuilding_zone = zone;
}

void member_end_rebuild(struct member *member)
{
	member->rebuilding_zone = 0;
}

uint32_t member_rebuilding_zone(const struct member *member)
{
	return member->rebuilding_zone;
}

void member_count_columns(struct member *member, int32_t change)
{
	member->columns += (uint32_t)change;
}

void member_count_metadata(struct member *member, int32_t change)
{
	member->metadata_zones += (uint32_t)change;
	member->store->zone_changes++;
}

void member_count_dead(struct member *member, uint32_t zone, int32_t change)
{
	member->zones[zone] = (member->zones[zone] & ~ZONE_DEAD) | (change > 0 ? ZONE_DEAD : 0);
	member->dead_zones += (uint32_t)change;
	member->store->zone_changes++;
}

uint32_t member_columns(const struct member *member)
{
	return member->columns;
}

uint32_t member_granted_zones(const struct member *member)
{
	return member->granted_zones;
}

uint32_t member_retired_zones(const struct member *member)
{
	return member->retired_zones;
}

bool member_exists(const struct member *member)
{
	return member->zones != NULL;
}

void member_set_state(struct member *member, enum member_state state)
{
	member->description.state = state;
}

void member_set_group(struct member *member, uint8_t group)
{
	member->description.group = group;
}

void member_detach(struct member *member, struct device *device)
{
	member->device = device;
	member->gone = true;
}

void member_count_errors(struct member *member, struct member_errors errors)
{
	member->errors.reads += errors.reads;
	member->errors.writes += errors.writes;
	member->errors.checksums += errors.checksums;
}

void member_clear_errors(struct member *member)
{
	member->errors = (struct member_errors){ 0 };
}

const struct member_errors *member_errors(const struct member *member)
{
	return &member->errors;
}

uint32_t member_write_cache_losses(const struct member *member)
{
	return member->write_cache_losses;
}
