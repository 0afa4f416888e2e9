#include "logbook.h"

#include <inttypes.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "aim.h"
#include "client.h"
#include "faults.h"
#include "pool/internal.h"
#include "pool/logbook.h"
#include "rules.h"
#include "runtime/platform.h"
#include "world.h"

#define PATIENCE_NS (600 * SECOND_NS)
#define READ_BLOCKS 64

enum coverage {
	UNLISTED,
	LISTED_PARTLY,
	LISTED,
};

static struct {
	uint64_t noted, saved;	       /* the commands' own numbers, which their lines start with */
	bool audited;		       /* the last audit of losses ended with the list durable */
	uint8_t *lost[CLIENT_VOLUMES]; /* by modelled block, as of that audit */
	bool ever_paused;
	struct pool_status shown; /* after the last update, which made its error counts durable */
} book;

static void forget_losses(void)
{
	for (uint32_t i = 0; i < CLIENT_VOLUMES; i++) {
		free(book.lost[i]);
		book.lost[i] = NULL;
	}
}

void logbook_begin(void)
{
	forget_losses();
	book = (typeof(book)){ 0 };
}

static bool is_writable(void)
{
	return rig_is_up() && rig_status()->state < POOL_READ_ONLY;
}

void logbook_note_commands(struct step *step)
{
	const uint32_t count = choose_between(step, "count", 1, 1000, pick_scale(32));
	const uint32_t letters = choose_between(step, "letters", 0, 2000, pick_scale(1024));
	const bool saves = choose(step, "save", pick_one_in(2));
	char line[2048];
	struct error error;
	uint64_t number = 0;

	for (uint32_t i = 0; i < count; i++) {
		snprintf(line, sizeof(line), "%" PRIu64 " %*s", ++book.noted, (int)letters, "");
		number = pool_note_command(rig.pool, "sim", line);
		pool_retract_command(rig.pool, pool_note_command(rig.pool, "sim", "refused"));
	}

	const uint64_t last = book.noted;

	if (saves &&
	    !pool_save_history(rig.pool, number, platform_now_ns() + PATIENCE_NS, &error) &&
	    is_writable())
		book.saved = max_u64(book.saved, last);
}

void logbook_steer_scrub(struct step *step)
{
	static const char *const names[] = { "start", "pause", "stop" };
	static int (*const calls[])(struct pool *, struct error *) = { pool_start_scrub,
								       pool_pause_scrub,
								       pool_stop_scrub };
	const uint32_t which = CHOOSE_ANY(step, "to", names);
	const uint64_t moment = model_moment();
	struct error error;

	book.ever_paused |= calls[which] == pool_pause_scrub;

	const int result = calls[which](rig.pool, &error);

	EXPECT(client_excuses(result) || result == -ESRCH, "cannot steer a scrub: %s", error.text);
	if (!result && is_writable())
		rules_call_answered(moment, "a change to the scrub");
}

void logbook_clear(void)
{
	const uint64_t moment = model_moment();
	struct error error;

	book.shown.device_count = 0;
	if (!pool_clear(rig.pool, NULL, &error) && is_writable())
		rules_call_answered(moment, "a clearing");
}

static void audit_error_counts(const struct pool_device_status *now)
{
	for (const struct pool_device_status *was = book.shown.devices;
	     was < book.shown.devices + book.shown.device_count; was++)
		EXPECT(!uuid_equal(&was->uuid, &now->uuid) ||
			       (now->read_errors >= was->read_errors &&
				now->write_errors >= was->write_errors &&
				now->checksum_errors >= was->checksum_errors),
		       "status: errors of %s were shown, and are forgotten",
		       now->path ?: "a missing drive");
}

struct reading {
	uint64_t number, newest_command;
};

static void read_entry(void *context, const struct pool_history_entry *entry)
{
	struct reading *const reading = context;
	const uint64_t command = entry->user ? strtoull(entry->text, NULL, 10) : 0;

	EXPECT(entry->number > reading->number &&
		       (!entry->user || command > reading->newest_command),
	       "history: '%.40s' is out of order, or was retracted", entry->text);
	reading->number = entry->number;
	reading->newest_command = max_u64(reading->newest_command, command);
}

void logbook_audit_start(void)
{
	struct reading reading = { 0 };
	struct pool_scrub scrub;

	if (!rig_is_up())
		return;
	pool_each_history_entry(rig.pool, read_entry, &reading);
	EXPECT(reading.newest_command >= book.saved || rig.salvaged || client_ever_exposed(),
	       "history: command %" PRIu64 " was saved, and is gone", book.saved);
	pool_get_scrub(rig.pool, &scrub);
	EXPECT(scrub.state != POOL_SCRUB_PAUSED || book.ever_paused || !is_writable() ||
		       rig.untouchable,
	       "status: a scrub does not go on after a start");

	const struct pool_status *const status = rig_status();

	for (uint32_t i = 0; i < status->device_count && !rig.salvaged; i++)
		audit_error_counts(&status->devices[i]);
}

static bool update(void)
{
	struct error error;

	return rig_is_up() &&
	       !pool_update_logbook(rig.pool, platform_now_ns() + PATIENCE_NS, &error) &&
	       rig_is_up();
}

