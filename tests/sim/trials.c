#include "trials.h"

#include <inttypes.h>
#include <stdio.h>
#include <string.h>

#include "audit.h"
#include "faults.h"
#include "format/label.h"
#include "lineage.h"
#include "pool/internal.h"
#include "pool/offline.h"
#include "replica.h"
#include "runtime/wait.h"
#include "segment/table.h"
#include "users.h"
#include "world.h"

#define FEATURE "from-the-future"
#define MOST_FILLED_BLOCKS 8192
#define RACING_WRITERS 4
#define CHURN_BLOCKS 127
#define ERASURE_PAUSE_NS (100 * MILLISECOND_NS)

void trials_stop(void)
{
	audit_stop();
	users_wait(0);
}

void trials_start(void)
{
	rig.over = !audit_start() && !rig.crashed;
}

void trials_verify(struct step *step)
{
	audit_contents(choose(step, "everything", false));
}

/* A volume that a full pool did not let grow back is out of the users' hands, and still there. */
static void remove_all_volumes(void)
{
	replica_abort();
	for (uint32_t i = 0; i < CLIENT_VOLUMES; i++) {
		if (subjects[i].presence != VOLUME_PRESENT && !subjects[i].resizing)
			continue;
		lineage_release_all(&subjects[i]);
		client_remove(&subjects[i]);
	}
}

/* With any room. */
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

static void create_in_first_group(struct subject *subject)
{
	char group[NAME_BYTES];

	client_create(
		subject,
		&(struct volume_design){ .parity = rig.design.parity,
					 .group = memcpy(group, first_group()->name, NAME_BYTES) },
		false);
}

static void write_or_fail(struct subject *subject, uint32_t block, uint32_t count)
{
	const struct sector_span span = { block * BLOCK_SECTORS, count * BLOCK_SECTORS };

	EXPECT(!client_write(subject, span, 0),
	       "space: blocks %u+%u were promised, and are refused", block, count);
}

/* Writes all that is reported free, overwrites at random, and trims. Returns how much fitted. */
static uint32_t fill_once(struct subject *subject)
{
	const uint32_t promised = free_blocks();
	const uint32_t longest = 1U << draw_between(2, 8);
	const struct sector_span all = { 0, subject->sectors };

	for (uint32_t block = 0, count; block < promised; block += count) {
		count = min_u32(draw_scale(longest), promised - block);
		write_or_fail(subject, block, count);
	}
	EXPECT(!free_blocks(), "space: %u blocks are free in a full pool", free_blocks());
	EXPECT(client_write(subject, (struct sector_span){ promised * BLOCK_SECTORS, 1 }, 0) ==
		       -ENOSPC,
	       "space: a full pool takes new data");
	for (uint32_t i = promised ? draw_scale(512) : 0; i; i--) {
		const uint32_t block = (uint32_t)draw_below(promised);

		write_or_fail(subject, block, min_u32(draw_scale(4), promised - block));
	}
	audit_contents(false);
	client_zero(subject, all, 0);
	return promised;
}

/* A rebuild may have left it narrower than the parity. */
static bool first_group_may_be_narrow(void)
{
	return rig_status()->group_count > 1 && rig_status()->device_count < rig.drive_count;
}

/* Returns false if the pool is unfit to be filled. */
static bool empty_pool(void)
{
	faults_calm();
	if (rig.size_blocks > MOST_FILLED_BLOCKS || client_exposed() || faults_took_space() ||
	    rig.reshaped || first_group_may_be_narrow())
		return false;
	remove_all_volumes();
	for (uint32_t i = 0; i < 100 && rig_status()->used_bytes; i++)
		wait_ns(ERASURE_PAUSE_NS);
	return true;
}

void trials_empty(void)
{
	rig.over = faults_ever_harmed() || !empty_pool();
}

/* Leaves one volume, a block larger than the pool has room for; or gives NULL. */
static struct subject *start_afresh(void)
{
	if (!empty_pool())
		return NULL;
	client_lay_out(&subjects[0], free_blocks() + 1, free_blocks() + 1, 0);
	create_in_first_group(&subjects[0]);
	return &subjects[0];
}

