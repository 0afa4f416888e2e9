#include "format/shape.h"

#include <string.h>

#include "format/label.h"

#define APPENDED_FLAG 0x80U
#define FOOTER_FLAG 1U
#define FRAMES_FLAG 2U
#define SLACK_BYTES 2

static void code_columns(struct codec *codec, struct shape *shape)
{
	uint64_t slots = 0;

	for (uint32_t i = 0; i < parity_width(shape->parity) && !codec->failed; i++) {
		struct column *const column = &shape->columns[i];

		CODEC_FIELD(codec, column->slot, 1);
		CODEC_FIELD(codec, column->zone, 4);
		if (column->slot == SLOT_NONE ||
		    !codec_require(codec,
				   column->slot < MAX_MEMBERS && column->zone >= LABEL_ZONES))
			continue;
		codec_require(codec, !(slots >> column->slot & 1));
		slots |= UINT64_C(1) << column->slot;
	}
}

static void code_chunk(struct codec *codec, struct shape *shape)
{
	uint32_t byte = shape->chunk_rows | (shape->appended ? APPENDED_FLAG : 0);

	CODEC_FIELD(codec, byte, 1);
	shape->chunk_rows = byte & ~APPENDED_FLAG;
	shape->appended = byte & APPENDED_FLAG;
	codec_require(codec, !shape->appended || (shape->chunk_rows == 1 &&
						  shape->placement.role != SEGMENT_METADATA));
}

/* All that follows the id. */
static void code_geometry(struct codec *codec, struct shape *shape)
{
	CODEC_FIELD(codec, shape->serial, 8);
	CODEC_FIELD(codec, shape->nonce, 8);
	CODEC_FIELD(codec, shape->placement.role, 1);
	CODEC_FIELD(codec, shape->placement.group, 1);
	codec_parity(codec, &shape->placement.parity);
	CODEC_FIELD(codec, shape->placement.affinity, 4);
	CODEC_FIELD(codec, shape->temperature, 1);
	codec_parity(codec, &shape->parity);
	code_chunk(codec, shape);
	CODEC_FIELD(codec, shape->header_rows, 1);
	CODEC_FIELD(codec, shape->rows, 4);
	codec_require(codec, shape->placement.role <= SEGMENT_METADATA &&
				     shape->placement.group < MAX_GROUPS &&
				     shape->temperature < MAX_TEMPERATURES);
	codec_require(codec, is_power_of_two(shape->chunk_rows) &&
				     shape->chunk_rows <= DEVICE_MAX_WRITE_UNIT_BLOCKS &&
				     is_power_of_two(shape->header_rows) &&
				     shape->header_rows <= shape->chunk_rows);
	codec_require(codec,
		      shape->rows && !(shape->rows & (shape->chunk_rows - 1)) &&
			      (uint64_t)shape->rows * shape->parity.data <= MAX_SEGMENT_BLOCKS);
	code_columns(codec, shape);
}

void shape_code(struct codec *codec, struct shape *shape)
{
	CODEC_FIELD(codec, shape->id, 3);
	codec_require(codec, shape->id != 0);
	code_geometry(codec, shape);
}

static bool position_valid(uint32_t position, uint32_t length)
{
	return position == POSITION_NONE || position <= length;
}

_Static_assert(DESCRIPTION_BYTES(MAX_WIDTH) + SLACK_BYTES <=
		       BLOCK_PAYLOAD_BYTES / TABLE_PAGE_SEGMENTS,
	       "a table page holds the widest segments");

static void code_flags(struct codec *codec, struct segment_description *description)
{
	struct segment_state *const state = &description->state;
	uint32_t flags =
		(state->has_footer ? FOOTER_FLAG : 0) | (state->has_frames ? FRAMES_FLAG : 0);

	CODEC_FIELD(codec, flags, 1);
	state->has_footer = flags & FOOTER_FLAG;
	state->has_frames = flags & FRAMES_FLAG;
	if (!state->has_frames)
		return;
	CODEC_FIELD(codec, state->slack_bytes, SLACK_BYTES);
	codec_require(codec, state->slack_bytes < BLOCK_BYTES &&
				     description->shape.placement.role != SEGMENT_METADATA);
}

void description_code(struct codec *codec, struct segment_description *description)
{
	struct segment_state *const state = &description->state;

	CODEC_FIELD(codec, description->shape.id, 3);
	if (!description->shape.id)
		return;
	code_geometry(codec, &description->shape);
	CODEC_FIELD(codec, state->length, 4);
	CODEC_FIELD(codec, state->entry_count, 4);
	CODEC_FIELD(codec, state->entry_bytes, 4);
	CODEC_FIELD(codec, state->zero_entry_count, 4);
	code_flags(codec, description);
	CODEC_FIELD(codec, state->damaged_columns, 4);
	CODEC_FIELD(codec, state->replay_from, 4);
	CODEC_FIELD(codec, state->suspect_from, 4);
	CODEC_FIELD(codec, state->live_blocks, 4);
	CODEC_FIELD(codec, state->zeroed_blocks, 8);
	CODEC_FIELD(codec, state->touched, 5);
	const uint32_t stripe = shape_stripe_blocks(&description->shape);

	if (codec->failed || !stripe)
		return;
	codec_require(codec,
		      state->length <= shape_blocks(&description->shape) &&
			      state->length % stripe == 0 &&
			      state->entry_count <= shape_most_frames(&description->shape) &&
			      state->entry_bytes <= state->entry_count * ENTRY_MOST_BYTES &&
			      state->live_blocks <= shape_most_live_blocks(&description->shape,
									   state->has_frames) &&
			      position_valid(state->replay_from, state->length) &&
			      position_valid(state->suspect_from, state->length));
}

static int code_header(struct codec codec, struct header *header)
{
	const struct shape *const shape = &header->shape;

	CODEC_FIELD(&codec, header->column, 1);
	shape_code(&codec, &header->shape);
	CODEC_FIELD(&codec, header->length, 4);

	const uint32_t stripe = shape_stripe_blocks(shape);

	codec_require(&codec, header->column < parity_width(shape->parity) && stripe &&
				      header->length <= shape_blocks(shape) &&
				      header->length % stripe == 0);
	return codec_result(&codec);
}

void header_encode(const struct header *header, void *block)
{
	struct header copy = *header;

	ASSERT(code_header(block_writer(block), &copy) == 0);
}

int header_decode(struct header *header, const void *block)
{
	*header = (struct header){ 0 };
	return code_header(block_reader(block), header);
}

static int code_table_page(struct codec codec, struct segment_description *descriptions)
{
	for (uint32_t i = 0; i < TABLE_PAGE_SEGMENTS; i++)
		description_code(&codec, &descriptions[i]);
	return codec_result(&codec);
}

void table_page_encode(struct segment_description descriptions[TABLE_PAGE_SEGMENTS], void *block)
{
	ASSERT(code_table_page(block_writer(block), descriptions) == 0);
}

int table_page_decode(struct segment_description descriptions[TABLE_PAGE_SEGMENTS],
		      const void *block)
{
	memset(descriptions, 0, TABLE_PAGE_SEGMENTS * sizeof(*descriptions));
	return code_table_page(block_reader(block), descriptions);
}
