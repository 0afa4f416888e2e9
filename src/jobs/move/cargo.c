#include "jobs/move/cargo.h"

#include <string.h>

#include "format/frame.h"
#include "runtime/platform.h"

struct parcel {
	struct piece piece;
	struct cursor origin;
};

struct cargo {
	uint32_t most_blocks, most_frames;
	uint32_t plain_count, frame_count, blocks;
	size_t frame_bytes;
	uint8_t *block_data, *frame_data;
	uint32_t *checksums;
	struct parcel plain[APPEND_MAX_PIECES]; /* blocks and zeroings */
	struct parcel frames[];
};

struct cargo *cargo_new(uint32_t blocks)
{
	const uint32_t most_frames = blocks * (BLOCK_GRAINS / FRAME_LEAST_GRAINS);
	struct cargo *const cargo =
		wait_allocate(sizeof(*cargo) + most_frames * sizeof(struct parcel));

	cargo->most_blocks = blocks;
	cargo->most_frames = most_frames;
	cargo->block_data = wait_allocate_blocks(blocks);
	cargo->frame_data = wait_allocate_blocks(blocks + CLUSTER_BLOCKS);
	cargo->checksums = wait_allocate(blocks * sizeof(*cargo->checksums));
	return cargo;
}

void cargo_free(struct cargo *cargo)
{
	if (!cargo)
		return;
	platform_free(cargo->block_data);
	platform_free(cargo->frame_data);
	platform_free(cargo->checksums);
	platform_free(cargo);
}

uint32_t cargo_most_pieces(const struct cargo *cargo)
{
	return APPEND_MAX_PIECES + cargo->most_frames;
}

uint32_t cargo_room(const struct cargo *cargo, uint32_t blocks)
{
	const uint32_t most = min_u32(blocks, cargo->most_blocks);
	const uint32_t used = cargo->blocks + (uint32_t)(cargo->frame_bytes / BLOCK_BYTES);

	return cargo->plain_count < APPEND_MAX_PIECES ? most - min_u32(most, used) : 0;
}

void cargo_add(struct cargo *cargo, const struct piece *piece, struct cursor origin)
{
	const struct entry *const entry = &piece->entry;
	struct parcel *const parcel = entry->kind == ENTRY_FRAME
					      ? &cargo->frames[cargo->frame_count++]
					      : &cargo->plain[cargo->plain_count++];

	*parcel = (struct parcel){ { .entry = *entry }, origin };
	if (entry->kind == ENTRY_FRAME) {
		const size_t bytes = slot_grains(entry->slot) * GRAIN_BYTES;

		parcel->piece.data =
			memmove(cargo->frame_data + cargo->frame_bytes, piece->data, bytes);
		cargo->frame_bytes += bytes;
	} else if (entry->kind == ENTRY_DATA) {
		parcel->piece.data = memmove(cargo->block_data + cargo->blocks * BLOCK_BYTES,
					     piece->data, entry->blocks * BLOCK_BYTES);
		parcel->piece.checksums =
			memmove(&cargo->checksums[cargo->blocks], piece->checksums,
				entry->blocks * sizeof(uint32_t));
		cargo->blocks += (uint32_t)entry->blocks;
	}
}

uint32_t cargo_unload(struct cargo *cargo, struct piece *pieces, struct cursor *origins)
{
	const uint32_t count = cargo->plain_count + cargo->frame_count;

	for (uint32_t i = 0; i < count; i++) {
		const struct parcel *const parcel =
			i < cargo->plain_count ? &cargo->plain[i]
					       : &cargo->frames[i - cargo->plain_count];

		pieces[i] = parcel->piece;
		origins[i] = parcel->origin;
	}
	cargo->plain_count = cargo->frame_count = cargo->blocks = 0;
	cargo->frame_bytes = 0;
	return count;
}
