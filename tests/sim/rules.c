#include "rules.h"

#include <inttypes.h>
#include <string.h>

#include "checkpoint.h"
#include "faults.h"
#include "format/block.h"
#include "format/catalog.h"
#include "format/label.h"
#include "format/record.h"
#include "pool/internal.h"
#include "rig.h"
#include "runtime/platform.h"
#include "segment/suspect.h"
#include "segment/table.h"
#include "space/space.h"
#include "world.h"

#define REMEMBERED_COPIES 64
#define MOST_HELD_BRANCHES 128

/* A change that a map has taken, and that was not durable then. */
struct applied {
	const struct ledger_segment *segment;
	uint32_t position, blocks, branch;
	uint64_t moment;
};

static struct {
	struct checkpoint named, durable; /* by the newest root; by the newest that was flushed */
	uint64_t named_generation;
	bool named_is_durable;
	uint64_t frozen_at, named_frozen_at, durable_frozen_at; /* moments */
	uint64_t root_changes[RIG_MAX_DRIVES]; /* each drive's count, once it had that root */
	uint64_t root_holders;		       /* a bit for each that has flushed it since */
	struct applied *applied;
	uint32_t applied_count, applied_room;
	struct entry numbered[REMEMBERED_COPIES];
	uint32_t numbered_count;
	uint32_t held_branches[MOST_HELD_BRANCHES], held_count;
} rules;

void rules_begin_life(void)
{
	checkpoint_copy(&rules.named, &rules.durable);
	rules.named_generation = rules.frozen_at = rules.durable_frozen_at = 0;
	rules.named_is_durable = true;
	rules.applied_count = rules.numbered_count = 0;
	rules.held_count = 0;
}

void rules_begin(void)
{
	checkpoint_copy(&rules.durable, &(struct checkpoint){ 0 });
	rules_begin_life();
}

/* The column of a segment that lies in a zone, or -1. */
static int column_in(const struct shape *shape, const struct drive *drive, uint32_t zone)
{
	for (uint32_t column = 0; column < parity_width(shape->parity); column++)
		if (ledger_drive_in(shape->columns[column].slot) == drive &&
		    shape->columns[column].zone == zone)
			return (int)column;
	return -1;
}

static bool needs_zone(const struct checkpoint *checkpoint, const struct drive *drive,
		       uint32_t zone)
{
	const struct ledger_zone *const held = &ledger_drive(drive)->zones[zone];
	const struct segment_description *const found =
		checkpoint_find(checkpoint, held->segment->shape.nonce);

	if (found)
		return column_in(&found->shape, drive, zone) >= 0;
	return checkpoint->known && held->segment->holds_writes && !held->rebuilt &&
	       held->segment->shape.serial >= checkpoint->next_serial;
}

void rules_submitted(const struct drive *drive, const struct device_io *io)
{
	const struct ledger_drive *const state = ledger_drive(drive);
	const struct ledger_zone *const zone = &state->zones[io->zone];
	const struct ledger_segment *const segment = zone->segment;

	EXPECT(io->operation != DEVICE_READ || !state->writable || state->flushed,
	       "rule: %s is read before it is flushed", drive->name);
	EXPECT(io->operation != DEVICE_RESET || io->zone >= LABEL_ZONES ||
		       !ledger_drive(drive)->torn_labels[!io->zone],
	       "rule: %s loses its only label", drive->name);
	EXPECT(!io->fua || zone->changed <= state->covered,
	       "rule: %s zone %u gets a write with FUA after one that is not flushed", drive->name,
	       io->zone);
	if (!segment)
		return;
	EXPECT(io->operation != DEVICE_RESET || !(needs_zone(&rules.durable, drive, io->zone) ||
						  needs_zone(&rules.named, drive, io->zone)),
	       "rule: %s zone %u is reset while recovery needs it", drive->name, io->zone);
	EXPECT(io->operation != DEVICE_WRITE || zone->rebuilt ||
		       io->submitted_ns <= segment->closed_ns,
	       "rule: %s zone %u is written after a crash, a failure or the loss of a member",
	       drive->name, io->zone);
}

