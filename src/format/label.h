/* The first block of zones 0 and 1: whose device this is, and what it takes to read the pool. */
#pragma once

#include "device/device.h"
#include "format/block.h"
#include "format/feature.h"
#include "util/machine.h"

#define LABEL_ZONES 2

enum owner_state {
	OWNER_UNKNOWN,
	OWNER_BEATING,	/* it runs the pool, and writes beats to show that it lives */
	OWNER_SILENT,	/* it runs the pool, and writes none */
	OWNER_LOCKING,	/* it runs the pool, and needs none: every member is a file that it has
			   locked */
	OWNER_RELEASED, /* it has stopped the pool */
	OWNER_BIDDING,	/* it is about to start the pool, and any other host must stop writing */
};

/* Who wrote a label. */
struct owner {
	enum owner_state state;
	uint64_t run; /* random for each start, and 0 only for an unknown owner */
	struct machine machine;
};

static inline bool owner_holds_pool(const struct owner *owner)
{
	return owner->state >= OWNER_BEATING && owner->state <= OWNER_LOCKING;
}

struct label {
	char pool_name[NAME_BYTES];
	struct uuid device;
	uint8_t slot;
	enum device_kind kind;
	uint32_t zone_size_blocks;
	uint32_t write_unit_blocks;
	uint64_t generation; /* of the newest root when it was written */
	struct feature_list features;
	struct owner owner;
};

/* Here and throughout format/: encoding fills the payload, and decoding trusts nothing in it. */
void label_encode(const struct label *label, void *block);
int label_decode(struct label *label, const void *block);

/* Adds to an encoded label what makes mkfs and pvcreate stop, if its features leave room. */
void label_protect(const struct label *label, void *block);

const char *owner_state_name(enum owner_state state);

/* A beat is only a number, which rises for as long as its owner runs. */
void beat_encode(uint64_t number, void *block);
uint64_t beat_number(const void *block);
