#include "hardware.h"

#include <inttypes.h>

#include "faults.h"
#include "hosts.h"
#include "ledger.h"
#include "memory.h"
#include "rig.h"
#include "settings.h"
#include "spread.h"
#include "steps.h"
#include "world.h"

#define MOST_ATTEMPTS 200
#define RARE_ODDS 24
#define MOST_ZONES 131072
#define MOST_ZONE_BLOCKS (2 * GIB / BLOCK_BYTES)
#define LEAST_ACTIVE_ZONES 3

/* Most pools are tiny, so that they fill and are cleaned. The others are rare, being slow. */
enum build {
	BUILD_SMALLEST,
	BUILD_USUAL,
	BUILD_MANY_ZONES,
	BUILD_WIDE,
	/* The rest are vast. */
	BUILD_LARGER_ZONES, /* which a run can still fill */
	BUILD_REAL_ZONES,
	BUILD_FULL_SIZE,
};

uint64_t hardware_timing;

static uint64_t timing;
static enum build build;

void hardware_design(struct step *step)
{
	static const uint64_t memory_kib[] = { 256, 256, 512, 1024, 8192, 16384, 65536 };
	static const uint64_t checkpoint_kib[] = { 64, 256, 512, 1024, 4096, 0 };
	struct pool_design *const design = &rig.design;

	rig_dismantle();
	timing = choose(step, "timing", pick_between(1, INT32_MAX));
	timing = hardware_timing ?: timing;
	world_set_timing(timing);
	memory_begin();
	ledger_begin();
	settings_begin();
	rig = (struct rig){ .design.name = "sim", .settings.event = faults_note_event };
	design->parity.data = (uint8_t)choose_between(step, "data", 1, MAX_WIDTH, 1);
	design->parity.redundancy = (uint8_t)choose_between(step, "redundancy", 0, MAX_PARITY, 0);
	design->spare_percent =
		(uint32_t)choose(step, "spare", pick_one_in(3) ? pick_between(3, 40) : 0)
			?: POOL_DEFAULT_SPARE_PERCENT;
	rig.settings.memory_bytes = choose(step, "memory-kib", PICK_FROM(memory_kib)) * KIB;
	rig.settings.checkpoint_bytes =
		choose(step, "checkpoint-kib", PICK_FROM(checkpoint_kib)) * KIB;
	rig.settings.small_catalog = choose(step, "small-catalog", pick_one_in(2));
	rig.settings.small_patches = choose(step, "small-patches", pick_one_in(2));
	design->pads_cache = choose(step, "pads-cache", 0);
	spread_to_workers = choose(step, "workers", pick_one_in(3));
	hosts_design(step);
}

static uint32_t pick_zone_count(enum device_kind kind)
{
	if (build == BUILD_SMALLEST || build == BUILD_WIDE)
		return pick_between(24, 28);
	if (build == BUILD_MANY_ZONES && kind != DEVICE_CACHE)
		return pick_between(384, 400);
	if (build == BUILD_FULL_SIZE && kind != DEVICE_CACHE)
		return kind == DEVICE_SMR ? pick_between(100000, 110000) : pick_between(900, 8000);
	return pick_between(24, pick_one_in(hardware_is_vast() ? 2 : 6) ? 96 : 40);
}

/* A power of two. */
static uint32_t pick_zone_blocks(enum device_kind kind)
{
	static const uint32_t usual[] = { 64, 64, 64, 64, 128, 128, 256 };
	static const uint32_t flash_mib[] = { 64, 512, 1024, 1024 };

	if (build >= BUILD_REAL_ZONES)
		return (kind == DEVICE_SMR ? 256 : PICK_FROM(flash_mib)) * (MIB / BLOCK_BYTES);
	if (build == BUILD_LARGER_ZONES)
		return 512U << pick_below(4);
	if (build == BUILD_USUAL || (build == BUILD_MANY_ZONES && kind == DEVICE_CACHE))
		return PICK_FROM(usual);
	return 64;
}

static struct device_geometry choose_geometry(struct step *step, enum device_kind kind)
{
	static const uint32_t limits[] = { 0, 3, 4, 6, 8, 14 };
	const uint32_t zones = pick_zone_count(kind);
	const uint32_t size = pick_zone_blocks(kind);
	const uint32_t more = kind == DEVICE_ZNS && pick_one_in(2) ? pick_between(1, size / 2) : 0;
	struct device_geometry geometry = {
		.kind = kind,
		.software_zones = kind == DEVICE_CACHE || kind == DEVICE_QLC,
		.zone_size_blocks = 64,
		.write_unit_blocks = 1,
	};

