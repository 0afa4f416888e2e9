#include "ledger.h"

#include <stdlib.h>
#include <string.h>

#include "format/block.h"
#include "format/label.h"
#include "growth.h"
#include "holds.h"
#include "rig.h"
#include "rules.h"
#include "runtime/platform.h"
#include "secrets.h"
#include "settings.h"
#include "world.h"

#define MOST_IDS 8192

static struct {
	struct ledger_drive drives[RIG_MAX_DRIVES];
	const struct drive *slots[MAX_MEMBERS];
	struct ledger_segment **segments;
	uint32_t segment_count, segment_room, first_of_life;
	struct ledger_segment *by_id[MOST_IDS];
	struct ledger_rows *pending;
	uint32_t pending_count, pending_room;
	uint32_t life; /* the rig's count of starts */
} ledger;

static struct ledger_drive *entry_of(const struct drive *drive)
{
	return &ledger.drives[drive - rig.drives];
}

void ledger_tear_label(const struct drive *drive, uint32_t zone)
{
	entry_of(drive)->torn_labels[zone] = true;
}

const struct ledger_drive *ledger_drive(const struct drive *drive)
{
	return entry_of(drive);
}

const struct drive *ledger_drive_in(uint32_t slot)
{
	return slot < MAX_MEMBERS ? ledger.slots[slot] : NULL;
}

struct ledger_segment *ledger_segment(uint32_t id)
{
	return id < MOST_IDS ? ledger.by_id[id] : NULL;
}

const struct ledger_rows *ledger_pending(uint32_t *count)
{
	*count = ledger.pending_count;
	return ledger.pending;
}

uint32_t ledger_examine(const struct ledger_segment *segment, uint32_t position, uint32_t blocks)
{
	const uint32_t stripe = shape_stripe_blocks(&segment->shape);
	const uint32_t first = position / stripe * segment->shape.chunk_rows;
	const uint64_t end = divide_up(position + blocks, stripe) * segment->shape.chunk_rows;
	uint32_t findings = 0;

	for (uint32_t i = 0; i < ledger.pending_count; i++) {
		const struct ledger_rows *const rows = &ledger.pending[i];

		if (rows->segment == segment && !rows->rebuilt && rows->first < end &&
		    first < rows->end)
			findings |= rows->doubted ? LEDGER_DOUBTED : LEDGER_UNFLUSHED;
	}
	return findings;
}

static void close_segment(struct ledger_segment *segment)
{
	segment->closed_ns = min_u64(segment->closed_ns, platform_now_ns());
}

static void note_failed_write(struct ledger_segment *segment)
{
	close_segment(segment);
	segment->write_failed = true;
}

void ledger_begin_life(void)
{
	for (uint32_t i = ledger.first_of_life; i < ledger.segment_count; i++) {
		struct ledger_segment *const segment = ledger.segments[i];

		/* A start that failed left the clean checkpoint in force, and may have left no
		 * trace. */
		segment->may_resume |= segment->resumed && !segment->write_failed;
		segment->resumed = false;
		segment->closed_ns = 0;
		segment->seen_columns = UINT32_MAX;
		segment->holds_writes = false;
		if (segment->shape.id < MOST_IDS)
			ledger.by_id[segment->shape.id] = NULL;
	}
	ledger.first_of_life = ledger.segment_count;
	ledger.pending_count = 0;
	ledger.life = rig.starts;
	rules_begin_life();
}

static bool has_pending_rows(const struct ledger_segment *segment)
{
	for (uint32_t i = 0; i < ledger.pending_count; i++)
		if (ledger.pending[i].segment == segment)
			return true;
	return false;
}

/* If the power goes during a stop, its last checkpoint may be durable all the same. */
static void stopped(bool was_up)
{
	for (uint32_t i = ledger.first_of_life; i < ledger.segment_count; i++) {
		struct ledger_segment *const segment = ledger.segments[i];

		segment->may_resume = was_up && !segment->write_failed &&
				      (rig.crashed || !has_pending_rows(segment));
		segment->resumed = false;
	}
}

/* Makes it one of this life's. */
static void resume(struct ledger_segment *segment)
{
	uint32_t index = 0;

	while (ledger.segments[index] != segment)
		index++;
	segment->may_resume = false;
	segment->resumed = true;
	if (index >= ledger.first_of_life)
		return;
	ledger.segments[index] = ledger.segments[--ledger.first_of_life];
	ledger.segments[ledger.first_of_life] = segment;
	segment->closed_ns = LEDGER_OPEN;
	if (segment->shape.id < MOST_IDS)
		ledger.by_id[segment->shape.id] = segment;
}