void rules_landed(const struct drive *drive, const struct device_io *io, int result,
		  uint64_t covered)
{
	uint64_t *const root_change = &rules.root_changes[drive - rig.drives];

	if (io->operation == DEVICE_WRITE && io->zone < LABEL_ZONES) {
		*root_change = result ? 0 : drive->media.changes;
	} else if (io->operation == DEVICE_FLUSH && result) {
		*root_change = 0;
	} else if (io->operation == DEVICE_FLUSH && *root_change && *root_change <= covered) {
		rules.root_holders |= UINT64_C(1) << (drive - rig.drives);
		if (rules.named_is_durable)
			return;
		rules.named_is_durable = true;
		rules.durable_frozen_at = rules.named_frozen_at;
		checkpoint_copy(&rules.durable, &rules.named);
	}
}

static bool is_flushed(const struct drive *drive, uint32_t zone)
{
	const struct ledger_drive *const state = ledger_drive(drive);

	return !drive->handle || state->failed || state->zones[zone].changed <= state->covered;
}

void rules_closed(const struct drive *drive)
{
	for (uint32_t zone = 0; zone < LABEL_ZONES && ledger_drive(drive)->writable; zone++)
		EXPECT(is_flushed(drive, zone), "rule: %s is let go with its labels unflushed",
		       drive->name);
}

static bool grants(const struct checkpoint *checkpoint, const struct drive *drive, uint32_t zone)
{
	for (uint32_t i = 0; i < checkpoint->grant_count; i++)
		if (ledger_drive_in(checkpoint->grants[i].slot) == drive &&
		    checkpoint->grants[i].zone == zone)
			return true;
	return !checkpoint->known;
}

void rules_column_rebuilt(const struct ledger_segment *segment, const struct drive *drive,
			  uint32_t zone)
{
	EXPECT(grants(&rules.durable, drive, zone),
	       "rule: a column is rebuilt in %s zone %u, where recovery would not look",
	       drive->name, zone);
	EXPECT(!rules.durable.known || segment->shape.serial < rules.durable.next_serial,
	       "rule: a column of segment %u is rebuilt before a checkpoint holds the segment",
	       segment->shape.id);
}

static void check_wiped(struct store *store, uint32_t id)
{
	const struct shape *const shape = segment_shape(table_segment(store, id));

	for (uint32_t column = 0; column < parity_width(shape->parity); column++) {
		const struct drive *const drive = ledger_drive_in(shape->columns[column].slot);

		EXPECT(!member_working(store_column_member(store, shape, column)) ||
			       is_flushed(drive, shape->columns[column].zone),
		       "rule: a power cut can bring back segment %u, which was wiped", shape->id);
	}
}

/* A root has as many copies as the rest of its checkpoint, if that many members work. */
static void check_root_copies(struct store *store)
{
	uint32_t working = 0;

	for (uint32_t slot = 0; slot < store_slots(store); slot++)
		working += member_working(store_member(store, slot));
	EXPECT((uint32_t)__builtin_popcountll(rules.root_holders) >=
		       min_u32(working, parity_width(space_metadata_placement(store).parity)),
	       "rule: a checkpoint counts with too few copies of its root flushed");
}

/* A start needs new zones for its own checkpoint, and frees none before that. */
static void check_room_to_start(struct store *store)
{
	uint64_t roomy = 0, takers = 0;

	for (uint32_t slot = 0; slot < store_slots(store); slot++) {
		takers |= (uint64_t)member_takes_data(store_member(store, slot)) << slot;
		roomy |= (uint64_t)(member_free_zones(store_member(store, slot)) > 0) << slot;
	}
	table_for_each_dead(segment, store) {
		for (uint32_t slot = 0; slot < store_slots(store) && segment_is_condemned(segment);
		     slot++)
			roomy |= (uint64_t)shape_uses_slot(segment_shape(segment), slot) << slot;
	}
	EXPECT(faults_ever_harmed() ||
		       (uint32_t)__builtin_popcountll(roomy & takers) >=
			       min_u32((uint32_t)__builtin_popcountll(takers),
				       parity_width(space_metadata_placement(store).parity)),
	       "rule: a checkpoint leaves no zone for that of the next start");
}

/* Whether a checkpoint says that the rows are there, with their redundancy. */
static bool vouches_for(const struct checkpoint *checkpoint, const struct ledger_rows *rows)
{
	const struct segment_description *const found =
		checkpoint_find(checkpoint, rows->segment->shape.nonce);
	const int column = found ? column_in(&found->shape, rows->drive, rows->zone) : -1;

	if (column < 0 || found->state.damaged_columns >> column & 1)
		return false;

	const uint32_t end = found->state.has_footer ? POSITION_NONE : found->state.length;

	return (uint64_t)rows->first * found->shape.parity.data <
	       min_u32(end, found->state.suspect_from);
}

