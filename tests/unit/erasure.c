/* Parity and checksums, which are part of the format. */
#include "segment/erasure.h"

#include <stdlib.h>
#include <string.h>

#include "format/block.h"
#include "in_loop.h"

static _Alignas(64) uint8_t columns[MAX_WIDTH][BLOCK_BYTES], result[BLOCK_BYTES];

static void encode(struct parity parity)
{
	struct erasure erasure;
	uint8_t *blocks[MAX_WIDTH];

	for (uint32_t column = 0; column < parity_width(parity); column++) {
		blocks[column] = columns[column];
		for (size_t i = 0; i < BLOCK_BYTES; i++)
			columns[column][i] = (uint8_t)random();
	}
	erasure_prepare_encode(&erasure, parity);
	erasure_run(&erasure, blocks);
}

static void assert_recovers(struct parity parity, uint32_t sources)
{
	struct erasure erasure;
	uint8_t *blocks[MAX_WIDTH + 1];
	uint32_t count = 0;

	for (uint32_t column = 0; column < parity_width(parity); column++)
		if (sources >> column & 1)
			blocks[count++] = columns[column];
	blocks[count] = result;
	for (uint32_t wanted = 0; wanted < parity_width(parity); wanted++) {
		if (sources >> wanted & 1)
			continue;
		erasure_prepare_decode(&erasure, parity, sources, wanted);
		erasure_run(&erasure, blocks);
		assert_true(memcmp(result, columns[wanted], BLOCK_BYTES) == 0);
	}
}

static void any_k_columns_give_the_rest(void **state)
{
	const struct parity parities[] = { { 2, 1 },  { 4, 2 },	 { 2, 4 },
					   { 16, 3 }, { 16, 4 }, { 19, 1 } };

	(void)state;
	for (size_t i = 0; i < ARRAY_COUNT(parities); i++) {
		encode(parities[i]);
		for (uint32_t sources = 0; sources < UINT32_C(1) << parity_width(parities[i]);
		     sources++)
			if (__builtin_popcount(sources) == parities[i].data)
				assert_recovers(parities[i], sources);
	}
}

static void the_first_parity_is_xor_and_a_mirror_is_copies(void **state)
{
	(void)state;
	encode((struct parity){ 3, 2 });
	for (size_t i = 0; i < BLOCK_BYTES; i++)
		assert_int_equal(columns[3][i], columns[0][i] ^ columns[1][i] ^ columns[2][i]);
	encode((struct parity){ 1, MAX_PARITY });
	for (uint32_t copy = 1; copy <= MAX_PARITY; copy++)
		assert_memory_equal(columns[copy], columns[0], BLOCK_BYTES);
}

static uint32_t crc32c_by_bits(const uint8_t *bytes, size_t count)
{
	uint32_t crc = UINT32_MAX;

	for (size_t i = 0; i < 8 * count; i++)
		crc = crc >> 1 ^ ((crc ^ bytes[i / 8] >> i % 8) & 1 ? UINT32_C(0x82f63b78) : 0);
	return ~crc;
}

static void checksums_are_crc32c_and_a_blank_block_is_no_frame(void **state)
{
	const struct block_address nowhere = { 0 };

	(void)state;
	encode((struct parity){ 1, 0 });
	assert_int_equal(block_checksum(columns[0]), crc32c_by_bits(columns[0], BLOCK_BYTES));
	memset(result, 0, BLOCK_BYTES);
	assert_int_not_equal(block_checksum(result), 0);
	assert_int_equal(block_verify(result, &nowhere), BLOCK_INVALID);
}

/* What parity makes of a torn row: two frames from the zone's earlier life, and one new. */
static void a_mix_of_frames_is_no_frame(void **state)
{
	const struct block_address addresses[] = { { .nonce = 1 },
						   { .nonce = 1, .position = 1 },
						   { .nonce = 2, .position = 1 } };
	const struct block_address wanted = { .nonce = 2 };

	(void)state;
	encode((struct parity){ 3, 0 });
	for (size_t i = 0; i < ARRAY_COUNT(addresses); i++)
		block_seal(columns[i], BLOCK_FOOTER, &addresses[i]);
	for (size_t i = 0; i < BLOCK_BYTES; i++)
		result[i] = columns[0][i] ^ columns[1][i] ^ columns[2][i];
	assert_int_equal(block_verify(result, &wanted), BLOCK_INVALID);
}

int main(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(any_k_columns_give_the_rest),
		cmocka_unit_test(a_mix_of_frames_is_no_frame),
		cmocka_unit_test(the_first_parity_is_xor_and_a_mirror_is_copies),
		cmocka_unit_test(checksums_are_crc32c_and_a_blank_block_is_no_frame),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}
