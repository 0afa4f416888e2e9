#include "volume/transform/expansion.h"

#include "runtime/platform.h"
#include "volume/transform/compressor.h"
#include "volume/transform/encryption.h"

#define MOST_PARTS 128
#define MOST_STORED_BLOCKS 192
#define EXPANDING_EFFORT 4 /* beside a checksum's */

/* An extent of a frame. */
struct part {
	location_t location;
	uint64_t serial, address;
	uint8_t *frame, *buffer;
	uint32_t blocks;
	bool repeats; /* an earlier part has the same frame */
	struct frame_heading heading;
	int result;
};

struct expansion {
	uint8_t *stored;
	uint32_t count, most_count, blocks, most_blocks;
	location_t last_block; /* of those that are stored */
	uint64_t last_serial;
	struct part parts[];
};

struct expansion *expansion_new(uint64_t blocks)
{
	const uint32_t most_count = (uint32_t)min_u64(blocks, MOST_PARTS);
	struct expansion *const expansion =
		wait_allocate(sizeof(*expansion) + most_count * sizeof(struct part));

	expansion->most_count = most_count;
	expansion->most_blocks =
		(uint32_t)min_u64(blocks - 1, MOST_STORED_BLOCKS) + FRAME_MOST_SPAN_BLOCKS;
	expansion->stored = wait_allocate_blocks(expansion->most_blocks);
	return expansion;
}

void expansion_free(struct expansion *expansion)
{
	if (expansion)
		platform_free(expansion->stored);
	platform_free(expansion);
}

bool expansion_is_full(const struct expansion *expansion)
{
	return expansion->count == expansion->most_count ||
	       expansion->blocks + FRAME_MOST_SPAN_BLOCKS > expansion->most_blocks;
}

/* Overwrites may have cut a frame into several extents, all within its cluster. */
static const struct part *find_earlier(const struct expansion *expansion, const struct part *part)
{
	for (uint32_t i = expansion->count - min_u32(expansion->count, CLUSTER_BLOCKS);
	     i < expansion->count; i++)
		if (expansion->parts[i].location == part->location &&
		    expansion->parts[i].serial == part->serial)
			return &expansion->parts[i];
	return NULL;
}

struct read expansion_add(struct expansion *expansion, const struct segment *segment,
			  uint64_t address, struct extent extent, uint8_t *buffer)
{
	const frame_slot_t slot = location_slot(extent.location);
	const location_t first = location_block(extent.location);
	struct part part = { .location = extent.location,
			     .serial = segment_serial(segment),
			     .address = address,
			     .buffer = buffer,
			     .blocks = (uint32_t)extent.blocks };
	const struct part *const earlier = find_earlier(expansion, &part);
	const bool shares = expansion->count && expansion->last_serial == part.serial &&
			    expansion->last_block == first;
	const struct read read = { .location = first + shares,
				   .blocks = earlier ? 0 : slot_span_blocks(slot) - shares,
				   .buffer = expansion->stored + expansion->blocks * BLOCK_BYTES };

	part.repeats = earlier;
	part.frame =
		earlier ? earlier->frame
			: read.buffer - shares * BLOCK_BYTES + slot_first_grain(slot) * GRAIN_BYTES;
	expansion->parts[expansion->count++] = part;
	if (read.blocks) {
		expansion->blocks += read.blocks;
		expansion->last_block = read.location + read.blocks - 1;
		expansion->last_serial = part.serial;
	}
	return read;
}

static int open_part(struct part *part, const struct volume *volume)
{
	const struct frame_heading *const heading = &part->heading;

	if (frame_heading_decode(&part->heading, part->frame,
				 slot_grains(location_slot(part->location))) ||
	    part->address % CLUSTER_BLOCKS < heading->first)
		return -EIO;
	if (!volume)
		return heading->sealed ? -ENOKEY : 0;
	if (heading->sealed != (volume->key != NULL))
		return -EIO;
	if (!heading->sealed || part->repeats)
		return 0;
	return encryption_open_frame(
		volume, round_down(part->address, CLUSTER_BLOCKS) + heading->first, heading->blocks,
		part->frame + FRAME_HEADING_BYTES, heading->bytes);
}

static void expand_parts(void *context, uint32_t first, uint32_t end)
{
	struct expansion *const expansion = context;

	for (struct part *part = &expansion->parts[first]; part < &expansion->parts[end]; part++)
		part->result =
			compressor_expand(&part->heading, part->frame,
					  part->address % CLUSTER_BLOCKS - part->heading.first,
					  part->blocks, part->buffer);
}

int expansion_run(struct expansion *expansion, const struct volume *volume)
{
	int result = 0;

	for (uint32_t i = 0; i < expansion->count && !result; i++)
		result = open_part(&expansion->parts[i], volume);
	if (!result)
		platform_spread(expand_parts, expansion, expansion->count,
				FRAME_MOST_BYTES * EXPANDING_EFFORT);
	if (volume && volume->key)
		explicit_bzero(expansion->stored, expansion->blocks * BLOCK_BYTES);
	for (uint32_t i = 0; i < expansion->count && !result; i++)
		result = expansion->parts[i].result;
	return result == -EBADMSG ? -EIO : result;
}

void expansion_copy_frames(const struct expansion *expansion)
{
	for (const struct part *part = expansion->parts; part < expansion->parts + expansion->count;
	     part++)
		memcpy(part->buffer, part->frame,
		       slot_grains(location_slot(part->location)) * GRAIN_BYTES);
}

void expansion_clear(struct expansion *expansion)
{
	expansion->count = expansion->blocks = 0;
}