	geometry.zone_count = choose_between(step, "zones", 24, MOST_ZONES, zones);
	geometry.zone_capacity_blocks =
		choose_between(step, "capacity", 64, MOST_ZONE_BLOCKS, size + more);
	while (geometry.zone_size_blocks < geometry.zone_capacity_blocks)
		geometry.zone_size_blocks *= 2;
	if (kind != DEVICE_ZNS)
		geometry.zone_capacity_blocks = geometry.zone_size_blocks;
	geometry.size_blocks = (uint64_t)geometry.zone_count * geometry.zone_size_blocks;
	geometry.sector_bytes = choose(step, "small-sectors", pick_one_in(2)) ? 512 : 4096;
	if (!geometry.software_zones)
		geometry.max_active = (uint32_t)choose(step, "active", PICK_FROM(limits));
	geometry.appends = kind == DEVICE_ZNS && choose(step, "appends", !pick_one_in(8));
	geometry.fua = choose(step, "fua", zones % 4 != 0);
	if (kind == DEVICE_QLC)
		geometry.write_unit_blocks <<= choose_between(
			step, "unit-bits", 0, 6,
			min_u32((uint32_t)__builtin_ctz(size), 8) - pick_between(3, 6));
	/* What a cache prefers changes nothing, and so takes no draw. */
	if (kind == DEVICE_CACHE)
		geometry.write_unit_blocks <<= choose_between(step, "unit-bits", 0, 6, zones % 7);
	return geometry;
}

/* A bit for each of the drives that have a quirk. */
static uint64_t choose_quirk(struct step *step, const char *name, uint32_t count, uint32_t odds)
{
	uint64_t drives = 0;

	for (uint32_t i = 0; i < count; i++)
		drives |= (uint64_t)pick_one_in(odds) << i;
	return choose(step, name, drives);
}

static uint32_t count_of_kind(enum device_kind kind)
{
	uint32_t count = 0;

	for (uint32_t i = 0; i < rig.drive_count; i++)
		count += rig.drives[i].media.geometry.kind == kind;
	return count;
}

/* What the drives really allow, if that is less than they report; or 0. */
static uint32_t choose_true_limit(struct step *step, const struct device_geometry *geometry)
{
	const uint32_t most = (geometry->max_active ?: 15) - 1;

	if (geometry->software_zones || most < LEAST_ACTIVE_ZONES)
		return 0;

	const uint32_t limit = choose_between(
		step, "truly-active", 0, most,
		pick_one_in(8) ? pick_between(LEAST_ACTIVE_ZONES, min_u32(most, 8)) : 0);

	return limit ? max_u32(limit, LEAST_ACTIVE_ZONES) : 0;
}

void hardware_add_drives(struct step *step)
{
	static const char *const kinds[DEVICE_KINDS] = { "cache", "qlc", "zns", "smr" };
	static const uint64_t latencies_us[DEVICE_KINDS] = { 10, 60, 40, 1500 };
	const enum device_kind kind = CHOOSE_ANY(step, "kind", kinds);
	const uint32_t count = choose_between(step, "count", 1, RIG_MAX_DRIVES, 1);
	const struct device_geometry geometry = choose_geometry(step, kind);
	const uint32_t conventional =
		kind == DEVICE_SMR ? (uint32_t)choose(step, "conventional", pick_between(0, 6)) : 0;
	const uint64_t prompt = choose_quirk(step, "prompt", count, 6);
	const uint64_t refusing = geometry.appends ? choose_quirk(step, "refusing", count, 48) : 0;
	const uint64_t discarding = choose_quirk(step, "discarding", count, 4);
	const uint64_t guarding = choose_quirk(step, "guarding", count, 2);
	const uint32_t true_limit = choose_true_limit(step, &geometry);
	const uint64_t limiting_open = true_limit ? choose_quirk(step, "open", count, 2) : 0;

	rig.draws_zone_append |= geometry.appends;
	for (uint32_t i = 0; i < count && rig.drive_count < RIG_MAX_DRIVES; i++) {
		struct drive *const drive = &rig.drives[rig.drive_count];

		*drive = (struct drive){
			.latency_ns = latencies_us[kind] * draw_scale(7) * MICROSECOND_NS,
			.answers_at_once = prompt >> i & 1,
			.refuses_appends = refusing >> i & 1,
			.limits_open_zones = limiting_open >> i & 1,
			.strict_write_unit = true,
			.local = rig.starts_local,
		};
		snprintf(drive->name, sizeof(drive->name), "%s%u", kinds[kind], rig.drive_count++);
		media_init(&drive->media, &geometry, conventional, discarding >> i & 1);
		drive->media.guards_pointer = guarding >> i & 1;
		drive->media.active_limit = true_limit ?: geometry.max_active;
	}
}

