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

/* From this budget on, a slot is cheaper than a finish of a label zone at each change of logs. */
#define AMPLE_BUDGET 8

enum zone_flag {
	ZONE_IN_USE = 1 << 0,
	ZONE_GRANTED = 1 << 1,
	ZONE_BLANK = 1 << 2,	  /* needs no reset before it is written */
	ZONE_HOLDS_SLOT = 1 << 3, /* counts against the device's active limit */
	ZONE_RETIRED = 1 << 4,
	ZONE_QUEUED = 1 << 5,
	ZONE_STALE_COPY = 1 << 6, /* recovery found in it a column that no checkpoint took up */
	ZONE_CHANGING = 1 << 7,	  /* a reset or finish is in flight */
	ZONE_PARKED = 1 << 8,	  /* it holds a slot, and will take no more writes */
	ZONE_DEAD = 1 << 9,	  /* the next checkpoint frees it */
	ZONE_UNORDERED = 1 << 10, /* it has no write pointer, and so needs no finish */
	ZONE_LEFT = 1 << 11,	  /* of the label zones, the one that is not being written */
};

/* Since they were last cleared. */
struct member_errors {
	uint64_t reads, writes, checksums;
};

/* Since the pool started. */
struct member_finishes {
	uint64_t zones, padded_blocks;
};

struct member {
	struct member_description description;
	struct store *store;
	uint32_t slot;
	struct device *device; /* NULL if it was not found */
	bool gone;	       /* the device vanished while open */

	uint16_t *zones;	  /* enum zone_flag */
	uint32_t *written_blocks; /* of each zone that holds a slot */
	uint32_t *queue;
	uint32_t queue_head;
	uint32_t free_zones, granted_zones, dead_zones, metadata_zones, retired_zones;
	uint32_t active_zones, parked_zones; /* the first counts the second, and no label's */
	uint32_t active_budget; /* the drive's limit, or what it has shown itself to take; 0 for
				   none */
	bool both_labels_active;
	bool finishing, slot_is_awaited; /* for the finisher */
	struct member_finishes finishes;
	uint32_t rebuilding_zone; /* taken for a column, and in no segment yet; or 0 */
	uint32_t columns;	  /* of segments, that lie on it; and zones of the read cache */

	/* Readings of the store's clock. */
	uint64_t written_at, user_written_at, flushed_at, flush_wanted_at, flush_started_at;
	struct device_io flush;
	bool flushing;
	uint32_t write_cache_losses;
	bool zones_in_doubt; /* a write-cache loss may have undone resets and finishes */

	struct member_errors errors;
	uint8_t failures_in_a_row[DEVICE_REPORT + 1]; /* by operation */
};

static inline const struct member_description *member_description(const struct member *member)
{
	return &member->description;
}

static inline enum member_state member_state(const struct member *member)
{
	return member->description.state;
}

static inline uint8_t member_group(const struct member *member)
{
	return member->description.group;
}

static inline uint32_t member_slot(const struct member *member)
{
	return member->slot;
}

static inline struct store *member_store(const struct member *member)
{
	return member->store;
}

/* NULL if it was not found. */
static inline struct device *member_device(const struct member *member)
{
	return member->device;
}

/* For messages. */
static inline const char *member_name(const struct member *member)
{
	return member->device ? member->device->path : "a missing device";
}

static inline uint32_t member_zone_count(const struct member *member)
{
	return member->description.zone_count;
}

static inline uint32_t member_free_zones(const struct member *member)
{
	return member->free_zones;
}

static inline uint32_t member_dead_zones(const struct member *member)
{
	return member->dead_zones;
}

static inline uint32_t member_metadata_zones(const struct member *member)
{
	return member->metadata_zones;
}

/* Whether the zone has any of these flags. */
static inline bool member_zone_is(const struct member *member, uint32_t zone, enum zone_flag flags)
{
	return member->zones[zone] & flags;
}

/* Before a write to the zone is issued. */
static inline void member_begin_write(struct member *member, uint32_t zone, uint32_t blocks)
{
	member->zones[zone] &= ~ZONE_BLANK;
	member->written_blocks[zone] += blocks;
}

/* What a finish of a zone that holds a slot would have to write. */
static inline uint32_t member_padding_blocks(const struct member *member, uint32_t zone)
{
	const uint32_t capacity = member->description.zone_capacity_blocks;

	return member->zones[zone] & ZONE_UNORDERED
		       ? 0
		       : capacity - min_u32(capacity, member->written_blocks[zone]);
}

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

/* It takes new data, and is of that group. */
static inline bool member_serves(const struct member *member, uint8_t group)
{
	return member_takes_data(member) && member->description.group == group;
}

/* Its data is being moved to the other members. */
static inline bool member_evacuating(const struct member *member)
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
/* Gives a member the further zones that its device now has, and queues them. Waits. */
void member_grow(struct member *member, uint32_t zone_count);

/* Gives a missing member its device again, and forgets what was known of the zones. */
void member_reattach(struct member *member, struct device *device);

