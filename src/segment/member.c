#include "segment/member.h"

#include "format/label.h"
#include "runtime/platform.h"
#include "segment/health.h"
#include "segment/store.h"

#define ATTEMPTS 3
#define REPORT_ZONES 4096
#define GRANT_BLOCKS (GIB / BLOCK_BYTES)

void member_init(struct store *store, uint32_t slot, const struct member_description *description,
		 struct device *device)
{
	uint8_t *const zones = wait_allocate(description->zone_count);
	uint32_t *const queue = wait_allocate(description->zone_count * sizeof(*queue));

	for (uint32_t zone = 0; zone < LABEL_ZONES; zone++)
		zones[zone] = ZONE_IN_USE;
	store->members[slot] = (struct member){
		.description = *description,
		.store = store,
		.device = device,
		.zones = zones,
		.queue = queue,
	};
	store->slots = max_u32(store->slots, slot + 1);
}

void member_free(struct member *member)
{
	platform_free(member->zones);
	platform_free(member->queue);
	*member = (struct member){ 0 };
}

void member_reattach(struct member *member, struct device *device, uint32_t root_zone)
{
	member->device = device;
	member->gone = false;
	member->root_zone = root_zone;
	member->root_offset_blocks = 0;
	member->flushed_at = member->store->clock;
	member->granted_zones = member->active_zones = 0;
	for (uint32_t zone = 0; zone < member->description.zone_count; zone++)
		member->zones[zone] &= ~(ZONE_GRANTED | ZONE_BLANK | ZONE_HOLDS_SLOT);
}

uint32_t member_slot(const struct member *member)
{
	return (uint32_t)(member - member->store->members);
}

const char *member_name(const struct member *member)
{
	return member->device ? member->device->path : "a missing device";
}

void member_offer_zone(struct member *member, uint32_t zone)
{
	if (member->zones[zone] & (ZONE_IN_USE | ZONE_RETIRED | ZONE_QUEUED))
		return;
	member->zones[zone] |= ZONE_QUEUED;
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
	member->granted_zones -= !!(member->zones[zone] & ZONE_GRANTED);
	member->zones[zone] &= ~(ZONE_QUEUED | ZONE_GRANTED);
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
	const uint32_t limit = member->device->geometry.max_active;

	return limit ? limit - min_u32(limit, member->active_zones + 1) : UINT32_MAX;
}

void member_hold_slot(struct member *member, uint32_t zone)
{
	member->active_zones += !(member->zones[zone] & ZONE_HOLDS_SLOT);
	member->zones[zone] |= ZONE_HOLDS_SLOT;
}

static void release_slot(struct member *member, uint32_t zone)
{
	member->active_zones -= !!(member->zones[zone] & ZONE_HOLDS_SLOT);
	member->zones[zone] &= ~ZONE_HOLDS_SLOT;
}

static bool worn_out(const struct zone_report *report)
{
	return report->condition == ZONE_READ_ONLY || report->condition == ZONE_OFFLINE;
}

static void retire(struct member *member, uint32_t zone)
{
	release_slot(member, zone);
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

static int survey_zones(struct member *member, bool idle)
{
	const uint32_t zone_count = member->description.zone_count;
	struct zone_report *const reports =
		wait_allocate(min_u32(REPORT_ZONES, zone_count) * sizeof(*reports));
	int result = 0;

	for (uint32_t first = 0; first < zone_count && !result; first += REPORT_ZONES) {
		const uint32_t count = min_u32(REPORT_ZONES, zone_count - first);

		result = report_zones(member, first, count, reports);
		for (uint32_t i = first ? 0 : LABEL_ZONES; i < count && !result; i++) {
			if (worn_out(&reports[i]))
				retire(member, first + i);
			else if (reports[i].condition == ZONE_EMPTY && idle)
				member->zones[first + i] |= ZONE_BLANK;
			else if (reports[i].condition == ZONE_ACTIVE)
				member_hold_slot(member, first + i);
		}
	}
	platform_free(reports);
	return result;
}

int member_survey_zones(struct member *member)
{
	return survey_zones(member, true);
}

void member_resurvey_zones(struct member *member)
{
	while (member->zones_in_doubt && member_working(member)) {
		const uint32_t lapses = member->lapses;

		survey_zones(member, false);
		member->zones_in_doubt &= member->lapses != lapses;
	}
}

static int change_zone(struct member *member, enum device_operation operation, uint32_t zone)
{
	struct zone_report report;
	int result = -EIO;

	for (int attempt = 0; attempt < ATTEMPTS; attempt++) {
		while (member->zones[zone] & ZONE_CHANGING)
			wait_ns(MILLISECOND_NS);
		if (!member_working(member) || member->zones[zone] & ZONE_RETIRED)
			break;
		member->zones[zone] |= ZONE_CHANGING;
		result = device_command(member->device, operation, zone);
		member->zones[zone] &= ~ZONE_CHANGING;
		if (!result) {
			release_slot(member, zone);
			break;
		}
		member_report_zone(member, zone, &report);
	}
	return member->zones[zone] & ZONE_RETIRED ? result : health_note(member, operation, result);
}

int member_reset_zone(struct member *member, uint32_t zone)
{
	const int result = change_zone(member, DEVICE_RESET, zone);

	if (!result)
		member->zones[zone] |= ZONE_BLANK;
	return result;
}

int member_finish_zone(struct member *member, uint32_t zone)
{
	member->zones[zone] &= ~ZONE_BLANK;
	return change_zone(member, DEVICE_FINISH, zone);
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

void member_finish_active_zones(struct member *member)
{
	for (uint32_t zone = 0; zone < member->description.zone_count; zone++)
		if (member->zones[zone] & ZONE_HOLDS_SLOT && zone != member->rebuilding_zone)
			member_finish_zone(member, zone);
}