/* Returns whether the design is accepted. */
static bool plan(struct error *error)
{
	struct device *devices[RIG_MAX_DRIVES];
	struct pool_plan planned = { 0 };

	rig.narrowest_group = RIG_MAX_DRIVES;
	for (enum device_kind kind = DEVICE_QLC; kind < DEVICE_KINDS; kind++)
		rig.narrowest_group =
			min_u32(rig.narrowest_group, count_of_kind(kind) ?: RIG_MAX_DRIVES);
	for (uint32_t i = 0; i < rig.drive_count; i++)
		devices[i] = drive_open(&rig.drives[i], false);
	memory_set_aside(true);

	const int result = pool_plan(&rig.design, devices, rig.drive_count, &planned, error);

	memory_set_aside(false);
	rig_close_drives(devices, rig.drive_count);
	rig.size_blocks = planned.size_bytes / BLOCK_BYTES;
	return !result;
}

void hardware_create_pool(struct step *step)
{
	struct error error;

	(void)step;
	EXPECT(!rig.starts, "script: the pool is made twice");
	EXPECT(plan(&error), "script: the design is refused: %s", error.text);
	TRACE("the pool has room for %" PRIu64 " blocks", rig.size_blocks);
	/* A seed has planned once more than its replay, and the engine drew on chance for that. */
	world_set_timing(timing);
	rig.over = rig_create(&error) != 0;
	EXPECT(!rig.over || rig.crashed || faults_injected(), "cannot create the pool: %s",
	       error.text);
}

/* Drives of a kind are mostly of one model. */
static void pick_drives(enum device_kind kind, uint32_t count)
{
	const uint32_t models = pick_one_in(5) ? count : 1;

	for (uint32_t i = 0; i < models; i++)
		play("drives kind=%s count=%u", device_kind_name(kind), count / models);
}

static struct parity pick_parity(void)
{
	static const struct parity parities[] = {
		{ 1, 0 }, { 1, 0 }, { 2, 0 }, { 1, 1 }, { 1, 1 }, { 2, 1 }, { 2, 1 },
		{ 3, 1 }, { 3, 1 }, { 1, 2 }, { 2, 2 }, { 3, 2 }, { 4, 2 }, { 2, 3 },
	};
	static const struct parity wide[] = {
		{ 6, 2 },  { 7, 1 },  { 8, 2 },	 { 8, 3 }, { 10, 4 },
		{ 13, 3 }, { 16, 4 }, { 16, 4 }, { 1, 4 },
	};

	if (build == BUILD_WIDE || (hardware_is_vast() && pick_one_in(8)))
		return PICK_FROM(wide);
	return PICK_FROM(parities);
}

static enum build pick_build(enum scenario scenario)
{
	static const enum build rare[] = { BUILD_WIDE, BUILD_WIDE, BUILD_LARGER_ZONES,
					   BUILD_REAL_ZONES, BUILD_FULL_SIZE };

	if (scenario == SCENARIO_LARGE || (scenario == SCENARIO_RANDOM && pick_one_in(RARE_ODDS)))
		return PICK_FROM(rare);
	return scenario == SCENARIO_RANDOM ? BUILD_USUAL : BUILD_SMALLEST;
}

static void pick_once(void)
{
	const struct parity parity = pick_parity();
	const enum device_kind kind = pick_between(DEVICE_QLC, DEVICE_SMR);
	const uint32_t count = parity_width(parity) + (pick_one_in(3) ? pick_between(1, 2) : 0);

	if (build == BUILD_USUAL && parity.data == 1 && parity.redundancy < 2 && pick_one_in(16))
		build = BUILD_MANY_ZONES;
	play("design data=%u redundancy=%u", parity.data, parity.redundancy);
	if (pick_one_in(2))
		pick_drives(DEVICE_CACHE,
			    pick_one_in(3) ? pick_between(1, 2) : parity.redundancy + 1U);
	pick_drives(kind, count);
	if (build != BUILD_SMALLEST && count <= 4 && pick_one_in(4))
		pick_drives(kind % DEVICE_SMR + 1, count);
}

void hardware_pick(enum scenario scenario)
{
	const enum build wanted = pick_build(scenario);
	struct error error;

	for (uint32_t attempt = 0;; attempt++) {
		script->count = 0;
		build = wanted;
		pick_once();
		if (plan(&error))
			return;
		TRACE("refused: %s", error.text);
		EXPECT(attempt < MOST_ATTEMPTS, "no design is accepted: %s", error.text);
	}
}

bool hardware_has_many_zones(void)
{
	return build == BUILD_MANY_ZONES;
}

bool hardware_is_vast(void)
{
	return build >= BUILD_LARGER_ZONES;
}