/* Learns which zones are blank, active or worn out. Waits. */
int member_scan_zones(struct member *member);

/* After a write-cache loss, learns again which zones are active. Waits. */
void member_rescan_zones(struct member *member);

/* Queues a zone, unless it is in use, retired or queued. */
void member_offer_zone(struct member *member, uint32_t zone);
void member_offer_all_zones(struct member *member);
uint32_t member_queued_zone(const struct member *member, uint32_t index);
/* The first in the queue, which is then in use. */
uint32_t member_take_zone(struct member *member);
void member_grant_zone(struct member *member, uint32_t zone);

/* How many zones a checkpoint grants. */
uint32_t member_grant_limit(const struct member *member);

static inline bool member_has_ample_budget(const struct member *member)
{
	return !member->active_budget || member->active_budget >= AMPLE_BUDGET;
}

/* How many zones may be active, besides those of the labels. */
static inline uint32_t member_data_slots(const struct member *member)
{
	const uint32_t labels =
		member_has_ample_budget(member) || member->both_labels_active ? 2 : 1;

	return member->active_budget
		       ? member->active_budget - min_u32(member->active_budget, labels)
		       : UINT32_MAX;
}

/* As it may be after a crash, or once its budget has been lowered. */
static inline bool member_exceeds_budget(const struct member *member)
{
	return member_working(member) && member->active_zones > member_data_slots(member);
}

/* How many more zones may be opened. */
uint32_t member_spare_slots(const struct member *member);
/* It falls when the drive refuses to open a zone, which is then worth another try. */
uint32_t member_active_budget(const struct member *member);
uint32_t member_parked_zones(const struct member *member);
void member_hold_slot(struct member *member, uint32_t zone);
/* For a zone that the drive has shown not to be active. */
void member_release_slot(struct member *member, uint32_t zone);
/* For a zone that will take no more writes. The caller wakes the finisher. */
void member_park_zone(struct member *member, uint32_t zone);
/* Gives a parked zone's slot back, by a finish, or by a reset if the zone is free. Waits. */
int member_unpark_zone(struct member *member, uint32_t zone);
/*
 * Before one label zone is written, the other is finished, unless the drive has a slot to spare for
 * it. `renewing` says that the log is changing zones. Waits.
 */
void member_leave_label_zone(struct member *member, uint32_t zone, bool renewing);
/* Finishes that other zone, if the budget can no longer spare it a slot. Returns whether so. Waits.
 */
bool member_free_label_slot(struct member *member);
const struct member_finishes *member_finishes(const struct member *member);

/* Waits until no reset or finish of the zone is in flight. */
void member_await_zone(struct member *member, uint32_t zone);
/* These wait, try a few times, and retire a zone that turns out to be worn out. */
int member_reset_zone(struct member *member, uint32_t zone);
int member_report_zone(struct member *member, uint32_t zone, struct zone_report *report);

/*
 * Overwrites the header that a software zone may keep through a reset. Salvage takes a zone with a
 * header to be in use, and would otherwise find no room once the cache is gone. Waits.
 */
void member_erase_header(struct member *member, uint32_t zone);

/* How much of a zone may hold something: reading further is an error on some drives. Waits. */
uint32_t member_written_blocks(struct member *member, uint32_t zone);

/* Resets the zone, unless it is blank. Waits. */
int member_ready_zone(struct member *member, uint32_t zone);
/* For a zone that is found to hold a column; and one that no longer does, which is queued. */
void member_claim_zone(struct member *member, uint32_t zone);
void member_give_back_zone(struct member *member, uint32_t zone);
void member_note_stale_copy(struct member *member, uint32_t zone);
/* Between the two, checkpoints list the zone, so that recovery finds a copy that was cut short. */
void member_begin_rebuild(struct member *member, uint32_t zone);
void member_end_rebuild(struct member *member);
uint32_t member_rebuilding_zone(const struct member *member);

/* A member with columns cannot leave. Whoever is about to write or free one counts it too. */
void member_count_columns(struct member *member, int32_t change);
/* Of those, the ones that hold metadata, and the ones that the next checkpoint frees. */
void member_count_metadata(struct member *member, int32_t change);
void member_count_dead(struct member *member, uint32_t zone, int32_t change);
uint32_t member_columns(const struct member *member);
uint32_t member_granted_zones(const struct member *member);
uint32_t member_retired_zones(const struct member *member);

/* Whether the slot is taken, in whatever state: a member that is leaving is vacant first. */
bool member_exists(const struct member *member);
/* The caller tells the store once the change is to stay. */
void member_set_state(struct member *member, enum member_state state);
void member_set_group(struct member *member, uint8_t group);
/* Starts no more I/O. `device` is kept only for its name and counters. */
void member_detach(struct member *member, struct device *device);
/* For errors that say nothing of the drive as a whole, and so never fail it. */
void member_count_errors(struct member *member, struct member_errors errors);
void member_clear_errors(struct member *member);
const struct member_errors *member_errors(const struct member *member);
uint32_t member_write_cache_losses(const struct member *member);
