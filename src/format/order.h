/*
 * The stripe table of an appended segment: where the drives put each row. It has a byte for each
 * row and column, and the same form in a summary, in a footer and in memory.
 *
 * Each record is a stripe group. Its rows change places only among themselves, so a byte is enough,
 * and its first row, which holds the summary, lies either first or last in every column.
 */
#pragma once

#include "format/record.h"
#include "format/shape.h"

#define ORDER_GROUP_ROWS 64
#define ORDER_UNKNOWN 0
#define ORDER_IN_PLACE 128
#define ROW_NONE UINT32_MAX

static inline uint8_t order_byte(uint32_t row, uint32_t place)
{
	return (uint8_t)(ORDER_IN_PLACE + place - row);
}

/* Where a row lies, given its byte; ROW_NONE if that is unknown or impossible. */
static inline uint32_t order_place(uint8_t byte, uint32_t row, uint32_t rows)
{
	const uint32_t place = row + byte - ORDER_IN_PLACE;

	if (byte <= ORDER_IN_PLACE - ORDER_GROUP_ROWS ||
	    byte >= ORDER_IN_PLACE + ORDER_GROUP_ROWS || place >= rows)
		return ROW_NONE;
	return place;
}

/* The size of the table for `blocks` positions: 0 unless the shape is appended. */
static inline uint32_t order_bytes(const struct shape *shape, uint32_t blocks)
{
	return shape->appended ? blocks / shape->parity.data * parity_width(shape->parity) : 0;
}

/* What a summary keeps free at its end, for the table of its group. */
static inline uint32_t order_summary_bytes(const struct shape *shape)
{
	return order_bytes(shape, ORDER_GROUP_ROWS * shape->parity.data);
}

/* The blocks of a footer, with the table that follows its entries. */
static inline uint32_t order_footer_blocks(const struct shape *shape, const struct footer *footer)
{
	return footer_blocks(footer) +
	       (uint32_t)divide_up(order_bytes(shape, footer->length), FOOTER_ROOM_BYTES);
}

/* Whether a group's table gives each row a place of its own, and the first row a lawful one. */
bool order_group_valid(const uint8_t *table, uint32_t rows, uint32_t width);
