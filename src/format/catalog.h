/*
 * Volumes and layers. The manifest holds the catalog that counts. For salvage, each volume is also
 * described by a note: an ordinary data block of NOTES_LAYER, whose address is the volume's layer.
 */
#pragma once

#include "format/block.h"
#include "format/location.h"

#define NOTES_LAYER 0

struct volume_description {
	struct uuid uuid;
	char name[NAME_BYTES];
	uint64_t size_bytes;
	uint32_t sector_bytes;
	uint32_t layer;
	uint8_t group;
	struct parity parity;
	uint32_t affinity;
	char affinity_name[NAME_BYTES];
};

struct map_description {
	location_t root; /* a hole if the map is empty */
	uint8_t root_level;
	uint64_t pages;
	uint64_t extents;
	uint64_t blocks_by_group[MAX_GROUPS];
};

/* A layer that no volume uses is being erased. */
struct layer_description {
	uint32_t id;
	uint8_t group;
	struct parity parity;
	uint32_t affinity;
	bool converting; /* some of its blocks may be placed otherwise */
	struct map_description map;
};

void volume_full_name(const struct volume_description *volume, char name[FULL_NAME_BYTES]);

void volume_description_code(struct codec *codec, struct volume_description *volume);
void layer_description_code(struct codec *codec, struct layer_description *layer);

void note_encode(const struct volume_description *volume, void *block);
int note_decode(struct volume_description *volume, const void *block);
