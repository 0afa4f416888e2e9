/*
 * How a segment is described: its shape, which starts each of its zones as a header, and its state,
 * which only checkpoints hold.
 */
#pragma once

#include "format/block.h"
#include "format/entry.h"
#include "format/location.h"

#define SLOT_NONE 0xff
#define POSITION_NONE UINT32_MAX
#define TABLE_PAGE_SEGMENTS 22
#define DESCRIPTION_BYTES(width) (82 + 5 * (width))

enum segment_role {
	SEGMENT_DATA,
	SEGMENT_JOURNAL,
	SEGMENT_METADATA,
};

/* What the blocks of a segment have in common. It steers cleaning, and no reader needs it. */
enum temperature {
	TEMPERATURE_FRESH,
	TEMPERATURE_SURVIVOR, /* of cleaning; the one stream that cleaning can always use */
	TEMPERATURE_HOT,      /* fresh, and expected to be overwritten soon */
	TEMPERATURE_WARM,     /* survivors that are expected to die sooner than most */
	TEMPERATURE_COLD,     /* later */
	TEMPERATURE_FROZEN,   /* and last */
	TEMPERATURE_E_REGION, /* updates that wait in the journal to be consolidated */
	TEMPERATURE_HOME,     /* one home range */
	TEMPERATURE_RUN,      /* one sequential writer */
	TEMPERATURE_OBJECT,   /* one hinted object; all that follow are hinted too */
	TEMPERATURE_SHORT,    /* smaller objects, by lifetime */
	TEMPERATURE_MEDIUM,
	TEMPERATURE_LONG,
	TEMPERATURE_HINTED_SURVIVOR,
	MAX_TEMPERATURES,
};

/* Blocks may share a segment only if they agree on all of this. */
struct placement {
	enum segment_role role;
	uint8_t group;
	struct parity parity; /* as asked for */
	uint32_t affinity;    /* 0 is shared by all who do not mind */
};

/* The group that a journal's blocks are bound for. On the cache its affinity says, or else is 0. */
static inline uint8_t placement_target(const struct placement *placement)
{
	if (placement->group != CACHE_GROUP)
		return placement->group;
	return placement->affinity < MAX_GROUPS ? (uint8_t)placement->affinity : CACHE_GROUP;
}

struct column {
	uint8_t slot; /* SLOT_NONE if there was no device to hold it */
	uint32_t zone;
};

struct shape {
	uint32_t id;	 /* from 1; used again once the segment is freed */
	uint64_t serial; /* never used again */
	uint64_t nonce;
	struct placement placement;
	uint8_t temperature;
	struct parity parity; /* as built: narrower than asked for, if drives were missing */
	bool appended; /* by Zone Append, so its rows lie in an order that the drives chose */
	uint32_t chunk_rows;
	uint32_t header_rows;
	uint32_t rows;			  /* after the header; a multiple of the chunk */
	struct column columns[MAX_WIDTH]; /* data first, then parity */
};

/* The first block of each of a segment's zones. */
struct header {
	uint32_t column;
	struct shape shape;
	/*
	 * In a column that was rebuilt, the length of a segment that has no footer; else 0. The
	 * other columns may go on with writes that recovery dropped.
	 */
	uint32_t length;
};

struct segment_state {
	uint32_t length;		   /* of the records; the footer follows */
	uint32_t entry_count, entry_bytes; /* as in the footer */
	uint32_t zero_entry_count;
	bool has_footer;
	uint32_t damaged_columns; /* a bit for each */
	uint32_t replay_from;	  /* the first record that the map may lack, or POSITION_NONE */
	uint32_t suspect_from;	  /* where redundancy may end, or POSITION_NONE */
	uint32_t
		live_blocks; /* a block counts twice while a merge is handing it to another layer */
	bool has_frames;
	uint16_t slack_bytes;	/* by which `live_blocks` is rounded up, where frames are live */
	uint64_t zeroed_blocks; /* that the map says this segment's entries zeroed */
	uint64_t touched;	/* wall-clock seconds: no user wrote any of its blocks later */
};

struct segment_description {
	struct shape shape; /* an id of 0 marks an unused place in a table page */
	struct segment_state state;
};

static inline uint32_t shape_stripe_blocks(const struct shape *shape)
{
	return shape->chunk_rows * shape->parity.data;
}

static inline uint32_t shape_blocks(const struct shape *shape)
{
	return shape->rows * shape->parity.data;
}

/* Zeroings take so little room that only a limit keeps a footer small enough for memory. */
static inline uint32_t shape_most_entries(const struct shape *shape)
{
	return max_u32(shape_blocks(shape), min_u32(64 * shape_blocks(shape), 1 << 18));
}

/* The same if they are frames, several of which fit a block. */
static inline uint32_t shape_most_frames(const struct shape *shape)
{
	return max_u32(shape_most_entries(shape),
		       min_u32(BLOCK_GRAINS / FRAME_LEAST_GRAINS * shape_blocks(shape),
			       MAX_SEGMENT_BLOCKS));
}

/* A frame is charged a little more than it takes of the records. */
static inline uint32_t shape_most_live_blocks(const struct shape *shape, bool has_frames)
{
	return 2 * shape_blocks(shape) + (has_frames ? shape_blocks(shape) / 8 : 0);
}

static inline uint32_t shape_column_of(const struct shape *shape, uint32_t position)
{
	return position / shape->chunk_rows % shape->parity.data;
}

static inline uint32_t shape_row_of(const struct shape *shape, uint32_t position)
{
	return position / shape_stripe_blocks(shape) * shape->chunk_rows +
	       position % shape->chunk_rows;
}

/* Of the stripe that a position is in. */
static inline uint32_t shape_first_row(const struct shape *shape, uint32_t position)
{
	return position / shape_stripe_blocks(shape) * shape->chunk_rows;
}

static inline uint32_t shape_position_at(const struct shape *shape, uint32_t column, uint32_t row)
{
	return row / shape->chunk_rows * shape_stripe_blocks(shape) + column * shape->chunk_rows +
	       row % shape->chunk_rows;
}

static inline bool shape_uses_slot(const struct shape *shape, uint32_t slot)
{
	for (uint32_t column = 0; column < parity_width(shape->parity); column++)
		if (shape->columns[column].slot == slot)
			return true;
	return false;
}

void shape_code(struct codec *codec, struct shape *shape);
void description_code(struct codec *codec, struct segment_description *description);

void header_encode(const struct header *header, void *block);
int header_decode(struct header *header, const void *block);

/* Page N of the segment table describes the ids from N * TABLE_PAGE_SEGMENTS on. */
void table_page_encode(struct segment_description descriptions[TABLE_PAGE_SEGMENTS], void *block);
int table_page_decode(struct segment_description descriptions[TABLE_PAGE_SEGMENTS],
		      const void *block);
