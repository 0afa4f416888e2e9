/*
 * How near each group is to running out of free zones, and the writers who wait when it has. The
 * jobs read this to know what is urgent. floors.h has the picture.
 */
#pragma once

#include "space/floors.h"

struct member;
struct store;

/* Zones that only await a checkpoint count as free here. */
enum pressure {
	PRESSURE_NONE,
	PRESSURE_NEAR,	/* within twice the margin: cleaning will soon be needed */
	PRESSURE_SHORT, /* within the margin */
	PRESSURE_FULL,	/* at users' floor */
};

enum pressure pressure_of(const struct store *store, uint8_t group);
/* Whether two thirds of the margin are gone. */
bool pressure_is_severe(const struct store *store, uint8_t group);
/* On each of enough members for the group's widest stripe. */
uint32_t pressure_free_zones(const struct store *store, uint8_t group);
uint32_t pressure_margin_zones(const struct store *store, uint8_t group);
/* The floor and the margin together: a member with no more is short of zones. */
uint32_t pressure_short_zones(const struct store *store, uint8_t group);
/* Whether the group could not give a purpose a segment before the next checkpoint. */
bool pressure_bars(const struct store *store, uint8_t group, enum purpose purpose);
bool pressure_bars_member(const struct member *member, enum purpose purpose);
/* Whether a checkpoint would give it more free zones; and whether it is time for that. */
bool pressure_checkpoint_helps(const struct store *store, uint8_t group);
bool pressure_checkpoint_due(const struct store *store, uint8_t group);

/* How many segments' worth a round of cleaning may write before its sources come free. */
uint32_t pressure_round_segments(const struct store *store, uint8_t group);
/* Tells a group how full a segment was that it cleaned, which sets the width of its margin. */
void pressure_note_cleaning(struct store *store, uint8_t group, uint32_t live_percent);

/*
 * Writers are slowed only while the jobs are making room, and so have use for the time: in a group,
 * or in its part of the cache. They are held to the rate at which that has lately gone.
 */
void pressure_note_relief(struct store *store, uint8_t group, bool under_way);
void pressure_note_cache_relief(struct store *store, uint8_t group, bool under_way);
bool pressure_cache_is_being_relieved(const struct store *store);
/* A group's part of the cache, as a share of the largest part. */
void pressure_note_cache_share(struct store *store, uint8_t group, uint32_t percent);
void pressure_note_work(struct store *store, uint8_t group, uint64_t took_ns);
void pressure_note_freed(struct store *store, const struct shape *shape, uint64_t device_blocks);
void pressure_note_write(struct store *store, const struct placement *placement,
			 uint32_t device_blocks);
/* How long the next write there should wait. */
uint64_t pressure_pause_ns(const struct store *store, const struct placement *placement);

/* For a writer that was refused a zone. Returns 0 to try again, or -ENOSPC. Waits. */
int pressure_wait(struct store *store, uint8_t group);
bool pressure_has_waiters(const struct store *store, uint8_t group);
/* Whether any writer has begun to wait since the last call. */
bool pressure_take_new_waiters(struct store *store, uint8_t group);
/* Fails those who wait, once nothing is left that could free a zone. */
void pressure_refuse_waiters(struct store *store, uint8_t group);
