#include "differences.h"

#include <inttypes.h>
#include <stdlib.h>
#include <string.h>

#include "pool/transfer.h"
#include "volume/volume.h"
#include "world.h"

#define MOST_BLOCKS 128

struct call {
	struct request request;
	struct countdown countdown;
};

/* What one snapshot has in the blocks that are compared. */
struct side {
	uint8_t *data;
	bool allocated[MOST_BLOCKS];
};

static void take_answer(struct request *request)
{
	countdown_done(&CONTAINER_OF(request, struct call, request)->countdown);
}

/* Returns false if a fault has kept it from an answer. */
static bool ask(const struct subject *subject, struct request *request)
{
	struct call call = { *request, { .pending = 1 } };

	if (!rig_is_up())
		return false;
	call.request.done = take_answer;
	volume_submit(pool_find_volume(rig.pool, subject->name), &call.request);
	countdown_wait(&call.countdown);
	*request = call.request;
	EXPECT(client_excuses(request->result), "%s cannot be compared", subject->name);
	return !request->result && rig_is_up();
}

static bool ask_status(const struct subject *subject, struct request range, uint32_t since,
		       bool *flags)
{
	struct request_extent extents[MOST_BLOCKS];

	range.kind = REQUEST_STATUS;
	range.since = since;
	range.extents = extents;
	range.extent_count = MOST_BLOCKS;
	if (!ask(subject, &range))
		return false;
	for (uint32_t i = 0; i < range.extent_count; i++)
		for (uint64_t block = 0; block < extents[i].bytes / BLOCK_BYTES; block++)
			*flags++ = extents[i].allocated;
	return true;
}

/* A NULL subject is an empty volume. */
static bool read_side(const struct subject *subject, struct request range, struct side *side)
{
	side->data = range.buffer = aligned_alloc(BLOCK_BYTES, range.length_bytes);
	EXPECT(side->data, "the simulator itself is out of memory");
	memset(side->data, 0, range.length_bytes);
	return !subject || (ask(subject, &range) && ask_status(subject, range, 0, side->allocated));
}

/* Every write has bytes of its own, so only zeroes can be written and change nothing. */
static bool has_zero_sector(const uint8_t *block)
{
	static const uint8_t zeroes[SECTOR_BYTES];

	for (uint32_t i = 0; i < BLOCK_SECTORS; i++)
		if (memcmp(block + i * SECTOR_BYTES, zeroes, SECTOR_BYTES) == 0)
			return true;
	return false;
}

static void judge_block(const struct side *old, const struct side *new, uint32_t index,
			const struct pool_difference *listed, bool related)
{
	const uint8_t *const block = new->data + index *BLOCK_BYTES;
	const bool same = memcmp(old->data + index * BLOCK_BYTES, block, BLOCK_BYTES) == 0;

	if (!listed)
		EXPECT(same && old->allocated[index] == new->allocated[index],
		       "a difference leaves out a block that has changed");
	else if (listed->zero)
		EXPECT(old->allocated[index] && !new->allocated[index],
		       "a difference has zeroes where nothing was trimmed");
	else
		EXPECT(new->allocated[index] && (!same || !related || has_zero_sector(block)),
		       "a difference has a block that was not written");
}

static void compare(const struct subject *older, const struct subject *newer, struct request range,
		    const struct side *old, const struct side *new)
{
	struct pool_difference ranges[MOST_BLOCKS], *next = ranges;
	struct pool_differences list = { range.offset_bytes, ranges, MOST_BLOCKS };
	bool dirty[MOST_BLOCKS];
	struct error error;
	const int result =
		pool_diff(rig.pool, older ? older->name : NULL, newer->name, &list, &error);

	EXPECT(client_excuses(result), "cannot compare: %s", error.text);
	if (result || !rig_is_up() ||
	    !ask_status(newer, range,
			older ? volume_description(pool_find_volume(rig.pool, older->name))->id : 0,
			dirty))
		return;
	for (uint32_t i = 0; i < range.length_bytes / BLOCK_BYTES; i++) {
		const uint64_t at = range.offset_bytes + i * BLOCK_BYTES;

		next += next < ranges + list.count && next->offset_bytes + next->bytes <= at;

		const bool listed = next < ranges + list.count && next->offset_bytes <= at;

		judge_block(old, new, i, listed ? next : NULL,
			    older && !older->received && !newer->received);
		EXPECT(dirty[i] == listed, "a bitmap and a difference disagree at byte %" PRIu64,
		       at);
	}
}

static struct subject *find_older(const struct subject *newer, uint32_t first)
{
	for (uint32_t i = 0; i < CLIENT_VOLUMES; i++) {
		struct subject *const each = &subjects[(first + i) % CLIENT_VOLUMES];

		if (each != newer && each->presence == VOLUME_PRESENT && each->frozen &&
		    each->size_bytes == newer->size_bytes)
			return each;
	}
	return NULL;
}

void differences_check(struct subject *newer, struct step *step)
{
	struct subject *const older = find_older(
		newer, choose_between(step, "older", 0, CLIENT_VOLUMES - 1,
				      pick_between(CLIENT_PLAIN_VOLUMES, CLIENT_FIRST_OF_CROWD)));
	const uint32_t last = newer->sectors / BLOCK_SECTORS - 1;
	const uint32_t first = choose_between(step, "first", 0, last, pick_between(0, last));
	const struct sector_span span = client_clip(
		newer, (struct sector_span){ first * BLOCK_SECTORS, MOST_BLOCKS * BLOCK_SECTORS });
	const struct request range = { .kind = REQUEST_READ,
				       .offset_bytes = client_offset(newer, span.first),
				       .length_bytes = span.count * SECTOR_BYTES };
	struct side old = { 0 }, new = { 0 };

	if (!newer->frozen)
		return;
	newer->in_flight++;
	if (older)
		older->in_flight++;
	TRACE("diff %s %s", older ? older->name : "", newer->name);
	if (read_side(older, range, &old) && read_side(newer, range, &new))
		compare(older, newer, range, &old, &new);
	free(old.data);
	free(new.data);
	if (older)
		older->in_flight--;
	newer->in_flight--;
}