void logbook_audit_clean(void)
{
	struct pool_losses losses;

	if (!rig_is_up())
		return;

	const struct pool_status before = *rig_status();

	if (!update())
		return;
	if (is_writable())
		book.shown = before;
	pool_get_losses(rig.pool, &losses);
	EXPECT(!losses.any || client_ever_exposed(), "status: %" PRIu64 " sound bytes are lost",
	       losses.bytes);
	EXPECT(!losses.doubt_count || rig.salvaged || client_ever_exposed(),
	       "status: a sound volume is in doubt");

	const struct pool_status *const status = rig_status();

	/* A salvage may take up a segment that had been freed, and partly discarded. */
	for (const struct pool_device_status *member = status->devices;
	     member < status->devices + status->device_count; member++)
		EXPECT(!(member->checksum_errors | member->read_errors) || rig.salvaged ||
			       faults_injected() || faults_ever_harmed(),
		       "status: %s has %" PRIu64 " checksum and %" PRIu64
		       " read errors without a fault",
		       member->path, member->checksum_errors, member->read_errors);
}

static uint32_t blocks_of(const struct subject *subject)
{
	return subject->sectors / BLOCK_SECTORS;
}

/* An enum coverage for each modelled block. A list that has overflowed is partly right anywhere. */
static uint8_t *list_blocks(const struct subject *subject)
{
	uint8_t *const listings = world_allocate(blocks_of(subject));
	struct pool_losses losses;
	struct pool_loss loss;

	pool_get_losses(rig.pool, &losses);
	if (losses_unlisted(&rig.pool->set) || losses.range_count >= LOSS_REPORT_MOST_ROWS)
		memset(listings, LISTED_PARTLY, blocks_of(subject));
	for (uint32_t i = 0; i < losses.range_count; i++) {
		if (!pool_get_loss(rig.pool, i, &loss) || strcmp(loss.volume, subject->name) != 0)
			continue;
		for (uint32_t block = 0; block < blocks_of(subject); block++)
			if (client_offset(subject, block * BLOCK_SECTORS) - loss.offset_bytes <
			    loss.bytes)
				listings[block] = (uint8_t)max_u32(
					listings[block], loss.exact ? LISTED : LISTED_PARTLY);
	}
	return listings;
}

static bool fails(struct subject *subject, uint32_t block, uint32_t count)
{
	return client_read(subject, (struct sector_span){ block * BLOCK_SECTORS,
							  count * BLOCK_SECTORS }) == -EIO;
}

static uint8_t *find_unreadable(struct subject *subject)
{
	uint8_t *const unreadable = world_allocate(blocks_of(subject));

	for (uint32_t first = 0, count; first < blocks_of(subject) && rig_is_up(); first += count) {
		const struct sector_span span = { first * BLOCK_SECTORS,
						  min_u32(READ_BLOCKS, blocks_of(subject) - first) *
							  BLOCK_SECTORS };

		count = client_clip(subject, span).count / BLOCK_SECTORS;
		if (!fails(subject, first, count))
			continue;
		for (uint32_t block = first; block < first + count && rig_is_up(); block++)
			unreadable[block] = fails(subject, block, 1);
	}
	return unreadable;
}

/* Otherwise reads fail for what is only absent, and the state says so. */
static bool has_all_its_data_at_hand(void)
{
	return update() && is_writable();
}

static void audit_subject(struct subject *subject, bool scrubbed, bool restarted)
{
	uint8_t **const was_lost = &book.lost[subject - subjects];
	uint8_t *const before = list_blocks(subject), *const unreadable = find_unreadable(subject);
	uint8_t *const after = has_all_its_data_at_hand() ? list_blocks(subject) : NULL;
	const bool has_room = after && losses_have_room(&rig.pool->set) &&
			      !losses_unlisted(&rig.pool->set) &&
			      rig.pool->logbook.keeper.report.lost.count < LOSS_REPORT_MOST_ROWS;

	for (uint32_t block = 0; after && block < blocks_of(subject); block++) {
		const bool known = scrubbed || (restarted && *was_lost && (*was_lost)[block]);

		EXPECT(!unreadable[block] || (after[block] && (before[block] || !known)),
		       "status: block %u of %s cannot be read, and is not listed%s", block,
		       subject->name, after[block] ? " until it is tried" : "");
		EXPECT(!unreadable[block] || after[block] == LISTED || !has_room,
		       "status: block %u of %s is only suspected, with room to list it", block,
		       subject->name);
		EXPECT(unreadable[block] || before[block] != LISTED || !restarted,
		       "status: block %u of %s is listed as lost, and is sound", block,
		       subject->name);
	}
	book.audited &= after != NULL;
	free(*was_lost);
	*was_lost = unreadable;
	free(before);
	free(after);
}

static bool scrub_afresh(void)
{
	struct pool_scrub scrub;
	struct pool_losses losses;
	struct error error;

	pool_stop_scrub(rig.pool, &error);
	if (!rig_is_up() || pool_run_job(rig.pool, POOL_JOB_SCRUB, &error) || !update())
		return false;
	pool_get_scrub(rig.pool, &scrub);
	pool_get_losses(rig.pool, &losses);
	EXPECT(losses.partial || scrub.unrecoverable * BLOCK_BYTES == losses.bytes,
	       "status: a scrub counts %" PRIu64 " lost blocks, and %" PRIu64 " bytes are listed",
	       scrub.unrecoverable, losses.bytes);
	return true;
}

void logbook_audit_losses(struct step *step)
{
	const bool scrubs = choose(step, "scrub", false),
		   restarted = choose(step, "restarted", false);

	faults_calm();
	aim_cancel_all();
	if (!book.audited || !restarted)
		forget_losses();

	const bool scrubbed = scrubs && scrub_afresh();

	book.audited = true;
	for (struct subject *subject = subjects; subject < subjects + CLIENT_VOLUMES; subject++) {
		if (subject->presence != VOLUME_PRESENT)
			continue;
		book.audited &= has_all_its_data_at_hand();
		if (book.audited)
			audit_subject(subject, scrubbed, restarted);
	}
}
