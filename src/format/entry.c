#include "format/entry.h"

#include <errno.h>

#define DIGIT_BITS 7
#define MORE_DIGITS (1U << DIGIT_BITS)
#define MOST_NUMBERS 7
#define SIZE_OF_A_FRAME 0

/* The low bits of an entry's first number. They are never all clear, so a zero byte ends a list. */
enum form {
	SEQUENCE_SAME = 1,
	SEQUENCE_NEXT = 2,
	SEQUENCE_GIVEN = 3,
	SEQUENCE_MASK = 3,
	LONG_FORM = 4, /* or it is one block of data, of the same branch, at the next position */
	FORM_BITS = 3,
};

/* Makes small differences small numbers, whatever their sign. */
static uint64_t fold(uint64_t difference)
{
	return difference << 1 ^ (0 - (difference >> 63));
}

static uint64_t unfold(uint64_t number)
{
	return number >> 1 ^ (0 - (number & 1));
}

static uint64_t position_after(const struct entry *entry)
{
	return entry->position + entry_span_blocks(entry);
}

/* Returns how many numbers it takes. */
static inline uint32_t describe(const struct entry *previous, const struct entry *entry,
				uint64_t numbers[MOST_NUMBERS])
{
	const uint64_t step = entry->sequence - previous->sequence;
	const uint64_t gap = entry->position - position_after(previous);
	uint32_t count = 1;

	numbers[0] = fold(entry->address - previous->address - previous->blocks) << FORM_BITS |
		     (step <= 1 ? SEQUENCE_SAME + step : SEQUENCE_GIVEN);
	if (step > 1)
		numbers[count++] = fold(step);
	if (entry->kind != ENTRY_DATA || entry->blocks != 1 || entry->branch != previous->branch ||
	    gap) {
		numbers[0] |= LONG_FORM;
		numbers[count++] = entry->kind == ENTRY_FRAME
					   ? SIZE_OF_A_FRAME
					   : entry->blocks << 1 | (entry->kind == ENTRY_ZERO);
		numbers[count++] = entry->branch;
		numbers[count++] = fold(gap);
	}
	if (entry->kind == ENTRY_FRAME) {
		numbers[count++] = entry->slot;
		numbers[count++] = entry->live;
	}
	return count;
}

static uint32_t count_bytes(const uint64_t *numbers, uint32_t count)
{
	uint32_t bytes = count;

	for (uint32_t i = 0; i < count; i++)
		bytes += (uint32_t)(63 - __builtin_clzll(numbers[i] | 1)) / DIGIT_BITS;
	return bytes;
}

uint32_t entry_packed_bytes(const struct entry *previous, const struct entry *entry)
{
	uint64_t numbers[MOST_NUMBERS];

	return count_bytes(numbers, describe(previous, entry, numbers));
}

static uint8_t *put_number(uint8_t *at, uint64_t number)
{
	for (; number >= MORE_DIGITS; number >>= DIGIT_BITS)
		*at++ = (uint8_t)(number | MORE_DIGITS);
	*at++ = (uint8_t)number;
	return at;
}

uint32_t entries_pack(const struct entry *entries, uint32_t count, uint8_t *at, const uint8_t *end)
{
	const struct entry *previous = &ENTRY_ORIGIN;

	for (uint32_t packed = 0; packed < count; previous = &entries[packed++]) {
		uint64_t numbers[MOST_NUMBERS];
		const uint32_t used = describe(previous, &entries[packed], numbers);

		if (end - at < ENTRY_MOST_BYTES && end - at < count_bytes(numbers, used))
			return packed;
		for (uint32_t i = 0; i < used; i++)
			at = put_number(at, numbers[i]);
	}
	return count;
}

static bool take_number(struct unpacker *unpacker, uint64_t *number)
{
	*number = 0;
	for (uint32_t shift = 0; shift < 64 && unpacker->at < unpacker->end; shift += DIGIT_BITS) {
		const uint8_t digit = *unpacker->at++;

		*number |= (uint64_t)(digit % MORE_DIGITS) << shift;
		if (digit < MORE_DIGITS)
			return true;
	}
	return false;
}

/* Returns how many addresses it reaches over, or 0 if it is no frame's. */
static uint64_t take_frame(struct unpacker *unpacker, uint64_t address, uint64_t *slot,
			   uint64_t *live)
{
	if (!take_number(unpacker, slot) || !take_number(unpacker, live) || *slot > UINT16_MAX ||
	    !slot_valid((frame_slot_t)*slot) || !(*live & 1) ||
	    *live >> (CLUSTER_BLOCKS - address % CLUSTER_BLOCKS))
		return 0;
	return 64 - (uint64_t)__builtin_clzll(*live);
}

int entries_unpack(struct unpacker *unpacker)
{
	struct entry *const entry = &unpacker->entry;
	uint64_t head, step = 0, size = 1 << 1, branch = entry->branch, gap = 0, slot = 0, live = 0;

	if (unpacker->at == unpacker->end || !*unpacker->at)
		return 0;
	if (!take_number(unpacker, &head) || !(head & SEQUENCE_MASK))
		return -EBADMSG;

	const bool given = (head & SEQUENCE_MASK) == SEQUENCE_GIVEN;

	if (given && !take_number(unpacker, &step))
		return -EBADMSG;
	if (head & LONG_FORM && !(take_number(unpacker, &size) && take_number(unpacker, &branch) &&
				  take_number(unpacker, &gap)))
		return -EBADMSG;

	const uint64_t address = entry->address + entry->blocks + unfold(head >> FORM_BITS);
	const uint64_t position = position_after(entry) + unfold(gap);
	const uint64_t blocks =
		size == SIZE_OF_A_FRAME ? take_frame(unpacker, address, &slot, &live) : size >> 1;

	if (!blocks || address >= MAX_VOLUME_BLOCKS || blocks > MAX_VOLUME_BLOCKS - address ||
	    branch > UINT32_MAX || position > POSITION_MASK)
		return -EBADMSG;
	*entry = (struct entry){
		.sequence = entry->sequence +
			    (given ? unfold(step) : (head & SEQUENCE_MASK) - SEQUENCE_SAME),
		.address = address,
		.blocks = blocks,
		.branch = (uint32_t)branch,
		.position = (uint32_t)position,
		.kind = slot	   ? ENTRY_FRAME
			: size & 1 ? ENTRY_ZERO
				   : ENTRY_DATA,
		.slot = (frame_slot_t)slot,
		.live = (uint8_t)live,
	};
	return 1;
}
