/*
 * Modelled drives of any size. They never fail, take as long as real ones are said to, and keep
 * only the blocks that are not zeroes. tests/tools/slow-drives.c has the same rates and seeks.
 */
#pragma once

#include "device/device.h"

#define MODEL_STREAMS 8

struct model_zone {
	uint32_t written_blocks;
	uint8_t ***pieces; /* of its blocks; each may be NULL */
};

/* A disk reads ahead and gathers writes for a few streams. Both are counts of blocks. */
struct model_stream {
	int64_t next, credit;
};

struct model_drive {
	char name[16];
	struct device_geometry geometry;
	struct model_zone *zones;
	uint32_t active_zones;
	struct model_handle *handle; /* the open one, if it still reaches the drive */

	uint64_t free_ns, finished_ns; /* when all that is booked is done; and all finishes */
	struct model_stream streams[MODEL_STREAMS]; /* the most recent first */

	uint64_t read_blocks, written_blocks, padded_blocks, seeks;
};

void model_init(struct model_drive *drive, const struct device_geometry *geometry);
void model_free(struct model_drive *drive);
struct device *model_open(struct model_drive *drive);
/* The open handle fails everything from now on. What it has been given is kept. */
void model_disconnect(struct model_drive *drive);
/* Makes a zone full of zeroes, in no time. */
void model_fill_zone(struct model_drive *drive, uint32_t zone);

/* In bytes a second. */
double model_read_rate(enum device_kind kind);
double model_write_rate(enum device_kind kind);

/* Moves the clock to the next completion or timer, and runs those that are then due. */
void model_advance(void);
