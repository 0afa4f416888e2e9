/*
 * Reading a survey's blocks ahead of the mover, so that its reads and writes overlap.
 *
 * The blocks are numbered in the survey's order, and pass through a ring that a few tasks keep
 * filled. Those that the write buffer has stay there, and the ring points at them. On disks they
 * come in *loads*: long stretches of their sources, each read in one sweep.
 */
#pragma once

#include "jobs/move/survey.h"

struct loader;

/* Consecutive blocks, which are good until they are given up or the loader stops. */
struct loaded {
	uint32_t blocks;
	const uint8_t *data;
	const uint32_t *checksums;
	const bool *failures;
};

/* It starts to read the footers of sources on disks, which the survey will need. Waits. */
struct loader *loader_new(struct store *store, struct move *move);
void loader_free(struct loader *loader);
/* The most blocks to ask for at once. */
uint32_t loader_batch_blocks(const struct loader *loader);

/* May put the items in another order, and then starts to read them. Waits. */
void loader_start(struct loader *loader, struct survey *survey);
/* Returns false if some blocks could not be read. Waits. */
bool loader_stop(struct loader *loader);

/* Gives up the blocks before `first`, and returns how many from there on it has, up to `most`.
 * Waits. */
uint32_t loader_await(struct loader *loader, uint64_t first, uint32_t most);
/* Of those, as many from `number` on as lie together. */
struct loaded loader_blocks(const struct loader *loader, uint64_t number, uint32_t most);
