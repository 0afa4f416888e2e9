#include "segment/read/heat.h"

#include "runtime/platform.h"

/* In halves of a read that came again. */
#define WHOLE_SCORE 2
#define HOT_SCORE 4
#define MOST_SCORE 8

struct heat_cell {
	uint32_t tag;
	uint32_t at;   /* of the first read, or of the last that came again */
	uint16_t seen; /* a bit for each block that has been read since */
	uint8_t score;
};

static struct heat_cell *find(const struct heat *heat, const struct heat_touch *touch,
			      uint32_t *tag)
{
	const uint64_t hash = hash_u64(hash_u64(touch->space) + touch->address / HEAT_CELL_BLOCKS);

	*tag = (uint32_t)hash | 1;
	return &heat->cells[(hash >> 32) * heat->count >> 32];
}

bool heat_note(struct heat *heat, uint64_t table_bytes, const struct heat_touch *touch)
{
	if (!heat->cells) {
		heat->count =
			(uint32_t)clamp_u64(table_bytes / sizeof(struct heat_cell), 64, 1 << 24);
		heat->cells = platform_allocate(heat->count * sizeof(struct heat_cell));
		if (!heat->cells)
			return false;
	}

	uint32_t tag;
	struct heat_cell *const cell = find(heat, touch, &tag);
	const uint16_t blocks =
		(uint16_t)(((1U << touch->blocks) - 1) << touch->address % HEAT_CELL_BLOCKS);

	if (touch->now - cell->at > touch->window || (cell->tag != tag && !cell->score)) {
		*cell = (struct heat_cell){ tag, touch->now, blocks, 0 };
	} else if (cell->tag != tag) {
		cell->score -= (uint8_t)min_u32(cell->score, WHOLE_SCORE);
		return false;
	} else if (cell->seen & blocks) {
		const bool slow = touch->now - cell->at > touch->window - touch->slow;
		const uint32_t score = cell->score + (slow ? 1U : WHOLE_SCORE);

		*cell = (struct heat_cell){ tag, touch->now, blocks,
					    (uint8_t)min_u32(score, MOST_SCORE) };
	} else {
		cell->seen |= blocks;
	}
	return cell->score >= HOT_SCORE;
}

void heat_prefetch(const struct heat *heat, const struct heat_touch *touch)
{
	uint32_t tag;

	if (heat->cells)
		__builtin_prefetch(find(heat, touch, &tag));
}

bool heat_is_hot(const struct heat *heat, const struct heat_touch *touch)
{
	uint32_t tag;
	const struct heat_cell *const cell = heat->cells ? find(heat, touch, &tag) : NULL;

	return cell && cell->tag == tag && touch->now - cell->at <= touch->window &&
	       cell->score >= HOT_SCORE;
}

void heat_free(struct heat *heat)
{
	platform_free(heat->cells);
	*heat = (struct heat){ 0 };
}