static void opened(struct drive *drive, bool writable)
{
	struct ledger_drive *const entry = entry_of(drive);
	const struct media *const media = &drive->media;

	if (ledger.life != rig.starts)
		ledger_begin_life();
	entry->zones =
		entry->zones ?: world_allocate(drive_most_zones(drive) * sizeof(*entry->zones));
	entry->writable = writable;
	entry->flushed = entry->failed = false;
	entry->covered = media->changes;
}

static struct ledger_segment *find_or_add(const struct shape *shape)
{
	for (uint32_t i = ledger.segment_count; i-- > 0;)
		if (ledger.segments[i]->shape.nonce == shape->nonce)
			return ledger.segments[i];

	struct ledger_segment *const segment = world_allocate(sizeof(*segment));

	*segment = (struct ledger_segment){ .shape = *shape, .closed_ns = LEDGER_OPEN };
	for (uint32_t column = 0; column < parity_width(shape->parity); column++)
		segment->seen_columns |= (uint32_t)(shape->columns[column].slot == SLOT_NONE)
					 << column;
	ledger.segments = world_make_room(ledger.segments, &ledger.segment_room,
					  ledger.segment_count + 1, sizeof(void *));
	ledger.segments[ledger.segment_count++] = segment;
	if (shape->id < MOST_IDS)
		ledger.by_id[shape->id] = segment;
	return segment;
}

static bool is_padded_for_cache(const struct shape *shape)
{
	for (uint32_t column = 0; column < parity_width(shape->parity); column++) {
		const uint8_t slot = shape->columns[column].slot;

		if (slot != SLOT_NONE && (!ledger.slots[slot] ||
					  ledger.slots[slot]->media.geometry.kind != DEVICE_CACHE))
			return false;
	}
	return shape->header_rows > 1 || shape->chunk_rows > 1;
}

static void note_header(const struct drive *drive, const struct device_io *io,
			struct ledger_zone *zone, const void *block)
{
	struct header header;

	EXPECT(!header_decode(&header, block), "format: a header cannot be decoded");
	zone->segment = find_or_add(&header.shape);
	zone->rebuilt = zone->segment->seen_columns >> header.column & 1;
	zone->segment->seen_columns |= UINT32_C(1) << header.column;
	if (zone->rebuilt)
		rules_column_rebuilt(zone->segment, drive, io->zone);
	else if (!rig.design.pads_cache)
		EXPECT(!is_padded_for_cache(&header.shape),
		       "rule: a new segment on the cache is padded to %u blocks",
		       header.shape.chunk_rows);
}

/* Returns the label's length with its padding. */
static size_t note_label(struct drive *drive, const struct device_io *io, const void *block)
{
	struct ledger_drive *const entry = entry_of(drive);
	struct label label;

	EXPECT(!label_decode(&label, block), "format: a label cannot be decoded");
	drive->takes_bid = label.owner.state == OWNER_BIDDING;
	settings_label_written(label.pool_name);
	entry->uuid = label.device;
	entry->slot = label.slot;
	entry->labelled[io->zone] = model_moment();
	entry->torn_labels[io->zone] = false;
	entry->zone_size_blocks = io->device->geometry.zone_size_blocks;
	ledger.slots[label.slot] = drive;
	return label.write_unit_blocks * BLOCK_BYTES;
}

/* Headers, labels and footers come first in their writes, and roots follow at most a label. */
static void read_frames(struct drive *drive, const struct device_io *io)
{
	const uint8_t *const first = io->vectors[0].iov_base;
	struct ledger_zone *const zone = &entry_of(drive)->zones[io->zone];
	struct block_address address;
	size_t unit_bytes;
	uint32_t version;

	switch (memcmp(first, "SHAL", 4) ? BLOCK_INVALID
					 : block_inspect(first, &address, &version)) {
	case BLOCK_LABEL:
		unit_bytes = note_label(drive, io, first);
		if (io->vectors[0].iov_len > unit_bytes)
			rules_root_written(first + unit_bytes, &address.pool);
		break;
	case BLOCK_ROOT:
		rules_root_written(first, &address.pool);
		break;
	case BLOCK_HEADER:
		note_header(drive, io, zone, first);
		break;
	case BLOCK_FOOTER:
		if (zone->segment && !zone->rebuilt)
			rules_footer_written(zone->segment, first);
		break;
	default:
		break;
	}
}

/* Of a drive: all those in one zone, or with `zone` negative those that a flush has covered. */
static void drop_pending(const struct drive *drive, int64_t zone, uint64_t covered)
{
	uint32_t kept = 0;

	for (uint32_t i = 0; i < ledger.pending_count; i++) {
		const struct ledger_rows *const rows = &ledger.pending[i];

		if (rows->drive != drive ||
		    (zone < 0 ? rows->doubted || rows->change > covered : rows->zone != zone))
			ledger.pending[kept++] = *rows;
	}
	ledger.pending_count = kept;
}

