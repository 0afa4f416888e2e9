/* The first block of zones 0 and 1: whose device this is, and what it takes to read the pool. */
#pragma once

#include "device/device.h"
#include "format/block.h"

#define LABEL_ZONES 2
#define MAX_FEATURES 32
#define FEATURE_NAME_BYTES 31

/* What a build that does not know a feature may do with the pool. */
enum feature_class {
	FEATURE_COMPATIBLE,
	FEATURE_READ_ONLY_COMPATIBLE,
	FEATURE_INCOMPATIBLE,
};

/* Features are stored by name, so that an older build can say which one it lacks. */
struct feature {
	enum feature_class class;
	char name[FEATURE_NAME_BYTES];
};

struct label {
	char pool_name[NAME_BYTES];
	struct uuid device;
	uint8_t slot;
	enum device_kind kind;
	uint32_t zone_size_blocks;
	uint32_t write_unit_blocks;
	uint64_t generation; /* of the newest root when it was written */
	uint32_t feature_count;
	struct feature features[MAX_FEATURES];
};

/* Here and throughout format/: encoding fills the payload, and decoding trusts nothing in it. */
void label_encode(const struct label *label, void *block);
int label_decode(struct label *label, const void *block);
