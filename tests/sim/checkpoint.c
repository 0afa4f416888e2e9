#include "checkpoint.h"

#include <stdlib.h>
#include <string.h>

#include "format/block.h"
#include "format/manifest.h"
#include "ledger.h"
#include "memory.h"
#include "world.h"

/* Any intact copy of a block of a metadata segment, or NULL. */
static const uint8_t *find_block(const struct uuid *pool, const struct shape *shape,
				 uint32_t position, enum block_type type)
{
	const struct block_address address = { *pool, shape->nonce, position };

	for (uint32_t column = 0; column < parity_width(shape->parity); column++) {
		const struct drive *const drive = ledger_drive_in(shape->columns[column].slot);
		const uint64_t at = drive ? (uint64_t)shape->columns[column].zone *
							    ledger_drive(drive)->zone_size_blocks +
						    shape->header_rows + position
					  : UINT64_MAX;
		const uint8_t *const block = drive && at < drive->media.geometry.size_blocks
						     ? media_peek(&drive->media, at)
						     : NULL;

		if (block && block_verify(block, &address) == type)
			return block;
	}
	return NULL;
}

static bool read_manifest(struct manifest *manifest, const struct root *root,
			  const struct uuid *pool)
{
	size_t bytes = 0, done = 0;
	bool whole = true;

	for (uint32_t i = 0; i < root->run_count; i++)
		bytes += root->runs[i].blocks * BLOCK_PAYLOAD_BYTES;

	uint8_t *const payloads = world_allocate(bytes);

	for (const struct manifest_run *run = root->runs; run < root->runs + root->run_count; run++)
		for (uint32_t i = 0; i < run->blocks && whole; i++, done += BLOCK_PAYLOAD_BYTES) {
			const uint8_t *const block =
				find_block(pool, &run->shape, run->position + i, BLOCK_MANIFEST);

			whole = block != NULL;
			if (whole)
				memcpy(payloads + done, block + BLOCK_FRAME_BYTES,
				       BLOCK_PAYLOAD_BYTES);
		}
	EXPECT(!whole || !manifest_decode(manifest, payloads, bytes),
	       "format: a manifest cannot be decoded");
	free(payloads);
	return whole;
}

static void add(struct checkpoint *checkpoint, const struct segment_description *description)
{
	const struct segment_state *const state = &description->state;

	if (!description->shape.id ||
	    (!state->live_blocks && !state->zeroed_blocks && state->replay_from == POSITION_NONE &&
	     state->suspect_from == POSITION_NONE))
		return;
	checkpoint->segments = world_make_room(checkpoint->segments, &checkpoint->room,
					       checkpoint->count + 1, sizeof(*description));
	checkpoint->segments[checkpoint->count++] = *description;
}

static bool read_table_page(struct checkpoint *checkpoint, const struct manifest *manifest,
			    location_t location, const struct uuid *pool)
{
	struct segment_description descriptions[TABLE_PAGE_SEGMENTS];
	const uint8_t *block = NULL;

	for (uint32_t i = 0; i < manifest->counts.metadata_segments; i++)
		if (manifest->metadata_segments[i].shape.id == location_segment(location))
			block = find_block(pool, &manifest->metadata_segments[i].shape,
					   location_position(location), BLOCK_TABLE);
	if (!block)
		return location == LOCATION_HOLE;
	EXPECT(!table_page_decode(descriptions, block), "format: a table page cannot be decoded");
	for (uint32_t i = 0; i < TABLE_PAGE_SEGMENTS; i++)
		add(checkpoint, &descriptions[i]);
	return true;
}

static void set_grants(struct checkpoint *checkpoint, const struct column *grants, uint32_t count)
{
	checkpoint->grants = world_make_room(checkpoint->grants, &checkpoint->grant_room, count,
					     sizeof(*grants));
	checkpoint->grant_count = count;
	for (uint32_t i = 0; i < count; i++)
		checkpoint->grants[i] = grants[i];
}

void checkpoint_read(struct checkpoint *checkpoint, const struct root *root,
		     const struct uuid *pool)
{
	struct manifest manifest = { 0 };

	memory_set_aside(true);
	checkpoint->count = 0;
	checkpoint->known = root->run_count && read_manifest(&manifest, root, pool);
	checkpoint->next_serial = manifest.next_serial;
	set_grants(checkpoint, manifest.grants, manifest.counts.grants);
	for (uint32_t i = 0; i < manifest.counts.metadata_segments; i++)
		add(checkpoint, &manifest.metadata_segments[i]);
	for (uint32_t i = 0; i < manifest.counts.table_pages; i++)
		checkpoint->known &=
			read_table_page(checkpoint, &manifest, manifest.table_pages[i], pool);
	manifest_free(&manifest);
	memory_set_aside(false);
}

void checkpoint_copy(struct checkpoint *to, const struct checkpoint *from)
{
	to->known = from->known;
	to->next_serial = from->next_serial;
	to->count = 0;
	set_grants(to, from->grants, from->grant_count);
	for (uint32_t i = 0; i < from->count; i++)
		add(to, &from->segments[i]);
}

const struct segment_description *checkpoint_find(const struct checkpoint *checkpoint,
						  uint64_t nonce)
{
	for (uint32_t i = 0; i < checkpoint->count; i++)
		if (checkpoint->segments[i].shape.nonce == nonce)
			return &checkpoint->segments[i];
	return NULL;
}
