#include "endings.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "audit.h"
#include "faults.h"
#include "format/label.h"
#include "operator.h"
#include "pool/offline.h"
#include "runtime/wait.h"
#include "tighten.h"
#include "workload.h"
#include "world.h"

#define FEATURE "from-the-future"
#define MOST_FILLED_BLOCKS 8192
#define CHURN_BLOCKS 127
#define ERASURE_PAUSE_NS (100 * MILLISECOND_NS)

static void end_plainly(void)
{
	audit_stop();
	audit_offline();
}

static void remove_all_volumes(void)
{
	for (uint32_t i = 0; i < CLIENT_VOLUMES; i++)
		if (subjects[i].presence == VOLUME_PRESENT)
			client_remove(&subjects[i]);
}

/* A new volume goes to the first group with any room. */
static const struct pool_group_status *first_group(void)
{
	const struct pool_status *const status = rig_status();
	uint32_t index = 0;

	while (index + 1 < status->group_count && !status->groups[index].size_bytes)
		index++;
	return &status->groups[index];
}

static uint32_t free_blocks(void)
{
	return (uint32_t)(first_group()->free_bytes / BLOCK_BYTES);
}

static void write_or_fail(struct subject *subject, uint32_t block, uint32_t count)
{
	const struct span span = { block * BLOCK_SECTORS, count * BLOCK_SECTORS };

	EXPECT(!client_write(subject, span, 0),
	       "space: blocks %u+%u were promised, and are refused", block, count);
}

/* Writes all that is reported free, overwrites at random, and trims. Returns how much fitted. */
static uint32_t fill_once(struct subject *subject)
{
	const uint32_t promised = free_blocks();
	const uint32_t longest = 1U << draw_between(2, 8);
	const struct span all = { 0, subject->sectors };

	for (uint32_t block = 0, count; block < promised; block += count) {
		count = min_u32(draw_scale(longest), promised - block);
		write_or_fail(subject, block, count);
	}
	EXPECT(!free_blocks(), "space: %u blocks are free in a full pool", free_blocks());
	EXPECT(client_write(subject, (struct span){ promised * BLOCK_SECTORS, 1 }, 0) == -ENOSPC,
	       "space: a full pool takes new data");
	for (uint32_t i = promised ? draw_scale(512) : 0; i; i--) {
		const uint32_t block = (uint32_t)draw_below(promised);

		write_or_fail(subject, block, min_u32(draw_scale(4), promised - block));
	}
	audit_contents(false);
	client_zero(subject, all, 0);
	return promised;
}

/* Leaves one volume, a block larger than the pool has room for. NULL if the pool is unfit for that.
 */
static struct subject *start_afresh(void)
{
	if (rig.size_blocks > MOST_FILLED_BLOCKS || client_exposed() || faults_took_space() ||
	    rig.reshaped)
		return NULL;
	remove_all_volumes();
	for (uint32_t i = 0; i < 100 && rig_status()->used_bytes; i++)
		wait_ns(ERASURE_PAUSE_NS);
	client_create(&subjects[0], free_blocks() + 1, true);
	return &subjects[0];
}

static void fill_trim_fill(void)
{
	struct subject *const subject = start_afresh();

	if (!subject) {
		end_plainly();
		return;
	}

	const uint32_t first = fill_once(subject), second = fill_once(subject);
	const uint64_t group_blocks = first_group()->size_bytes / BLOCK_BYTES;

	EXPECT(first == second && free_blocks() == first,
	       "space: the pool took %u blocks, then %u, and now offers %u", first, second,
	       free_blocks());
	EXPECT(faults_ever_harmed() || first >= group_blocks / 8,
	       "space: an empty group of %" PRIu64 " blocks takes %u", group_blocks, first);
	end_plainly();
}

