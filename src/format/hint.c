#include "format/hint.h"

#define DIGIT_BITS 7
#define MORE_DIGITS (1 << DIGIT_BITS)
#define MOST_DIGITS 6
#define LIFETIME_BITS 2

/* Seven bits a byte, the lowest first. */
static uint64_t code_packed(struct codec *codec, uint64_t value)
{
	uint64_t coded = 0;

	for (uint32_t shift = 0; codec_require(codec, shift < MOST_DIGITS * DIGIT_BITS);
	     shift += DIGIT_BITS) {
		const uint64_t rest = value >> shift;
		const uint64_t byte = codec_number(
			codec, rest % MORE_DIGITS + (rest >= MORE_DIGITS ? MORE_DIGITS : 0), 1);

		coded |= byte % MORE_DIGITS << shift;
		if (byte < MORE_DIGITS)
			break;
	}
	return coded;
}

void hint_code(struct codec *codec, const struct object_range *previous, struct object_range *range)
{
	const uint64_t step = code_packed(codec, range->volume - previous->volume);
	const uint64_t origin = step ? 0 : previous->address + previous->blocks;
	const uint64_t address = origin + code_packed(codec, range->address - origin);
	const uint64_t blocks = code_packed(codec, range->blocks);
	const uint64_t object = code_packed(codec, range->object);
	const uint64_t both = code_packed(
		codec, (range->object_blocks - range->blocks) << LIFETIME_BITS | range->lifetime);
	const uint64_t others = both >> LIFETIME_BITS, lifetime = both % (1 << LIFETIME_BITS);
	const uint64_t later = others ? code_packed(codec, range->later_blocks) : 0;

	codec_require(codec, previous->volume + step <= UINT32_MAX && object &&
				     object <= UINT32_MAX && blocks &&
				     address + blocks <= MAX_VOLUME_BLOCKS &&
				     blocks + others <= MAX_VOLUME_BLOCKS && later <= others &&
				     lifetime <= LIFETIME_LONG);
	*range = (struct object_range){ .volume = (uint32_t)(previous->volume + step),
					.object = (uint32_t)object,
					.address = address,
					.blocks = blocks,
					.object_blocks = blocks + others,
					.lifetime = (enum lifetime)lifetime,
					.later_blocks = later };
}
