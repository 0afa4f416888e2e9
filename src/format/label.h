/* The first block of zones 0 and 1: whose device this is, and what it takes to read the pool. */
#pragma once

#include "device/device.h"
#include "format/block.h"
#include "format/feature.h"

#define LABEL_ZONES 2

struct label {
	char pool_name[NAME_BYTES];
	struct uuid device;
	uint8_t slot;
	enum device_kind kind;
	uint32_t zone_size_blocks;
	uint32_t write_unit_blocks;
	uint64_t generation; /* of the newest root when it was written */
	struct feature_list features;
};

/* Here and throughout format/: encoding fills the payload, and decoding trusts nothing in it. */
void label_encode(const struct label *label, void *block);
int label_decode(struct label *label, const void *block);
