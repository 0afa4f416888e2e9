/*
 * What a group can hold, what a volume's bytes cost there, and the parity that it can give them.
 * These are pure functions, and there is one formula:
 *
 *     capacity = segments * width * payload of a zone * (100 - spare percent) / 100
 *
 * `segments` is how many can be made of the zones that are not kept for other uses, and a zone's
 * payload leaves out its header, summaries, footer and padding. Capacity and costs are in device
 * bytes, which count parity. docs/design.md works through an example.
 */
#pragma once

#include "space/floors.h"

struct capacity_member {
	struct member_description description;
	uint32_t retired_zones;
	bool absent; /* missing or failed, and not given up */
};

/* All that a group's capacity depends on. Members that are being evacuated are left out. */
struct capacity_terms {
	uint8_t group;
	struct parity parity; /* the group's own */
	uint32_t widest;      /* of the stripes that it and its volumes ask for */
	uint32_t spare_percent;
	uint32_t batch_blocks; /* the longest write, which takes one summary */
	/* What the cache has too few devices for takes room in the group. */
	uint32_t caches, journal_copies, metadata_copies;
	uint32_t member_count;
	struct capacity_member members[MAX_MEMBERS];
};

/* For the cache, and for a group with too few members left, only the counts of zones are set. */
struct capacity {
	uint64_t bytes;		/* that may be promised to volumes */
	uint64_t zone_bytes;	/* the payload of the smallest zone */
	uint64_t segment_bytes; /* and of a segment's zones together */
	uint64_t column_bytes;	/* of one column, if every stripe takes all the members present */
	uint32_t present_members, lasting_members; /* the second counts the absent too */
	uint32_t own_width;   /* of the group's stripes, on the lasting members */
	uint32_t floor_zones; /* users', on the member where it is highest */
	struct margin_bounds margin;
	uint32_t spare_segments;
	/* What the spare share takes care of. Anything more is charged like data. */
	uint32_t free_classes, free_metadata_zones;
	uint64_t free_zeroing_bytes;
};

/* What a group's capacity is spent on. */
struct commitments {
	uint64_t stored_bytes, reserved_bytes; /* of volumes, in device bytes */
	uint32_t classes;	/* with data; each may leave a segment nearly empty */
	uint32_t empty_classes; /* with none, and with a volume that could write some */
	uint32_t metadata_zones;
	uint64_t zeroing_bytes; /* that cannot be reused, for the entries of zeroes in them */
};

struct capacity capacity_measure(const struct capacity_terms *terms);
/* The device bytes that count against the capacity; and of those, metadata's and zeroings'. */
uint64_t capacity_taken_bytes(const struct capacity *capacity, const struct commitments *made);
uint64_t capacity_overflow_bytes(const struct capacity *capacity, const struct commitments *made);

/* The most segments, each on `width` different members, that these counts of zones make. */
uint64_t capacity_segments(const uint32_t *zones, uint32_t count, uint32_t width);
/* The users' bytes that so many columns are sure to hold, once cleaning has packed them. */
uint64_t capacity_payload_bytes(uint32_t rows, uint32_t chunk_rows, uint32_t data_columns,
				uint32_t batch_blocks);
/* The rows of a member's zone that a stripe takes. */
uint32_t capacity_chunk_rows(const struct member_description *member, struct parity parity,
			     bool has_cache);

/* A price is the device bytes that one block costs: now, and once absent members are back. */
uint32_t capacity_price(const struct capacity *capacity, struct parity asked);
/* Whether every parity has one price in both. */
bool capacity_prices_alike(const struct capacity *a, const struct capacity *b);
uint32_t capacity_lasting_price(const struct capacity *capacity, struct parity asked);

static inline uint64_t capacity_cost_bytes(uint64_t user_bytes, uint32_t price)
{
	return user_bytes / BLOCK_BYTES * price + user_bytes % BLOCK_BYTES * price / BLOCK_BYTES;
}

/* The users' bytes, in whole blocks, that so many device bytes pay for. */
static inline uint64_t capacity_user_bytes(uint64_t device_bytes, uint32_t price)
{
	return device_bytes / price * BLOCK_BYTES;
}

/* The parity that keeps as much redundancy as so many members allow. */
struct parity capacity_narrow(struct parity asked, uint32_t members);
/*
 * The parity of a new segment, where `members` can take a column and the group holds `live_bytes`.
 * `fits` says whether the group could hold its data on the members that are to stay.
 */
struct parity capacity_parity(const struct capacity *capacity, struct parity asked,
			      uint32_t members, uint64_t live_bytes, bool fits);
