#include "runtime/sort.h"

#include <string.h>

#include "runtime/platform.h"
#include "runtime/wait.h"

#define DIGIT_BITS 8
#define DIGITS (1 << DIGIT_BITS)
#define STEPS_BETWEEN_PAUSES 32768

struct rank {
	uint64_t key;
	size_t index;
};

static void pause_now_and_then(size_t step)
{
	if (step % STEPS_BETWEEN_PAUSES == STEPS_BETWEEN_PAUSES - 1)
		wait_briefly();
}

static void distribute(const struct rank *from, struct rank *to, size_t count, uint32_t shift)
{
	size_t starts[DIGITS + 1] = { 0 };

	for (size_t i = 0; i < count; i++)
		starts[(from[i].key >> shift) % DIGITS + 1]++;
	for (size_t digit = 1; digit < DIGITS; digit++)
		starts[digit] += starts[digit - 1];
	for (size_t i = 0; i < count; i++) {
		to[starts[(from[i].key >> shift) % DIGITS]++] = from[i];
		pause_now_and_then(i);
	}
}

static void rearrange(uint8_t *array, size_t count, size_t element_bytes, const struct rank *ranks)
{
	uint8_t *const sorted = wait_allocate(count * element_bytes);

	for (size_t i = 0; i < count; i++) {
		memcpy(sorted + i * element_bytes, array + ranks[i].index * element_bytes,
		       element_bytes);
		pause_now_and_then(i * 4 + 3);
	}
	memcpy(array, sorted, count * element_bytes);
	platform_free(sorted);
}

void sort_by_key(void *array, size_t count, size_t element_bytes,
		 uint64_t (*key)(const void *element))
{
	uint8_t *const elements = array;
	size_t ordered = 1;
	uint64_t differing = 0;

	while (ordered < count && key(elements + (ordered - 1) * element_bytes) <=
					  key(elements + ordered * element_bytes))
		ordered++;
	if (ordered >= count)
		return;

	struct rank *const memory = wait_allocate(2 * count * sizeof(*memory));
	struct rank *ranks = memory, *spare = memory + count;

	for (size_t i = 0; i < count; i++) {
		ranks[i] = (struct rank){ key(elements + i * element_bytes), i };
		differing |= ranks[i].key ^ ranks[0].key;
	}
	for (uint32_t shift = 0; shift < 64; shift += DIGIT_BITS) {
		struct rank *const emptied = ranks;

		if (!((differing >> shift) % DIGITS))
			continue;
		distribute(ranks, spare, count, shift);
		ranks = spare;
		spare = emptied;
	}
	rearrange(elements, count, element_bytes, ranks);
	platform_free(memory);
}
