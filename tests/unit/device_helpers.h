/* What the tests of images and of the device contract share. */
#pragma once

#include <limits.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "device/open.h"
#include "in_loop.h"
#include "runtime/platform.h"
#include "runtime/wait.h"

/* Images in the first are copied by the owner thread; in the second they take the ring. */
#define MEMORY_FOLDER "/dev/shm"
#define DISK_FOLDER "/var/tmp"

static inline struct device *open_device(const char *path, enum device_access access)
{
	struct device *device;
	struct error error;

	if (device_open(path, access, &device, &error))
		fail_msg("%s", error.text);
	return device;
}

static inline void count_down(struct device_io *io)
{
	countdown_done(io->context);
}

/* Contents that tell every block of a device from every other. */
static inline void fill_block(void *block, uint32_t zone, uint32_t offset_blocks)
{
	uint64_t *const words = block;

	for (size_t i = 0; i < BLOCK_BYTES / sizeof(*words); i++)
		words[i] = (uint64_t)(zone + 1) << 40 | (uint64_t)offset_blocks << 10 | i;
}

static inline int write_pattern(struct device *device, uint32_t zone, uint32_t offset_blocks,
				uint32_t blocks)
{
	char *const buffer = platform_allocate_blocks(blocks);
	int result;

	for (uint32_t i = 0; i < blocks; i++)
		fill_block(buffer + i * BLOCK_BYTES, zone, offset_blocks + i);
	result = device_transfer(device, DEVICE_WRITE, zone, offset_blocks, blocks, buffer);
	platform_free(buffer);
	return result;
}

/* How many of a zone's first `blocks` hold the pattern, up to the first that does not. */
static inline uint32_t count_pattern(struct device *device, uint32_t zone, uint32_t blocks)
{
	char *const buffer = platform_allocate_blocks(blocks);
	uint64_t expected[BLOCK_BYTES / sizeof(uint64_t)];
	uint32_t good = 0;

	memset(buffer, 0xff, blocks * BLOCK_BYTES);
	assert_int_equal(device_transfer(device, DEVICE_READ, zone, 0, blocks, buffer), 0);
	for (; good < blocks; good++) {
		fill_block(expected, zone, good);
		if (memcmp(buffer + good * BLOCK_BYTES, expected, BLOCK_BYTES) != 0)
			break;
	}
	platform_free(buffer);
	return good;
}

static inline struct zone_report report_zone(struct device *device, uint32_t zone)
{
	struct zone_report report = { 0 };
	struct device_io io = {
		.operation = DEVICE_REPORT, .zone = zone, .count = 1, .reports = &report
	};

	assert_int_equal(device_run(device, &io), 0);
	return report;
}