/* Calls `visit` for every intact metadata block of a drive. */
static void visit_metadata(struct media *media,
			   void (*visit)(uint8_t *block, enum block_type type, uint32_t argument),
			   uint32_t argument)
{
	for (uint64_t address = 0; address < media->geometry.size_blocks; address++) {
		uint8_t *const block = media_peek(media, address);
		struct block_address found;
		uint32_t version;

		if (block)
			visit(block, block_inspect(block, &found, &version), argument);
	}
}

/* Not with zeroes: an old page may lie where a write of zeroes was lost, and they would mend it. */
static void erase_checkpoint(uint8_t *block, enum block_type type, uint32_t roots_too)
{
	if (type == BLOCK_MAP || type == BLOCK_TABLE || type == BLOCK_MANIFEST ||
	    (type == BLOCK_ROOT && roots_too))
		memset(block, 0xa5, BLOCK_BYTES);
}

static void note_salvage(void *context, const char *text)
{
	(void)context;
	TRACE("salvage: %s", text);
}

static void salvage(bool survey)
{
	struct device *devices[RIG_MAX_DRIVES];
	const uint32_t count = rig_open_drives(devices, !survey);
	const struct salvage_report report = { .note = note_salvage };
	struct pool_settings settings = rig.settings;
	struct error error;
	int result;

	settings.read_only = survey;
	result = pool_salvage(devices, count, &settings, &report, &error);
	EXPECT(!result, "salvage fails: %s", error.text);
	rig_close_drives(devices, count);
	rig_check_leaks();
}

static void salvage_and_go_on(void)
{
	salvage(true);
	salvage(false);
	totals->salvages++;
	rig.salvaged = true;
	EXPECT(audit_start(), "the pool does not start after salvage");
	audit_contents(true);
	audit_accounts();
	workload_start(draw_scale(64));
	workload_wait(0);
	audit_contents(false);
	end_plainly();
}

static void lose_checkpoints(void)
{
	const bool roots_too = one_in(2);

	audit_stop();
	if (faults_ever_harmed())
		return;
	TRACE("EVERY CHECKPOINT IS ERASED%s", roots_too ? ", AND EVERY ROOT" : "");
	for (uint32_t i = 0; i < rig.drive_count; i++)
		visit_metadata(&rig.drives[i].media, erase_checkpoint, roots_too);
	salvage_and_go_on();
}

/* A tight group numbers its copies anew, and only a salvage can tell if it does that wrongly. */
static void churn_and_lose_checkpoints(void)
{
	struct subject *const subject = faults_ever_harmed() ? NULL : start_afresh();

	for (uint32_t round = subject ? rig.size_blocks / CHURN_BLOCKS * 2 : 0; round; round--) {
		tighten(rig.pool);
		client_scatter(subject, REQUEST_WRITE, CHURN_BLOCKS);
	}
	lose_checkpoints();
}

/* Blocks of zeroes look written where they never were, and a merge may copy an unflushed write. */
static void write_unflushed(struct subject *subject)
{
	const uint32_t blocks = subject->sectors / BLOCK_SECTORS;
	const uint32_t first = (uint32_t)draw_below(blocks);
	const struct span span = client_clip(
		subject, (struct span){ first * BLOCK_SECTORS,
					min_u32(draw_scale(256), blocks - first) * BLOCK_SECTORS });

	if (one_in(2)) {
		client_zero(subject, span, REQUEST_NO_HOLE);
		return;
	}
	operator_change_handling(subject);
	client_scatter(subject, REQUEST_WRITE, draw_scale(16));
	rig_pause(draw_scale(20000) * MICROSECOND_NS);
}

/* What recovery has dropped, salvage must not bring back. */
static void cut_and_lose_checkpoints(void)
{
	for (uint32_t round = 0; round < 2 * CLIENT_PLAIN_VOLUMES && !faults_ever_harmed();
	     round++) {
		struct subject *const subject = &subjects[round % CLIENT_PLAIN_VOLUMES];

		if (subject->presence != VOLUME_PRESENT)
			continue;
		write_unflushed(subject);
		rig_crash(CRASH_POWER);
		audit_stop();
		EXPECT(audit_start(), "the pool does not start after a power cut");
	}
	audit_contents(true);
	lose_checkpoints();
}

