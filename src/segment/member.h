/*
 * One device of a pool: its zones, and its health.
 *
 * Free zones wait in a queue. Each checkpoint grants the first few, and data goes only to granted
 * zones, so recovery finds every newer segment by reading those alone.
 */
#pragma once

#include "format/root.h"
#include "runtime/wait.h"

struct store;

enum zone_flag {
	ZONE_IN_USE = 1 << 0,
	ZONE_GRANTED = 1 << 1,
	ZONE_BLANK = 1 << 2,	  /* needs no reset before it is written */
	ZONE_HOLDS_SLOT = 1 << 3, /* counts against the device's active limit */
	ZONE_RETIRED = 1 << 4,
	ZONE_QUEUED = 1 << 5,
	ZONE_STALE_COPY = 1 << 6, /* recovery found in it a column that no checkpoint took up */
	ZONE_CHANGING = 1 << 7,	  /* a reset or finish is in flight */
};

struct member_errors {
	uint64_t reads, writes, checksums;
};

struct member {
	struct member_description description;
	struct store *store;
	struct device *device; /* NULL if it was not found */
	bool gone;	       /* the device vanished while open */

	uint8_t *zones; /* enum zone_flag */
	uint32_t *queue;
	uint32_t queue_head;
	uint32_t free_zones, granted_zones, dead_zones, metadata_zones, retired_zones;
	uint32_t active_zones;
	uint32_t rebuilding_zone; /* holds a slot outside any stream; 0 for none */
	uint32_t columns;	  /* of segments, that lie on it; and zones of the read cache */

	/* Readings of the store's clock. */
	uint64_t written_at, user_written_at, flushed_at, flush_wanted_at, flush_started_at;
	struct device_io flush;
	bool flushing;
	uint32_t lapses;
	bool zones_in_doubt; /* a lapse may have undone resets and finishes */

	uint32_t root_zone;	     /* which of the label zones has the newest root */
	uint32_t root_offset_blocks; /* where the next one goes; 0 to change zones first */

	struct member_errors errors;
	uint8_t failures_in_a_row[DEVICE_REPORT + 1]; /* by operation */
};

static inline bool member_readable(const struct member *member)
{
	return member && member->device && !member->gone;
}

static inline bool member_working(const struct member *member)
{
	return member_readable(member) && (member->description.state == MEMBER_ONLINE ||
					   member->description.state == MEMBER_LEAVING ||
					   member->description.state == MEMBER_JOINING);
}

static inline bool member_takes_data(const struct member *member)
{
	return member_readable(member) && member->description.state == MEMBER_ONLINE;
}

/* Its data is being moved to the other members. */
static inline bool member_departing(const struct member *member)
{
	return member->description.state == MEMBER_LEAVING ||
	       member->description.state == MEMBER_ABANDONED;
}

/* It is out of service, and nothing has been decided: it may return, or be replaced. */
static inline bool member_awaited(const struct member *member)
{
	return member->description.state == MEMBER_MISSING ||
	       member->description.state == MEMBER_FAILED;
}

/* Fills a vacant slot. No zone is free yet. `device` may be NULL. Waits. */
void member_init(struct store *store, uint32_t slot, const struct member_description *description,
		 struct device *device);
void member_free(struct member *member);

/* Gives a missing member its device again, and forgets what was known of the zones. */
void member_reattach(struct member *member, struct device *device, uint32_t root_zone);

uint32_t member_slot(const struct member *member);

/* For messages. */
const char *member_name(const struct member *member);

/* Learns which zones are blank, active or worn out. Waits. */
int member_survey_zones(struct member *member);

/* After a lapse, learns again which zones are active. Waits. */
void member_resurvey_zones(struct member *member);

/* Queues a zone, unless it is in use, retired or queued. */
void member_offer_zone(struct member *member, uint32_t zone);
void member_offer_all_zones(struct member *member);
uint32_t member_queued_zone(const struct member *member, uint32_t index);
uint32_t member_take_zone(struct member *member);
void member_grant_zone(struct member *member, uint32_t zone);

/* How many zones a checkpoint grants. */
uint32_t member_grant_limit(const struct member *member);

/* How many more zones may be opened, besides the one that takes roots. */
uint32_t member_spare_slots(const struct member *member);
void member_hold_slot(struct member *member, uint32_t zone);

/* These wait, try a few times, and retire a zone that turns out to be worn out. */
int member_reset_zone(struct member *member, uint32_t zone);
int member_finish_zone(struct member *member, uint32_t zone);
int member_report_zone(struct member *member, uint32_t zone, struct zone_report *report);

/*
 * Overwrites the header that a software zone may keep through a reset. Salvage takes a zone with a
 * header to be in use, and would otherwise find no room once the cache is gone. Waits.
 */
void member_erase_header(struct member *member, uint32_t zone);

/* How much of a zone may hold something: reading further is an error on some drives. Waits. */
uint32_t member_written_blocks(struct member *member, uint32_t zone);

/* For a member on which no stream is writing. Waits. */
void member_finish_active_zones(struct member *member);