void rules_root_written(const void *block, const struct uuid *pool)
{
	const uint64_t generation = root_generation(block);
	struct root root;
	uint32_t count;

	if (generation == rules.named_generation)
		return;
	EXPECT(!root_decode(&root, block), "format: a root cannot be decoded");
	rules.named_generation = generation;
	rules.named_is_durable = false;
	rules.named_frozen_at = rules.frozen_at;
	memset(rules.root_changes, 0, sizeof(rules.root_changes));
	rules.root_holders = 0;
	checkpoint_read(&rules.named, &root, pool);

	const struct ledger_rows *const pending = ledger_pending(&count);

	for (const struct ledger_rows *rows = pending; rows < pending + count; rows++)
		EXPECT(!vouches_for(&rules.named, rows),
		       "rule: a root vouches for %s zone %u from row %u on, which is %s",
		       rows->drive->name, rows->zone, rows->first,
		       rows->doubted ? "in doubt" : "not flushed");
}

void rules_footer_written(const struct ledger_segment *segment, const void *block)
{
	struct footer footer;

	EXPECT(!footer_decode(&footer, block), "format: a footer cannot be decoded");
	EXPECT(!ledger_examine(segment, 0, footer.length),
	       "rule: segment %u gets its footer before its records are durable",
	       segment->shape.id);
}

static bool overlap(const struct entry *a, const struct entry *b)
{
	return a->branch == b->branch && a->address < b->address + b->blocks &&
	       b->address < a->address + a->blocks;
}

/* It changes no contents, and takes the snapshot's last number as its copies do. */
static bool converts_a_snapshot(const struct entry *entry)
{
	const struct layer *const layer = rig.pool ? layer_of_entry(&rig.pool->set, entry) : NULL;

	return layer && entry->sequence + 1 == layer_end_sequence(layer);
}

static void check_applied(const struct entry *entry, struct ledger_segment *segment)
{
	for (uint32_t i = 0; i < rules.held_count; i++)
		EXPECT(entry->branch != rules.held_branches[i],
		       "rule: a write reaches a paused volume");
	for (uint32_t i = 0; i < min_u32(rules.numbered_count, REMEMBERED_COPIES); i++)
		EXPECT(!overlap(entry, &rules.numbered[i]) ||
			       entry->sequence > rules.numbered[i].sequence ||
			       converts_a_snapshot(entry),
		       "rule: a copy of block %" PRIu64 " is numbered after a write in flight",
		       entry->address);
	if (!segment)
		return;
	segment->holds_writes = true;
	rules.applied = world_make_room(rules.applied, &rules.applied_room, rules.applied_count + 1,
					sizeof(*rules.applied));
	rules.applied[rules.applied_count++] =
		(struct applied){ segment, entry->position,
				  max_u32((uint32_t)entry_span_blocks(entry), 1), entry->branch,
				  model_moment() };
}

/* Neighbours share a number, and so can share a place here. */
static void remember_numbered(const struct entry *entry)
{
	struct entry *const last = &rules.numbered[(rules.numbered_count - 1) % REMEMBERED_COPIES];

	if (rules.numbered_count && last->branch == entry->branch &&
	    last->sequence == entry->sequence && last->address + last->blocks == entry->address)
		last->blocks += entry->blocks;
	else
		rules.numbered[rules.numbered_count++ % REMEMBERED_COPIES] = *entry;
}

/* Only the relocation of a suspect tail may copy what is in doubt. */
static bool awaits_relocation(uint32_t id)
{
	return rig_is_up() && segment_is_suspect(table_segment(&rig.pool->store, id)) &&
	       !suspect_is_relocating(&rig.pool->store);
}