void trials_fill_twice(void)
{
	struct subject *const subject = start_afresh();

	if (!subject)
		return;

	const uint32_t first = fill_once(subject), second = fill_once(subject);
	const uint64_t group_blocks = first_group()->size_bytes / BLOCK_BYTES;

	EXPECT(first == second && free_blocks() == first,
	       "space: the pool took %u blocks, then %u, and now offers %u", first, second,
	       free_blocks());
	EXPECT(faults_ever_harmed() || first >= group_blocks / 8,
	       "space: an empty group of %" PRIu64 " blocks takes %u", group_blocks, first);
}

/* The client judges each refusal by what was reported free. */
void trials_fill_compressed(struct step *step)
{
	static const char *const kinds[] = { "lz4", "zstd" };
	const struct volume_design design = { .parity = rig.design.parity,
					      .compress =
						      kinds[CHOOSE_ANY(step, "compress", kinds)] };
	const uint32_t longest = 1U << draw_between(0, 8);
	struct subject *const subject = &subjects[0];
	uint32_t end = 0;

	if (!empty_pool() || !free_blocks())
		return;

	const uint32_t promised = free_blocks(), blocks = 4 * promised + longest;

	client_lay_out(subject, blocks, blocks, 0);
	client_create(subject, &design, true);
	if (subject->presence != VOLUME_PRESENT)
		return;
	for (uint32_t count; end + longest <= blocks; end += count) {
		count = draw_scale(longest);
		if (client_write(subject,
				 (struct sector_span){ end * BLOCK_SECTORS, count * BLOCK_SECTORS },
				 0))
			break;
	}
	for (uint32_t i = end ? promised + draw_scale(2048) : 0; i; i--) {
		const uint32_t block = (uint32_t)draw_below(end),
			       count = min_u32(draw_scale(16), end - block);

		client_write(subject,
			     (struct sector_span){ block * BLOCK_SECTORS, count * BLOCK_SECTORS },
			     0);
	}
	audit_contents(false);
	client_zero(subject, (struct sector_span){ 0, subject->sectors }, 0);
	EXPECT(free_blocks() == promised, "space: the pool offered %u blocks, and now offers %u",
	       promised, free_blocks());
}

static void write_one_more(void *subject)
{
	const uint32_t blocks = ((struct subject *)subject)->sectors / BLOCK_SECTORS;

	client_write(subject,
		     (struct sector_span){ (blocks - 1 - (uint32_t)draw_below(RACING_WRITERS)) *
						   BLOCK_SECTORS,
					   BLOCK_SECTORS },
		     0);
}

void trials_fill_up(void)
{
	struct subject *const subject = &subjects[CLIENT_PLAIN_VOLUMES - 1];
	const uint32_t promised = free_blocks();

	rig.over = subject->presence != VOLUME_ABSENT || !promised;
	if (rig.over)
		return;
	client_lay_out(subject, promised + RACING_WRITERS, promised + RACING_WRITERS, 0);
	create_in_first_group(subject);
	for (uint32_t block = 0, count; (count = min_u32(free_blocks(), 129)) > 1;
	     block += count - 1)
		write_or_fail(subject, block, count - 1);
	for (uint32_t i = 0; i < RACING_WRITERS; i++)
		users_add(write_one_more, subject);
	users_wait(0);
}

void trials_churn(void)
{
	struct subject *const subject = faults_ever_harmed() ? NULL : start_afresh();

	for (uint64_t round = subject ? rig.size_blocks / CHURN_BLOCKS * 2 : 0; round; round--)
		client_scatter(subject, REQUEST_WRITE, CHURN_BLOCKS, round);
}

/* Calls `visit` for every intact metadata block of a drive. */
static void visit_metadata(struct media *media,
			   void (*visit)(uint8_t *block, enum block_type type, uint32_t argument),
			   uint32_t argument)
{
	for (uint64_t i = 0; i < media_used_blocks(media); i++) {
		uint8_t *const block = media_peek(media, media_used_address(media, i));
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
	    type == BLOCK_CATALOG_PAGE || type == BLOCK_CATALOG_INDEX ||
	    (type == BLOCK_ROOT && roots_too))
		memset(block, 0xa5, BLOCK_BYTES);
}

static void note_salvage(void *context, const char *text)
{
	(void)context;
	TRACE("salvage: %s", text);
}

static void salvage(bool preview)
{
	struct device *devices[RIG_MAX_DRIVES];
	const uint32_t count = rig_open_drives(devices, !preview);
	const struct salvage_report report = { .note = note_salvage };
	struct pool_settings settings = rig.settings;
	struct error error;
	int result;

	settings.read_only = preview;
	rig.salvaging = true;
	result = pool_salvage(devices, count, &settings, &report, &error);
	rig.salvaging = false;
	/* It ends with a clean stop. */
	if (!preview)
		drive_observer->stopped(true);
	EXPECT(!result || rig.crashed, "salvage fails: %s", error.text);
	rig_close_drives(devices, count);
	rig_check_leaks();
}

