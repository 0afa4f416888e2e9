#include "volume/transform/compression.h"

#include "runtime/platform.h"
#include "volume/transform/compressor.h"
#include "volume/transform/encryption.h"

/*
 * After so many parts in a row that did not shrink, only those that show a pattern are tried, and
 * one in RETRY_BLOCKS of the rest: noise that repeats itself shows none.
 */
#define FAILURES_BEFORE_SAMPLING 8
#define RETRY_BLOCKS 512

_Static_assert(FRAME_LEAST_BODY_BYTES >= CIPHER_LEAST_BYTES, "every frame can be sealed");

struct work {
	struct compression compression;
	bool sealed;
	struct compressed *made;
	uint32_t count;
	uint16_t tried[COMPRESSION_MOST_BLOCKS]; /* the pieces that may become frames */
};

static bool is_zeroes(const struct volume *volume, const uint8_t *data, uint64_t blocks)
{
	for (uint64_t i = 0; i < blocks; i++)
		if (memcmp(data + i * BLOCK_BYTES, store_zero_block(volume->set->store),
			   BLOCK_BYTES) != 0)
			return false;
	return true;
}

static bool is_worth_trying(struct volume *volume, const uint8_t *data, uint32_t blocks)
{
	if (volume->failed_compressions < FAILURES_BEFORE_SAMPLING ||
	    compressor_sees_pattern(data, blocks))
		return true;
	volume->untried_blocks += blocks;
	if (volume->untried_blocks < RETRY_BLOCKS)
		return false;
	volume->untried_blocks = 0;
	return true;
}

static void shrink_pieces(void *context, uint32_t first, uint32_t end)
{
	const struct work *const work = context;

	for (uint32_t i = first; i < end; i++) {
		struct piece *const piece = &work->made->pieces[work->tried[i]];
		struct entry *const entry = &piece->entry;
		uint8_t *const data = (uint8_t *)piece->data;
		const struct frame_heading heading = {
			.bytes =
				compressor_shrink(work->compression, data, (uint32_t)entry->blocks),
			.first = entry->address % CLUSTER_BLOCKS,
			.blocks = (uint32_t)entry->blocks,
			.compressor = work->compression.compressor,
			.sealed = work->sealed,
		};

		if (!heading.bytes)
			continue;
		frame_heading_encode(&heading, data);
		entry->kind = ENTRY_FRAME;
		entry->slot = slot_make(0, frame_grains(heading.bytes));
		entry->live = (uint8_t)((1U << heading.blocks) - 1);
	}
}

/* Makes one piece of each run of blocks that stay as they are, and of each run of zeroes. */
static void join_pieces(struct compressed *made)
{
	uint32_t kept = 0;

	for (uint32_t i = 0; i < made->count; i++) {
		const struct entry *const entry = &made->pieces[i].entry;

		if (kept && entry->kind != ENTRY_FRAME &&
		    entry->kind == made->pieces[kept - 1].entry.kind)
			made->pieces[kept - 1].entry.blocks += entry->blocks;
		else
			made->pieces[kept++] = made->pieces[i];
	}
	made->count = kept;
}

static int seal_piece(const struct volume *volume, const struct piece *piece)
{
	const struct entry *const entry = &piece->entry;
	uint8_t *const data = (uint8_t *)piece->data;
	struct frame_heading heading;

	if (entry->kind == ENTRY_ZERO)
		return 0;
	if (entry->kind == ENTRY_DATA)
		return encryption_seal_blocks(volume, entry->address, entry->blocks, data);
	ASSERT(!frame_heading_decode(&heading, data, slot_grains(entry->slot)));
	return encryption_seal_frame(volume, entry->address, heading.blocks,
				     data + FRAME_HEADING_BYTES, heading.bytes);
}

int compression_run(struct volume *volume, uint64_t address, uint64_t blocks, uint8_t *data,
		    struct compressed **made)
{
	/* Frames of one block never cost more than their blocks, however they are overwritten. */
	const uint64_t unit = volume->description.reserved ? 1 : CLUSTER_BLOCKS;
	/* What a snapshot has as data stays data, to its figures and its differences. */
	const bool trims = !volume_is_snapshot(&volume->description);
	struct work work;
	int result = 0;

	ASSERT(blocks <= COMPRESSION_MOST_BLOCKS);
	*made = wait_allocate(sizeof(**made) +
			      (divide_up(blocks, unit) + 1) * sizeof(struct piece));
	work.compression = compression_of(volume);
	work.sealed = volume->key;
	work.made = *made;
	work.count = 0;
	for (uint64_t done = 0, part; done < blocks; done += part) {
		const uint8_t *const at = data + done * BLOCK_BYTES;

		part = min_u64(blocks - done, unit - (address + done) % unit);

		const bool zeroes = trims && is_zeroes(volume, at, part);

		if (!zeroes && is_worth_trying(volume, at, (uint32_t)part))
			work.tried[work.count++] = (uint16_t)work.made->count;
		work.made->pieces[work.made->count++] =
			(struct piece){ .entry = { .address = address + done,
						   .blocks = part,
						   .kind = zeroes ? ENTRY_ZERO : ENTRY_DATA },
					.data = at };
	}
	platform_spread(shrink_pieces, &work, work.count,
			min_u64(unit, blocks) * BLOCK_BYTES * compressor_effort(work.compression));
	for (uint32_t i = 0; i < work.count; i++)
		volume->failed_compressions =
			work.made->pieces[work.tried[i]].entry.kind == ENTRY_FRAME
				? 0
				: min_u32(volume->failed_compressions + 1,
					  FAILURES_BEFORE_SAMPLING);
	join_pieces(work.made);
	for (uint32_t i = 0; i < work.made->count && volume->key && !result; i++)
		result = seal_piece(volume, &work.made->pieces[i]);
	return result;
}
