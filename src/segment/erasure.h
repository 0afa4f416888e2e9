/*
 * Reed-Solomon over GF(2^8), by ISA-L. The matrix is Cauchy, scaled so that its first row and first
 * column are all ones: one parity is plain XOR, and with K = 1 every parity is a copy.
 */
#pragma once

#include "format/limits.h"

/* Computes some blocks of a row from K others. */
struct erasure {
	uint32_t inputs, outputs;
	bool plain_xor;
	uint8_t tables[32 * MAX_WIDTH * MAX_PARITY];
};

/* From the data columns to the parity columns. */
void erasure_prepare_encode(struct erasure *erasure, struct parity parity);

/* From the K columns in `sources`, a bit for each, to the one column `wanted`. */
void erasure_prepare_decode(struct erasure *erasure, struct parity parity, uint32_t sources,
			    uint32_t wanted);

/* `blocks` points to the inputs in column order, and then to the outputs. */
void erasure_run(const struct erasure *erasure, uint8_t **blocks);