static void lose_checkpoints(bool roots_too)
{
	TRACE("EVERY CHECKPOINT IS ERASED%s", roots_too ? ", AND EVERY ROOT" : "");
	for (uint32_t i = 0; i < rig.drive_count; i++)
		visit_metadata(&rig.drives[i].media, erase_checkpoint, roots_too);
}

/* What had been drained must all be there. Otherwise a sector may show any of its old contents. */
static void lose_cache(bool drained)
{
	TRACE("EVERY CACHE DEVICE IS GONE%s", drained ? ", DRAINED" : "");
	for (uint32_t i = 0; i < rig.drive_count; i++) {
		rig.absent[i] = rig.drives[i].media.geometry.kind == DEVICE_CACHE;
		if (rig.absent[i] && !drained)
			faults_harm(i, true);
	}
	rig.owed = drained ? KEEP_ANSWERED : KEEP_NOTHING;
}

static uint32_t count_segments_with_data(void)
{
	const struct store *const store = &rig.pool->store;
	uint32_t count = 0;

	for (uint32_t id = 0; id < table_id_limit(store); id++) {
		const struct segment *const segment = table_segment(store, id);

		count += segment && segment_role(segment) == SEGMENT_DATA &&
			 segment_live_blocks(segment);
	}
	return count;
}

/* With `spread`, the data may come to lie in at most that many more segments than before. */
void trials_salvage(struct step *step)
{
	enum {
		CHECKPOINTS,
		ROOTS,
		DRAINED_CACHE,
		CACHE
	};
	static const char *const losses[] = { "checkpoints", "roots", "drained-cache", "cache" };
	const bool has_cache = rig.drives[0].media.geometry.kind == DEVICE_CACHE;
	const uint32_t loss =
		CHOOSE_WORD(step, "without", losses,
			    pick_between(0, has_cache && pick_one_in(2) ? CACHE : ROOTS));
	const uint32_t spread = (uint32_t)choose(step, "spread", 0);
	const uint32_t most_segments = spread ? count_segments_with_data() + spread : UINT32_MAX;
	struct error error;

	if (faults_ever_harmed() || (loss > ROOTS && !has_cache))
		return;
	EXPECT(loss != DRAINED_CACHE || !pool_run_job(rig.pool, POOL_JOB_DRAIN, &error) ||
		       rig.crashed,
	       "cannot drain: %s", error.text);
	audit_stop();
	rig.over = rig.crashed || faults_ever_harmed();
	if (rig.over)
		return;
	if (loss > ROOTS)
		lose_cache(loss == DRAINED_CACHE);
	else
		lose_checkpoints(loss == ROOTS);
	salvage(true);
	/* One that is cut short can simply be run again. */
	do
		salvage(false);
	while (rig.crashed);
	faults_calm();
	totals->salvages++;
	rig.salvaged = true;
	EXPECT(audit_start(), "the pool does not start after salvage");
	EXPECT(!rig_is_up() || count_segments_with_data() <= most_segments,
	       "space: a salvage spreads the data over %u segments, and %u were allowed",
	       count_segments_with_data(), most_segments);
	audit_contents(true);
	audit_accounts();
}

static void add_feature(uint8_t *block, enum block_type type, uint32_t class)
{
	struct block_address address;
	struct label label;
	uint32_t version;

	if (type != BLOCK_LABEL || label_decode(&label, block))
		return;
	block_inspect(block, &address, &version);
	feature_list_add(&label.features, &(struct feature){ class, FEATURE });
	label_encode(&label, block);
	block_seal(block, BLOCK_LABEL, &address);
}

void trials_meet_unknown_feature(struct step *step)
{
	static const char *const classes[] = { "compatible", "read-only", "incompatible" };
	const enum feature_class class = CHOOSE_ANY(step, "class", classes);
	struct error error;

	faults_calm();
	rig.over = true;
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

void trials_start_read_only(void)
{
	faults_calm();
	rig.over = true;
	rig.settings.read_only = true;
	rig.untouchable = true;
	if (client_exposed() || !audit_start())
		return;
	audit_contents(true);
	audit_stop();
}
