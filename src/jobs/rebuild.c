#include "jobs/rebuild.h"

#include "segment/flush.h"
#include "segment/health.h"
#include "segment/mend.h"
#include "segment/stream.h"
#include "segment/stripe.h"

/* A crash loses no more of a rebuild than this. */
#define BLOCKS_BETWEEN_CHECKPOINTS (GIB / BLOCK_BYTES)

#define MOST_PARCEL_ROWS 256

struct rebuild {
	struct jobs *jobs;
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
	if (member->device != parcel->io.device)
		return -EIO;
	return health_note(member, DEVICE_WRITE, parcel->io.result) ? -EIO : 0;
}

static int send_parcel(struct writer *writer)
{
	const struct rebuild *const rebuild = writer->rebuild;
	struct member *const member = rebuild->member;
	struct parcel *const parcel = writer->filling;

	if (await_parcel(writer) || !member_working(member) || rebuild->jobs->stopping ||
	    member->store->halted)
		return -EIO;
	parcel->io = (struct device_io){ .operation = DEVICE_WRITE,
					 .zone = rebuild->zone,
					 .offset_blocks = writer->offset_blocks,
					 .count = parcel->blocks,
					 .vectors = parcel->vectors,
					 .vector_count = parcel->vector_count,
					 .haste = HASTE_BACKGROUND };
	member->zones[rebuild->zone] &= ~ZONE_BLANK;
	writer->offset_blocks += parcel->blocks;
	writer->filling = writer->sent;
	writer->sent = parcel;
	device_start(member->device, &parcel->io, &parcel->countdown);
	return 0;
}

static void add_header(struct writer *writer)
{
	const struct rebuild *const rebuild = writer->rebuild;
	struct parcel *const parcel = writer->filling;

	parcel->blocks = rebuild->shape.header_rows;
	parcel->vectors[parcel->vector_count++] =
		(struct iovec){ parcel->buffer, parcel->blocks * BLOCK_BYTES };
	memset(parcel->buffer, 0, parcel->blocks * BLOCK_BYTES);
	stripes_make_header(rebuild->jobs->store, &rebuild->shape, rebuild->column, parcel->buffer);
}

static void note_other_damage(const struct rebuild *rebuild, const struct mend *mend)
{
	for (uint32_t row = 0; row < mend->rows.count; row++)
		for (uint32_t bits = mend->wrong[row] & ~(UINT32_C(1) << rebuild->column); bits;
		     bits &= bits - 1)
			health_note_damage(rebuild->jobs->store, rebuild->segment,
					   (uint32_t)__builtin_ctz(bits));
}

/* A row that cannot be worked out now may be readable later, and must not be written down as
 * zeroes. */
static bool is_whole(const struct mend *mend)
{
	for (uint32_t row = 0; row < mend->rows.count; row++)
		if (mend->lost[row])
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
static int add_rows(struct writer *writer, struct mend *mend)
{
	const struct rebuild *const rebuild = writer->rebuild;

	jobs_begin_step(rebuild->jobs);
	for (;;) {
		struct parcel *const parcel = writer->filling;

		mend->rows.columns[rebuild->column] = parcel->buffer + parcel->blocks * BLOCK_BYTES;
		if (!mend_next(mend))
			return parcel->blocks ? send_parcel(writer) : 0;
		note_other_damage(rebuild, mend);
		if (!is_whole(mend) || !pack(parcel, &mend->rows, rebuild->column))
			return -EBADMSG;
		rebuild->jobs->moved_blocks[MOVE_TO_REPAIR] += mend->rows.count;
		if (parcel->blocks + MEND_ROWS > writer->capacity_blocks && send_parcel(writer))
			return -EIO;
		jobs_give_way(rebuild->jobs);
	}
}

static int write_zone(const struct rebuild *rebuild)
{
	struct store *const store = rebuild->jobs->store;
	const uint32_t capacity =
		rebuild->shape.header_rows +
		(uint32_t)clamp_u64(store->batch_blocks, MEND_ROWS, MOST_PARCEL_ROWS);
	struct workspace *const workspace = stripes_take_workspace(store, 2 * (size_t)capacity);
	uint8_t *const buffer = workspace->scratch;
	struct writer writer = {
		.rebuild = rebuild,
		.parcels = { { .buffer = buffer }, { .buffer = buffer + capacity * BLOCK_BYTES } },
		.filling = &writer.parcels[0],
		.sent = &writer.parcels[1],
		.capacity_blocks = capacity,
	};
	struct mend mend;

	add_header(&writer);
	mend_init(&mend, store, rebuild->segment);
	mend_read_ahead(&mend, rebuild->column);

	const int added = add_rows(&writer, &mend), written = await_parcel(&writer);

	mend_free(&mend);
	stripes_return_workspace(store, workspace);
	return added ?: written;
}

static int write_column(const struct rebuild *rebuild)
{
	struct member *const member = rebuild->member;
	struct store *const store = member->store;
	const uint32_t lapses = member->lapses;
	int result = member->zones[rebuild->zone] & ZONE_BLANK
			     ? 0
			     : member_reset_zone(member, rebuild->zone);

	if (result)
		return -EIO;
	stream_make_slot(store, member);
	member_hold_slot(member, rebuild->zone);
	member->rebuilding_zone = rebuild->zone;
	result = write_zone(rebuild);
	member_finish_zone(member, rebuild->zone);
	member->rebuilding_zone = 0;
	result = result ?: flush_member(member);
	return result ?: (member->lapses == lapses ? 0 : -EIO);
}

/* The old zone stays until no checkpoint, and no read, needs it. A member that is leaving keeps it.
 */
static void replace(const struct rebuild *rebuild)
{
	struct jobs *const jobs = rebuild->jobs;
	struct store *const store = jobs->store;
	const struct column old = rebuild->segment->shape.columns[rebuild->column];
	struct member *const holder =
		store_column_member(store, &rebuild->segment->shape, rebuild->column);

	segment_set_column(store, rebuild->segment, rebuild->column,
			   rebuild->shape.columns[rebuild->column]);
	if (holder && !member_departing(holder)) {
		holder->columns++;
		if (!store_checkpoint(store)) {
			store_await_reads(store);
			segment_release_zone(store, old);
			allocate_measure_groups(store);
		}
		holder->columns--;
	} else if (jobs->moved_blocks[MOVE_TO_REPAIR] - jobs->checkpointed_rebuilt_blocks >=
		   BLOCKS_BETWEEN_CHECKPOINTS) {
		jobs->checkpointed_rebuilt_blocks = jobs->moved_blocks[MOVE_TO_REPAIR];
		store_want_checkpoint(store);
	}
}

int rebuild_column(struct jobs *jobs, struct segment *segment, uint32_t column)
{
	struct store *const store = jobs->store;
	struct rebuild rebuild = { jobs, segment, segment->shape, column, NULL, 0 };
	struct column *const place = &rebuild.shape.columns[column];

	/* Or recovery could come upon both zones' headers, and not know which to believe. */
	int result =
		segment->shape.serial < store->checkpointed_serial ? 0 : store_checkpoint(store);

	result = result ?: allocate_column(store, &segment->shape, column, place);
	if (result)
		return result;
	rebuild.member = &store->members[place->slot];
	rebuild.zone = place->zone;
	rebuild.member->columns++;
	result = write_column(&rebuild);
	if (result)
		segment_release_zone(store, *place);
	else
		replace(&rebuild);
	rebuild.member->columns--;
	allocate_measure_groups(store);
	return result;
}