static void submitted(struct drive *drive, const struct device_io *io)
{
	struct ledger_zone *const zone = &entry_of(drive)->zones[io->zone];

	if (io->operation == DEVICE_WRITE && zone->segment && zone->segment->may_resume)
		resume(zone->segment);
	if (io->operation == DEVICE_WRITE)
		read_frames(drive, io);
	rules_submitted(drive, io);
	growth_submitted(drive, io);
	secrets_submitted(drive, io);
	holds_submitted(drive, io);
	if (io->operation == DEVICE_RESET) {
		*zone = (struct ledger_zone){ 0 };
		drop_pending(drive, io->zone, 0);
	}
}

static void cast_doubt(const struct drive *drive)
{
	const uint32_t slot = entry_of(drive)->slot;

	entry_of(drive)->failed = true;
	for (uint32_t i = 0; i < ledger.pending_count; i++)
		ledger.pending[i].doubted |= ledger.pending[i].drive == drive;
	/* A handle that has yet to be flushed is on trial, and no segment is written through it. */
	for (uint32_t i = 0; i < ledger.segment_count && entry_of(drive)->flushed; i++) {
		if (ledger.slots[slot] != drive ||
		    !shape_uses_slot(&ledger.segments[i]->shape, slot))
			continue;
		close_segment(ledger.segments[i]);
		/* A start that fails leaves the clean checkpoint in force. */
		ledger.segments[i]->may_resume &= !rig_is_up();
	}
}

static void add_pending(const struct drive *drive, const struct device_io *io,
			const struct ledger_zone *zone)
{
	const uint32_t header_rows = zone->segment->shape.header_rows;
	/* A faulty drive may say that it put an append elsewhere. */
	const uint32_t offset = io->append ? drive->media.zones[io->zone].written_blocks - io->count
					   : io->offset_blocks;

	ledger.pending = world_make_room(ledger.pending, &ledger.pending_room,
					 ledger.pending_count + 1, sizeof(*ledger.pending));
	ledger.pending[ledger.pending_count++] = (struct ledger_rows){
		.segment = zone->segment,
		.drive = drive,
		.zone = io->zone,
		.first = max_u32(offset, header_rows) - header_rows,
		.end = max_u32(offset + io->count, header_rows) - header_rows,
		.change = drive->media.changes,
		.rebuilt = zone->rebuilt,
		.doubted = !zone->rebuilt && zone->segment->closed_ns != LEDGER_OPEN,
	};
}

static bool is_beat(const struct device_io *io)
{
	struct block_address address;
	uint32_t version;

	return io->operation == DEVICE_WRITE && io->zone < LABEL_ZONES &&
	       block_inspect(io->vectors[0].iov_base, &address, &version) == BLOCK_BEAT;
}

static void landed(struct drive *drive, const struct device_io *io, int result, uint64_t covered)
{
	struct ledger_drive *const entry = entry_of(drive);
	struct ledger_zone *const zone = &entry->zones[io->zone];

	entry->failed |= result && io->operation != DEVICE_READ;
	/* Nothing rests on a beat, so it need not be flushed; nor need a write with FUA. */
	if (is_beat(io) || (io->fua && !result))
		return;
	if (io->operation == DEVICE_WRITE || io->operation == DEVICE_RESET)
		zone->changed = drive->media.changes;
	if (io->operation == DEVICE_FLUSH && result) {
		cast_doubt(drive);
	} else if (io->operation == DEVICE_FLUSH) {
		entry->flushed = true;
		entry->covered = max_u64(entry->covered, covered);
		drop_pending(drive, -1, covered);
	} else if (io->operation == DEVICE_WRITE && zone->segment) {
		if (!result)
			add_pending(drive, io, zone);
		else if (!zone->rebuilt)
			note_failed_write(zone->segment);
	}
	rules_landed(drive, io, result, covered);
	growth_landed(drive, io, result, covered);
}

void ledger_note_event(void *context, const struct pool_event *event)
{
	(void)context;
	if (strcmp(event->kind, "device-missing") != 0 && strcmp(event->kind, "device-failed") != 0)
		return;
	for (uint32_t i = 0; i < rig.drive_count; i++)
		if (uuid_equal(&ledger.drives[i].uuid, event->device))
			cast_doubt(&rig.drives[i]);
}

void ledger_begin(void)
{
	static const struct drive_observer observer = { opened, submitted, landed, rules_closed,
							stopped };

	for (uint32_t i = 0; i < RIG_MAX_DRIVES; i++)
		free(ledger.drives[i].zones);
	for (uint32_t i = 0; i < ledger.segment_count; i++)
		free(ledger.segments[i]);
	free(ledger.segments);
	free(ledger.pending);
	memset(&ledger, 0, sizeof(ledger));
	drive_observer = &observer;
	rules_begin();
	growth_begin();
}
