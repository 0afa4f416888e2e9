/*
 * Single copies, on the cache devices, of blocks that are read often.
 *
 * A copy is known by its source's segment and position, whose contents never change, so no write
 * has to find it. It is checked against the source's checksum, and if that fails the source is
 * read. The copies form a log in zones that no checkpoint knows of, and are forgotten at a stop.
 */
#pragma once

#include "format/shape.h"
#include "segment/read/heat.h"

/* Longer reads do well enough from the capacity drives. */
#define READ_CACHE_MOST_BLOCKS 32

struct segment;
struct store;

struct read_cache {
	struct heat heat;
	uint32_t clock;			  /* counts the blocks that were offered */
	uint32_t membership_changes;	  /* the store's, when the rest was measured */
	uint32_t zone_blocks, most_zones; /* no zones if there is no cache */

	/*
	 * Blocks of the log are numbered for ever, and so are its zones. NULL until something is
	 * hot.
	 */
	struct read_cache_slot *index;
	uint32_t bucket_count;
	struct column *zones; /* a ring */
	uint64_t first_zone, end_zone;
	uint64_t written, end; /* the blocks between these wait in memory */
	uint8_t *waiting;
	uint32_t most_waiting;

	uint64_t hit_blocks;
};

/* Starts bringing what is known of a block into the processor's cache. */
void read_cache_prefetch(const struct store *store, const struct segment *segment,
			 uint32_t position);
bool read_cache_has(const struct store *store, const struct segment *segment, uint32_t position,
		    uint32_t blocks);

/* Returns false unless it had all the blocks. The caller keeps the segment pinned. Waits. */
bool read_cache_get(struct store *store, struct segment *segment, uint32_t position,
		    uint32_t blocks, uint8_t *buffer);

/*
 * Notes blocks that users have read from the segment with that serial, and keeps them if they are
 * hot.
 */
void read_cache_offer(struct store *store, uint64_t serial, uint32_t position, uint32_t blocks,
		      const uint8_t *data);

/* These two are for the jobs, wait, and return whether they did anything. */

/* Writes the copies that wait, or starts afresh if the members have changed. */
bool read_cache_tend(struct store *store);

/* Gives up the oldest zone. */
bool read_cache_shrink(struct store *store);

/* Frees the memory alone. */
void read_cache_free(struct store *store);

/* Whether there is a cache to keep copies on, and how many blocks it has served. */
bool read_cache_exists(const struct store *store);
uint64_t read_cache_hit_blocks(const struct store *store);
