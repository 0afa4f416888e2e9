/*
 * The rules of a zoned drive, kept for an image, with the kernel's error codes.
 *
 * A zone's whole state is one word in a shared mapping of the file. It changes by a single store,
 * after the data is written and before the write is answered, so it outlives the process at any
 * instant, and the file's next flush covers it.
 */
#pragma once

#include "device/image_header.h"

struct image_zones {
	volatile uint64_t *table;
	bool *writing; /* for each zone, whether a write is in flight */
	uint32_t first_sequential, zone_count;
	uint32_t capacity_blocks;
	uint32_t active, max_active;
	int limit_error;
	uint32_t damaged; /* entries that made no sense at opening; their zones count as full */
};

/* `table` is not touched if the layout has software zones. Returns 0 or -ENOMEM. */
int image_zones_init(struct image_zones *zones, const struct image_layout *layout, void *table);
void image_zones_exit(struct image_zones *zones);

/* Gives an append the zone's pointer as its offset. Returns false while a write is moving that. */
bool image_zones_place_append(const struct image_zones *zones, struct device_io *io);

/* A write that may begin must be ended. */
int image_zones_begin_write(struct image_zones *zones, const struct device_io *io);
void image_zones_end_write(struct image_zones *zones, const struct device_io *io, bool written);

/* Blanks whatever a read found beyond the data written since the zone's reset. */
void image_zones_end_read(const struct image_zones *zones, struct device_io *io);

/* Carries out a reset, a finish or a report. */
int image_zones_command(struct image_zones *zones, const struct device_io *io);