/* What had been drained must all be there. Otherwise a sector may show any of its old contents. */
static void lose_cache(void)
{
	const bool drained = one_in(2);
	struct error error;

	if (rig.drives[0].media.geometry.kind != DEVICE_CACHE || faults_ever_harmed()) {
		lose_checkpoints();
		return;
	}
	if (drained)
		EXPECT(!pool_run_job(rig.pool, POOL_JOB_DRAIN, &error), "cannot drain: %s",
		       error.text);
	audit_stop();
	TRACE("EVERY CACHE DEVICE IS GONE%s", drained ? ", DRAINED" : "");
	for (uint32_t i = 0; i < rig.drive_count; i++) {
		rig.absent[i] = rig.drives[i].media.geometry.kind == DEVICE_CACHE;
		if (rig.absent[i] && !drained)
			faults_harm(i, true);
	}
	rig.owed = drained ? KEEP_ANSWERED : KEEP_NOTHING;
	salvage_and_go_on();
}

static void add_feature(uint8_t *block, enum block_type type, uint32_t class)
{
	struct block_address address;
	struct label label;
	uint32_t version;

	if (type != BLOCK_LABEL || label_decode(&label, block))
		return;
	block_inspect(block, &address, &version);
	label.features[label.feature_count++] = (struct feature){ class, FEATURE };
	label_encode(&label, block);
	block_seal(block, BLOCK_LABEL, &address);
}

static void meet_unknown_feature(void)
{
	const enum feature_class class = (enum feature_class)draw_below(FEATURE_INCOMPATIBLE + 1);
	struct error error;

	audit_stop();
	if (faults_ever_harmed())
		return;
	for (uint32_t i = 0; i < rig.drive_count; i++)
		visit_metadata(&rig.drives[i].media, add_feature, class);
	rig.untouchable = class != FEATURE_COMPATIBLE;
	if (class == FEATURE_INCOMPATIBLE) {
		EXPECT(rig_start(&error) && strstr(error.text, FEATURE),
		       "an incompatible feature is not refused by name");
		return;
	}
	audit_start();
	EXPECT((rig_status()->state == POOL_READ_ONLY) == rig.untouchable,
	       "a feature of class %d leaves the pool %s", class,
	       pool_state_name(rig_status()->state));
	audit_contents(true);
	audit_stop();
}

/* Recovery in memory alone must show what the promises say, and change no drive. */
static void start_read_only(void)
{
	workload_start(draw_scale(128));
	workload_wait(1);
	if (!rig.crashed)
		rig_crash(CRASH_POWER);
	workload_wait(0);
	audit_stop();
	faults_calm();
	rig.settings.read_only = true;
	rig.untouchable = true;
	if (client_exposed() || !audit_start())
		return;
	audit_contents(true);
	audit_stop();
}

/* P3 beyond the redundancy: errors are allowed, and wrong bytes are not. */
static void ruin(void)
{
	audit_stop();
	if (!audit_start())
		return;
	faults_set_harm_limit(rig.drive_count);
	for (uint32_t i = draw_scale(32); i; i--)
		faults_damage_blocks();
	if (one_in(3))
		faults_unplug_drive();
	workload_start(draw_scale(256));
	workload_wait(0);
	audit_contents(true);
	audit_stop();
	audit_offline();
}

void endings_play(void)
{
	static void (*const endings[])(void) = {
		end_plainly,
		fill_trim_fill,
		lose_checkpoints,
		lose_cache,
		ruin,
		meet_unknown_feature,
		start_read_only,
		end_plainly,
		churn_and_lose_checkpoints,
		cut_and_lose_checkpoints,
	};

	DRAW_FROM(endings)();
}
