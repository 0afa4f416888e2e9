#include "jobs/rebuild.h"

#include "runtime/platform.h"
#include "segment/flush.h"
#include "segment/health.h"
#include "segment/mend.h"
#include "segment/stream.h"
#include "segment/stripe.h"

/* A crash loses no more of a rebuild than this. */
#define BLOCKS_BETWEEN_CHECKPOINTS (GIB / BLOCK_BYTES)

struct rebuild {
	struct jobs *jobs;
	struct segment *segment;
	struct shape shape; /* with the new column */
	uint32_t column;
	struct member *member;
	uint32_t zone;
};

static int write_blocks(const struct rebuild *rebuild, uint32_t offset, uint32_t blocks,
			uint8_t *buffer)
{
	struct member *const member = rebuild->member;

	if (!member_working(member) || rebuild->jobs->stopping || member->store->halted)
		return -EIO;
	member->zones[rebuild->zone] &= ~ZONE_BLANK;
	return health_note(member, DEVICE_WRITE,
			   device_transfer(member->device, DEVICE_WRITE, rebuild->zone, offset,
					   blocks, buffer))
		       ? -EIO
		       : 0;
}

static int write_header(const struct rebuild *rebuild)
{
	const uint32_t rows = rebuild->shape.header_rows;
	uint8_t *const buffer = wait_allocate_blocks(rows);

	memset(buffer, 0, rows * BLOCK_BYTES);
	stripes_make_header(rebuild->jobs->store, &rebuild->shape, rebuild->column, buffer);

	const int result = write_blocks(rebuild, 0, rows, buffer);

	platform_free(buffer);
	return result;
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
static int check_whole(const struct mend *mend)
{
	for (uint32_t row = 0; row < mend->rows.count; row++)
		if (mend->lost[row])
			return -EBADMSG;
	return 0;
}

static int write_rows(const struct rebuild *rebuild)
{
	struct jobs *const jobs = rebuild->jobs;
	struct mend mend;
	int result = 0;

	mend_init(&mend, jobs->store, rebuild->segment);
	jobs_begin_step(jobs);
	while (!result && mend_next(&mend)) {
		note_other_damage(rebuild, &mend);
		result = check_whole(&mend)
				 ?: write_blocks(rebuild,
						 rebuild->shape.header_rows + mend.rows.first,
						 mend.rows.count,
						 rows_block(&mend.rows, rebuild->column, 0));
		jobs->rebuilt_blocks += mend.rows.count;
		jobs_give_way(jobs);
	}
	mend_free(&mend);
	return result;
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
	result = write_header(rebuild) ?: write_rows(rebuild);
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
	} else if (jobs->rebuilt_blocks - jobs->checkpointed_rebuilt_blocks >=
		   BLOCKS_BETWEEN_CHECKPOINTS) {
		jobs->checkpointed_rebuilt_blocks = jobs->rebuilt_blocks;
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
