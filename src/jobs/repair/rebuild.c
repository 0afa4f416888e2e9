#include "jobs/repair/rebuild.h"

#include "jobs/scheduler.h"
#include "segment/allocate.h"
#include "segment/read/reconstruct.h"
#include "segment/release.h"
#include "segment/write/stream.h"
#include "segment/write/stripe.h"
#include "store/finisher.h"
#include "store/flush.h"
#include "store/health.h"
#include "store/mark.h"

#define MOST_PARCEL_ROWS 256

struct rebuild {
	struct round *round;
	struct segment *segment;
	struct shape shape; /* with the new column */
	uint32_t column;
	struct member *member;
	uint32_t zone;
};

/* Blocks on their way to the new column. */
struct parcel {
	struct device_io io;
	struct countdown countdown;
	uint8_t *buffer;
	uint32_t blocks, vector_count;
	struct iovec vectors[DEVICE_MAX_WRITE_UNIT_BLOCKS + MOST_PARCEL_ROWS + ROWS_MAX_VECTORS];
};

/* One parcel is filled while the other is written. */
struct writer {
	const struct rebuild *rebuild;
	struct parcel parcels[2], *filling, *sent;
	uint32_t capacity_blocks, offset_blocks;
};

static int await_parcel(struct writer *writer)
{
	struct member *const member = writer->rebuild->member;
	struct parcel *const parcel = writer->sent;

	if (!parcel->blocks)
		return 0;
	countdown_wait(&parcel->countdown);
	parcel->blocks = parcel->vector_count = 0;
	/* The member may have gone and returned since the write ended. */
	if (member_device(member) != parcel->io.device)
		return -EIO;
	return health_note(member, DEVICE_WRITE, parcel->io.result) ? -EIO : 0;
}

static int send_parcel(struct writer *writer)
{
	const struct rebuild *const rebuild = writer->rebuild;
	struct member *const member = rebuild->member;
	struct parcel *const parcel = writer->filling;

	if (await_parcel(writer) || !member_working(member) ||
	    rebuild->round->scheduler->stopping || store_halted(member_store(member)))
		return -EIO;
	parcel->io = (struct device_io){ .operation = DEVICE_WRITE,
					 .zone = rebuild->zone,
					 .offset_blocks = writer->offset_blocks,
					 .count = parcel->blocks,
					 .vectors = parcel->vectors,
					 .vector_count = parcel->vector_count,
					 .haste = HASTE_BACKGROUND };
	member_begin_write(member, rebuild->zone, parcel->blocks);
	writer->offset_blocks += parcel->blocks;
	writer->filling = writer->sent;
	writer->sent = parcel;
	device_start(member_device(member), &parcel->io, &parcel->countdown);
	return 0;
}

static void add_header(struct writer *writer)
{
	const struct rebuild *const rebuild = writer->rebuild;
	const struct segment_state *const state = segment_state(rebuild->segment);
	const struct header header = { rebuild->column, rebuild->shape,
				       state->has_footer ? 0 : state->length };
	struct parcel *const parcel = writer->filling;

	parcel->blocks = rebuild->shape.header_rows;
	parcel->vectors[parcel->vector_count++] =
		(struct iovec){ parcel->buffer, parcel->blocks * BLOCK_BYTES };
	memset(parcel->buffer, 0, parcel->blocks * BLOCK_BYTES);
	stripes_make_header(rebuild->round->store, &header, parcel->buffer);
}

static void note_other_damage(const struct rebuild *rebuild,
			      const struct reconstruction *reconstruction)
{
	for (uint32_t row = 0; row < reconstruction->rows.count; row++)
		for (uint32_t bits = reconstruction->wrong[row] & ~(UINT32_C(1) << rebuild->column);
		     bits; bits &= bits - 1)
			segment_note_damage(rebuild->round->store, rebuild->segment,
					    (uint32_t)__builtin_ctz(bits));
}

/*
 * A row that cannot be worked out now may be readable later, and must not be written down as
 * zeroes.
 */
static bool is_whole(const struct reconstruction *reconstruction)
{
	for (uint32_t row = 0; row < reconstruction->rows.count; row++)
		if (reconstruction->lost[row])
			return false;
	return true;
}

/* Returns false unless the rows are just those that come next in the zone. */
static bool pack(struct parcel *parcel, const struct rows *rows, uint32_t column)
{
	struct device_io io;

	rows_aim(rows, column, &parcel->vectors[parcel->vector_count], &io);
	parcel->blocks += io.count;
	parcel->vector_count += io.vector_count;
	return io.offset_blocks == rows->shape.header_rows + rows->first && io.count == rows->count;
}

/* Works the rows out straight into the parcels. */
static int add_rows(struct writer *writer, struct reconstruction *reconstruction)
{
	const struct rebuild *const rebuild = writer->rebuild;
	const uint8_t group = rebuild->shape.placement.group;

	scheduler_begin_stretch(rebuild->round, group);
	for (;;) {
		struct parcel *const parcel = writer->filling;

		reconstruction->rows.columns[rebuild->column] =
			parcel->buffer + parcel->blocks * BLOCK_BYTES;
		if (!reconstruct_next(reconstruction))
			return parcel->blocks ? send_parcel(writer) : 0;
		note_other_damage(rebuild, reconstruction);
		if (!is_whole(reconstruction) ||
		    !pack(parcel, &reconstruction->rows, rebuild->column))
			return -EBADMSG;
		rebuild->round->scheduler->totals.moved_blocks[MOVE_TO_REPAIR] +=
			reconstruction->rows.count;
		if (parcel->blocks + RECONSTRUCT_ROWS > writer->capacity_blocks &&
		    send_parcel(writer))
			return -EIO;
		mark(MARK_REBUILD_ROWS);
		if (reconstruct_is_between_windows(reconstruction))
			reconstruction->gentle = scheduler_give_way(rebuild->round, group);
		scheduler_attend(rebuild->round);
	}
}

