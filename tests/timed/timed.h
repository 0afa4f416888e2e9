/*
 * shale-timed: the engine on simulated drives that never fail, and that take as long as real ones
 * are said to. The processor takes no time at all, so every figure is a model's.
 */
#pragma once

#include "../sim/rig.h"

/* Random writes, a fixed number of them in flight. */
struct timed_load {
	uint32_t depth;
	uint32_t blocks[4]; /* each write draws its size from these */
	uint64_t total_blocks;
	bool sequential;
};

/* Timings for `struct drive`. */
uint64_t timed_zn540(struct drive *drive, const struct device_io *io);
uint64_t timed_stalling(struct drive *drive, const struct device_io *io);

/* Fills the rig with four idle drives of 64 zones, for a 3+1 pool with no cache. */
void timed_build(enum device_kind kind, uint32_t zone_blocks);

/* Adds a cache device to the rig, before the pool is created. */
struct drive *timed_add_cache(void);

/* Creates the pool and a volume, and later takes them and the drives away. These wait. */
struct volume *timed_create(uint64_t volume_blocks);
void timed_end(void);

/* Each block gets contents that follow from its address. These wait. */
void timed_write(struct volume *volume, const struct timed_load *load);
void timed_verify(struct volume *volume, uint64_t blocks);
void timed_run_job(enum pool_job job);

/* In MiB a second, from `start_ns` until now. */
double timed_rate(uint64_t blocks, uint64_t start_ns);

/* The commands. */
void timed_append(void);
void timed_rebuild(void);
void timed_shingled(void);
void timed_caches(void);