void rules_marked(enum mark mark, const struct entry *entry, uint32_t id)
{
	struct ledger_segment *const segment = ledger_segment(id);
	const uint32_t blocks = entry ? (uint32_t)entry->blocks : 0;

	if (rig.crashed)
		return;
	if (mark == MARK_CHECKPOINT_FROZEN)
		rules.frozen_at = model_moment();
	/* A start may begin again, on the same handles. */
	if (mark == MARK_TAILS_SCANNED)
		ledger_begin_life();
	if (mark == MARK_CHECKPOINT_NAMED && rig_is_up()) {
		check_root_copies(&rig.pool->store);
		check_room_to_start(&rig.pool->store);
	}
	if (!entry)
		return;
	switch (mark) {
	case MARK_SEGMENT_WIPED:
		if (rig_is_up())
			check_wiped(&rig.pool->store, id);
		break;
	case MARK_WRITE_APPLIED:
		check_applied(entry, segment);
		break;
	case MARK_COPY_NUMBERED:
		remember_numbered(entry);
		break;
	case MARK_COPY_READ:
		EXPECT(!segment || !(ledger_examine(segment, entry->position, blocks) &
				     LEDGER_UNFLUSHED),
		       "rule: %u:%u is copied before it is flushed", id, entry->position);
		EXPECT(!segment || !awaits_relocation(id) ||
			       !ledger_examine(segment, entry->position, blocks),
		       "rule: %u:%u is copied though its flush failed", id, entry->position);
		break;
	case MARK_COPY_PUBLISHED:
		EXPECT(!segment || !ledger_examine(segment, entry->position, blocks),
		       "rule: a map learns of the copy at %u:%u, which is not durable", id,
		       entry->position);
		break;
	case MARK_BRANCH_HELD:
		EXPECT(rules.held_count < MOST_HELD_BRANCHES, "too many volumes are paused");
		rules.held_branches[rules.held_count++] = entry->branch;
		break;
	case MARK_BRANCH_RELEASED: /* those of a set go together */
		rules.held_count = 0;
		break;
	default:
		break;
	}
}

/* Whether recovery would no longer read a write where it lies, or would know better than to trust
 * it. */
static bool is_given_up(const struct applied *write)
{
	const struct shape *const shape = &write->segment->shape;
	const struct segment_description *const found =
		checkpoint_find(&rules.durable, shape->nonce);

	if (!found)
		return !rules.durable.known || shape->serial < rules.durable.next_serial;
	return found->state.damaged_columns ||
	       (found->state.replay_from == POSITION_NONE &&
		!ledger_examine(write->segment, 0, found->state.length));
}

void rules_flush_answered(uint64_t moment)
{
	uint32_t kept = 0;

	for (uint32_t i = 0; i < rules.applied_count; i++) {
		const struct applied *const write = &rules.applied[i];

		if (write->moment > moment) {
			rules.applied[kept++] = *write;
			continue;
		}

		const uint32_t findings =
			ledger_examine(write->segment, write->position, write->blocks);

		EXPECT(!(findings & LEDGER_UNFLUSHED),
		       "rule: a flush is answered while %u:%u is not flushed",
		       write->segment->shape.id, write->position);
		EXPECT(!findings || is_given_up(write),
		       "rule: a flush is answered while %u:%u is in doubt, and not copied",
		       write->segment->shape.id, write->position);
	}
	rules.applied_count = kept;
}

void rules_call_answered(uint64_t moment, const char *what)
{
	EXPECT(rig.crashed || rules.durable_frozen_at > moment,
	       "rule: %s is answered before a checkpoint holds it", what);
}

void rules_labels_renewed(uint64_t moment, const char *what)
{
	for (const struct drive *drive = rig.drives; drive < rig.drives + rig.drive_count; drive++)
		for (uint32_t zone = 0; zone < LABEL_ZONES && drive->handle; zone++)
			EXPECT(ledger_drive(drive)->failed ||
				       ledger_drive(drive)->labelled[zone] > moment,
			       "rule: %s ends without renewing label %u of %s", what, zone,
			       drive->name);
}

void rules_start_answered(void)
{
	const struct store *const store = &rig.pool->store;

	for (uint32_t id = 0; id < table_id_limit(store); id++)
		EXPECT(!table_segment(store, id) || !segment_is_suspect(table_segment(store, id)) ||
			       segment_opened_wall_seconds(table_segment(store, id)),
		       "rule: a start is answered while the old tail of segment %u is suspect", id);
}

void rules_catalog_changed(uint64_t moment)
{
	rules_call_answered(moment, "a change to the catalog");
	for (const struct applied *write = rules.applied;
	     write < rules.applied + rules.applied_count; write++)
		EXPECT(write->branch != NOTES_LAYER ||
			       !(ledger_examine(write->segment, write->position, write->blocks) &
				 LEDGER_UNFLUSHED),
		       "rule: a change to the catalog is answered before its note is flushed");
}