static int write_zone(const struct rebuild *rebuild)
{
	struct store *const store = rebuild->round->store;
	const uint32_t capacity =
		rebuild->shape.header_rows +
		(uint32_t)clamp_u64(store_batch_blocks(store), RECONSTRUCT_ROWS, MOST_PARCEL_ROWS);
	struct workspace *const workspace = stripes_take_workspace(store, 2 * (size_t)capacity);
	uint8_t *const buffer = workspace->scratch;
	struct writer writer = {
		.rebuild = rebuild,
		.parcels = { { .buffer = buffer }, { .buffer = buffer + capacity * BLOCK_BYTES } },
		.filling = &writer.parcels[0],
		.sent = &writer.parcels[1],
		.capacity_blocks = capacity,
	};
	struct reconstruction reconstruction;

	add_header(&writer);
	reconstruct_init(&reconstruction, store, rebuild->segment);

	const int added = add_rows(&writer, &reconstruction), written = await_parcel(&writer);

	reconstruct_free(&reconstruction);
	stripes_return_workspace(store, workspace);
	return added ?: written;
}

static int write_column(const struct rebuild *rebuild)
{
	struct member *const member = rebuild->member;
	struct store *const store = member_store(member);
	const uint32_t write_cache_losses = member_write_cache_losses(member);
	int result = member_ready_zone(member, rebuild->zone);

	if (result)
		return -EIO;
	stream_make_slot(store, member);
	if (!member_zone_is(member, rebuild->zone, ZONE_BLANK))
		return -EIO;
	member_hold_slot(member, rebuild->zone);
	result = write_zone(rebuild);
	mark(MARK_COLUMN_WRITTEN);
	member_park_zone(member, rebuild->zone);
	if (result)
		return result;
	finisher_wake(member, false);
	flush_member(member);
	/* Any flush that failed since the first write may have taken some of the column with it. */
	return (member_write_cache_losses(member) == write_cache_losses ? 0 : -EIO);
}

/*
 * The old zone stays until no checkpoint, and no read, needs it. A member that is leaving keeps it.
 */
static void replace(const struct rebuild *rebuild)
{
	struct store *const store = rebuild->round->store;
	const struct column old = segment_shape(rebuild->segment)->columns[rebuild->column];
	struct member *const holder =
		store_column_member(store, segment_shape(rebuild->segment), rebuild->column);

	segment_set_column(store, rebuild->segment, rebuild->column,
			   rebuild->shape.columns[rebuild->column]);
	if (holder && !member_evacuating(holder)) {
		member_count_columns(holder, 1);
		mark(MARK_COLUMN_REPLACED);
		if (!store_checkpoint(store)) {
			store_await_reads(store);
			release_zone(store, old);
		}
		member_count_columns(holder, -1);
	}
}

/*
 * Recovery wipes a copy that was cut short, lest a salvage take it for the column. It looks only in
 * granted zones, and a member has none until a root lists it.
 */
static int take_granted_zone(struct store *store, const struct segment *segment, uint32_t column,
			     struct column *place)
{
	int result;

	while ((result = allocate_column(store, segment_shape(segment), column, place)) == -EAGAIN)
		if (store_checkpoint(store))
			return -EIO;
	return result;
}

static int move_column(struct round *round, struct segment *segment, uint32_t column)
{
	struct store *const store = round->store;
	struct rebuild rebuild = { round, segment, *segment_shape(segment), column, NULL, 0 };
	struct column *const place = &rebuild.shape.columns[column];

	/*
	 * The segment must be in a checkpoint first. Recovery finds newer ones by their headers,
	 * and would not know whether to believe the old column's or the new one's.
	 */
	int result = segment_serial(segment) < table_checkpointed_serial(store)
			     ? 0
			     : store_checkpoint(store);

	result = result ?: take_granted_zone(store, segment, column, place);
	if (result)
		return result;
	rebuild.member = store_member(store, place->slot);
	rebuild.zone = place->zone;
	member_count_columns(rebuild.member, 1);
	member_begin_rebuild(rebuild.member, place->zone);
	result = write_column(&rebuild);
	if (result)
		release_wipe_zone(store, *place);
	member_end_rebuild(rebuild.member);
	if (result)
		release_zone(store, *place);
	else
		replace(&rebuild);
	member_count_columns(rebuild.member, -1);
	return result;
}

bool rebuild_is_busy(const struct round *round, uint8_t group)
{
	const bool busy = round->scheduler->rebuilding_groups >> group & 1;

	round->shift->blocked |= busy;
	return busy;
}

int rebuild_column(struct round *round, struct segment *segment, uint32_t column)
{
	const uint8_t group = segment_group(segment);

	if (rebuild_is_busy(round, group))
		return -EINTR;
	round->scheduler->rebuilding_groups |= UINT32_C(1) << group;

	const int result = move_column(round, segment, column);

	round->scheduler->rebuilding_groups &= ~(UINT32_C(1) << group);
	return result;
}
