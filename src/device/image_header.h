/* The first block of an image file, which says what the rest is. docs/drives.md has the format. */
#pragma once

#include <string.h>

#include "device/device.h"
#include "util/error.h"

#define IMAGE_MAGIC "SHALEIMG"
#define IMAGE_MAGIC_BYTES 8
#define IMAGE_TABLE_OFFSET_BYTES BLOCK_BYTES

#define IMAGE_MIN_ZONE_BYTES (64 * KIB)
#define IMAGE_MAX_ZONE_BYTES (64 * GIB)
#define IMAGE_MAX_ZONES (UINT32_C(1) << 24)

struct image_layout {
	struct device_geometry geometry;
	uint32_t conventional_zones; /* at the front of an SMR image */
};

/* The header and the zone table. */
uint64_t image_metadata_bytes(const struct image_layout *layout);

/* Where zone 0 starts, and where the file ends. */
uint64_t image_data_offset_bytes(const struct image_layout *layout);
uint64_t image_file_bytes(const struct image_layout *layout);

static inline bool image_header_has_magic(const void *block)
{
	return memcmp(block, IMAGE_MAGIC, IMAGE_MAGIC_BYTES) == 0;
}

void image_header_encode(const struct image_layout *layout, void *block);

/* Returns -EMEDIUMTYPE for what is no image at all. `path` is for the message. */
int image_header_decode(const void *block, const char *path, struct image_layout *layout,
			struct error *error);
