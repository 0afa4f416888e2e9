#include "format/order.h"

bool order_group_valid(const uint8_t *table, uint32_t rows, uint32_t width)
{
	if (!rows || rows > ORDER_GROUP_ROWS ||
	    (table[0] != ORDER_IN_PLACE && table[0] != order_byte(0, rows - 1)))
		return false;
	for (uint32_t column = 0; column < width; column++) {
		uint64_t taken = 0;

		if (table[column] != table[0])
			return false;
		for (uint32_t row = 0; row < rows; row++) {
			const uint32_t place = order_place(table[row * width + column], row, rows);

			if (place == ROW_NONE || taken >> place & 1)
				return false;
			taken |= UINT64_C(1) << place;
		}
	}
	return true;
}
