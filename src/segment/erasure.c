#include "segment/erasure.h"

#include <isa-l/erasure_code.h>
#include <string.h>

static uint8_t cauchy(uint32_t parity_row, uint32_t column)
{
	return gf_inv((uint8_t)((128 + parity_row) ^ column));
}

/* How much of each data column goes into `column`. */
static void generator_row(uint8_t *row, uint32_t data, uint32_t column)
{
	for (uint32_t i = 0; i < data; i++) {
		if (column < data) {
			row[i] = i == column;
			continue;
		}

		const uint8_t over = gf_mul(cauchy(column - data, i), cauchy(0, 0));
		const uint8_t under = gf_mul(cauchy(column - data, 0), cauchy(0, i));

		row[i] = gf_mul(over, gf_inv(under));
	}
}

static void prepare(struct erasure *erasure, uint32_t inputs, uint32_t outputs, uint8_t *matrix)
{
	erasure->inputs = inputs;
	erasure->outputs = outputs;
	erasure->plain_xor = outputs == 1 && inputs > 1;
	for (uint32_t i = 0; i < inputs && erasure->plain_xor; i++)
		erasure->plain_xor = matrix[i] == 1;
	if (!erasure->plain_xor && outputs)
		ec_init_tables((int)inputs, (int)outputs, matrix, erasure->tables);
}

void erasure_prepare_encode(struct erasure *erasure, struct parity parity)
{
	uint8_t matrix[MAX_PARITY * MAX_WIDTH];

	for (size_t row = 0; row < parity.redundancy; row++)
		generator_row(&matrix[row * parity.data], parity.data, parity.data + (uint32_t)row);
	prepare(erasure, parity.data, parity.redundancy, matrix);
}

void erasure_prepare_decode(struct erasure *erasure, struct parity parity, uint32_t sources,
			    uint32_t wanted)
{
	const size_t data = parity.data;
	uint8_t known[MAX_WIDTH * MAX_WIDTH], inverse[MAX_WIDTH * MAX_WIDTH];
	uint8_t target[MAX_WIDTH], recipe[MAX_WIDTH] = { 0 };
	size_t rows = 0;

	for (uint32_t column = 0; column < parity_width(parity); column++)
		if (sources >> column & 1)
			generator_row(&known[data * rows++], parity.data, column);
	ASSERT(rows == data && gf_invert_matrix(known, inverse, (int)data) == 0);
	generator_row(target, parity.data, wanted);
	for (size_t i = 0; i < data; i++)
		for (size_t j = 0; j < data; j++)
			recipe[i] ^= gf_mul(target[j], inverse[j * data + i]);
	prepare(erasure, parity.data, 1, recipe);
}

/*
 * ISA-L's own stores past the processor's cache. That takes three times as long for one block, and
 * whoever uses the result next must fetch it from memory.
 */
static __attribute__((no_sanitize("address", "undefined"))) void xor_blocks(uint8_t *const *blocks,
									    uint32_t inputs)
{
	typedef uint8_t lane_t __attribute__((vector_size(16), may_alias));
	lane_t *const output = (lane_t *)(void *)blocks[inputs];

	for (size_t at = 0; at < BLOCK_BYTES / sizeof(lane_t); at += 4) {
		lane_t a = { 0 }, b = { 0 }, c = { 0 }, d = { 0 };

		for (uint32_t i = 0; i < inputs; i++) {
			const lane_t *const input = (const lane_t *)(const void *)blocks[i] + at;

			a ^= input[0];
			b ^= input[1];
			c ^= input[2];
			d ^= input[3];
		}
		output[at] = a;
		output[at + 1] = b;
		output[at + 2] = c;
		output[at + 3] = d;
	}
}

void erasure_run(const struct erasure *erasure, uint8_t **blocks)
{
	if (erasure->plain_xor)
		xor_blocks(blocks, erasure->inputs);
	else if (erasure->outputs)
		ec_encode_data(BLOCK_BYTES, (int)erasure->inputs, (int)erasure->outputs,
			       (uint8_t *)erasure->tables, blocks, blocks + erasure->inputs);
}
