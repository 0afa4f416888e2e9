/* What the files of segment/ share: all of a pool's segments. store_segments() gives it. */
#pragma once

#include "format/location.h"
#include "segment/read/read_cache.h"
#include "segment/read/window.h"
#include "segment/write/linger.h"
#include "segment/write/write_buffer.h"
#include "store/store.h"

/* Where the last checkpoint put a page of the table, and whether the next must write it. */
struct table_page {
	location_t location;
	bool dirty;
};

struct segment_table {
	struct segment **segments; /* by id */
	struct table_page *pages;
	uint32_t capacity; /* a whole number of pages */
	uint32_t lowest_free;
};

struct group_segments {
	uint64_t live_blocks;
	uint32_t open_segments;
	struct turn slot_turn; /* of the streams that wait to open one */
	struct list admitted;  /* the classes that budget.h lets write there */
	uint64_t refusals;
};

struct segment_set {
	struct segment_table table;
	struct list classes;
	struct list open_streams; /* least recently used first */
	struct list dead;	  /* the reclaimable and the condemned */
	uint32_t open_segments, dead_segments;
	struct group_segments groups[MAX_GROUPS];

	uint64_t next_serial, next_sequence;
	uint64_t checkpointed_serial; /* segments before this are in a durable checkpoint */
	uint64_t generation; /* counts the times that a remembered location may have gone stale */

	struct list suspects;
	bool relocating; /* suspect writes have been copied, and await a checkpoint */
	uint32_t failed_relocations;
	uint32_t last_failed_relocation[MAX_PARITY + 1]; /* that count, by the M of the segment */

	struct write_buffer write_buffer;
	struct lingering linger;
	struct read_cache read_cache;
	struct window_memory window_memory;
	struct checksum_page **checksum_buckets;
	uint32_t checksum_bucket_count;
	struct list workspaces;
};
