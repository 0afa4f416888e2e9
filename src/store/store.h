/*
 * The store: a pool's members and groups, and the handle by which the rooms above find each other.
 * It knows zones, and nothing of what is in them.
 *
 * A room cannot call those above it. It notes what it lacks and calls for *attention*; whoever
 * supplies a lack notes *progress*. Those who wait for either look again at what they wait for.
 */
#pragma once

#include "format/shape.h"
#include "store/fence.h"
#include "store/member.h"
#include "util/cache.h"

#define STORE_MOST_BATCH_BLOCKS 1280

struct store_settings {
	bool read_only;
	bool zone_append; /* is used wherever the drives allow it */
	uint64_t memory_bytes, checkpoint_bytes;
	void (*event)(struct store *store, const char *kind, const struct member *member,
		      const char *text);
};

/* What the store must ask of the segments when a member misbehaves. Neither waits. */
struct store_contents {
	/* What was written to it after that reading of the clock may be gone. */
	void (*lose_write_cache)(struct member *member, uint64_t flushed_at);
	/* Whether something that is live could not be read without it. */
	bool (*need_member)(struct member *member);
};

/* A checkpoint that has been begun. */
struct checkpoint_ticket {
	uint64_t number, replay_blocks;
};

/* There is one for each pool, so its fields go by subject and not by size. */
/* NOLINTNEXTLINE(clang-analyzer-optin.performance.Padding) */
struct store {
	struct uuid uuid;
	char name[NAME_BYTES];
	uint8_t spare_percent;
	uint8_t cache_copies;
	struct store_settings settings;
	bool serving; /* recovery is over, and the pool may be written */
	int halted;   /* once it is an error, nothing more is written */
	const char *halt_cause;
	struct fence fence; /* raised only if the host has a heartbeat */

	struct space *space;
	struct segment_set *segments;
	const struct store_contents *contents;

	struct member members[MAX_MEMBERS];
	uint32_t slots; /* no member lies beyond */
	struct group_description groups[MAX_GROUPS];
	uint32_t membership_changes;
	uint64_t zone_changes; /* counts the changes to members' counts of zones */

	uint64_t clock; /* counts completed writes, to tell which of them a flush covers */
	uint32_t write_cache_losses; /* counts failed flushes and lost members */
	struct condition flushed, zone_changed;
	struct countdown finishers;

	uint64_t replay_blocks; /* what recovery would have to go through */
	uint64_t replay_limit_blocks;
	bool checkpoint_wanted;
	uint64_t checkpoints_begun, checkpoint_durable; /* the second is the number of one */
	uint32_t repair_wanted;				/* a bit for each group */
	uint64_t uses[MAX_GROUPS];
	struct condition attention, progress;

	struct list reads; /* in flight, oldest first */
	struct condition read_ended;

	struct cache cache;    /* of metadata */
	uint32_t batch_blocks; /* the most to write or move at once */
	uint8_t *zero_block;
	uint32_t zero_checksum;
};

/* Readies a zeroed store. Waits. */
void store_init(struct store *store, const struct store_settings *settings);
void store_set_memory(struct store *store, uint64_t memory_bytes);
/* The members must have been freed. */
void store_free(struct store *store);

/* Stops all writing for good, and wakes everyone who waits for progress. */
void store_halt(struct store *store, int error, const char *cause);
/* Puts the fence around every member, and those that come later. */
void store_raise_fence(struct store *store);
/* To be called after a member or a group comes, goes or changes state. */
void store_membership_changed(struct store *store);
bool store_is_evacuating(const struct store *store);
/* How many of a group's members take new data; and how many are out of service, and awaited. */
uint32_t store_present_members(const struct store *store, uint8_t group);
uint32_t store_awaited_members(const struct store *store, uint8_t group);

void store_want_checkpoint(struct store *store);
/* The same unless one is under way, for a caller that will look again once that has ended. */
void store_suggest_checkpoint(struct store *store);
/* Waits for a checkpoint that holds everything done so far. Returns 0 or -EIO. */
int store_checkpoint(struct store *store);
void store_want_repair(struct store *store);

/* Waits for the reads that are in flight now, which may be using a column that has since moved. */
void store_await_reads(struct store *store);

/* Logs a sentence, and passes it on as an event. `member` may be NULL. */
void store_report(struct store *store, const char *kind, const struct member *member,
		  const char *format, ...) PRINTF_LIKE(4, 5);

/* For a new pool or one that is being assembled. */
void store_set_identity(struct store *store, const struct uuid *uuid, const char *name,
			uint8_t spare_percent, uint8_t cache_copies);
const struct uuid *store_uuid(const struct store *store);
const char *store_name(const struct store *store);
uint8_t store_spare_percent(const struct store *store);
/* NULL if the pool has not halted, or has only been stopped. */
const char *store_halt_cause(const struct store *store);
/* A description with no name leaves no group there. */
void store_set_group(struct store *store, uint8_t group, struct group_description description);
const struct group_description *store_group(const struct store *store, uint8_t group);
void store_make_read_only(struct store *store);
/* Recovery is over. What it left unrepaired is the jobs' first work. */
void store_start_serving(struct store *store);
/* The rooms above leave their state here, where only they can look into it. */
void store_attach_space(struct store *store, struct space *space);
void store_attach_segments(struct store *store, struct segment_set *segments,
			   const struct store_contents *contents);

void store_call_attention(struct store *store);
void store_note_progress(struct store *store);
/* These four wait. */
void store_await_attention(struct store *store);
void store_await_attention_for(struct store *store, uint64_t timeout_ns);
void store_await_progress(struct store *store);
void store_await_progress_for(struct store *store, uint64_t timeout_ns);

/* Counts what recovery would have to go through, and asks for a checkpoint at the limit. */
void store_add_replay(struct store *store, uint64_t blocks);
uint64_t store_replay_blocks(const struct store *store);
/* Whether checkpoints have fallen so far behind that users' writes must wait. */
bool store_replay_is_overdue(const struct store *store);
bool store_checkpoint_is_wanted(const struct store *store);
uint64_t store_checkpoints_begun(const struct store *store);
/* A checkpoint's three steps. The task does not wait between the first two. */
struct checkpoint_ticket store_begin_checkpoint(struct store *store);
void store_note_frozen(struct store *store);
void store_note_durable(struct store *store, struct checkpoint_ticket ticket);
bool store_repair_is_wanted(const struct store *store);
bool store_repair_is_wanted_in(const struct store *store, uint8_t group);
/* A pass of repair has begun in a group, and will see all that was wanted so far. */
void store_begin_repair(struct store *store, uint8_t group);

/* What every request needs. */

static inline struct space *store_space(const struct store *store)
{
	return store->space;
}

static inline struct segment_set *store_segments(const struct store *store)
{
	return store->segments;
}

static inline int store_halted(const struct store *store)
{
	return store->halted;
}

static inline struct fence *store_fence(struct store *store)
{
	return &store->fence;
}

static inline bool store_is_serving(const struct store *store)
{
	return store->serving;
}

static inline bool store_is_read_only(const struct store *store)
{
	return store->settings.read_only;
}

static inline bool store_uses_zone_append(const struct store *store)
{
	return store->settings.zone_append;
}

/* 0 if the journal keeps as many as each volume's parity asks. */
static inline uint8_t store_cache_copies(const struct store *store)
{
	return store->cache_copies;
}

static inline uint32_t store_slots(const struct store *store)
{
	return store->slots;
}

/* A store that is only looked at still has members that can be used. */
static inline struct member *store_member(const struct store *store, uint32_t slot)
{
	return (struct member *)&store->members[slot];
}

/* NULL for a column that never had a device. */
static inline struct member *store_column_member(const struct store *store,
						 const struct shape *shape, uint32_t column)
{
	return shape->columns[column].slot == SLOT_NONE
		       ? NULL
		       : store_member(store, shape->columns[column].slot);
}

static inline bool store_has_group(const struct store *store, uint8_t group)
{
	return store->groups[group].name[0];
}

static inline uint32_t store_membership_changes(const struct store *store)
{
	return store->membership_changes;
}

static inline uint64_t store_zone_changes(const struct store *store)
{
	return store->zone_changes;
}

/* Counts users' reads of a group and all appends to it, so that work which can wait gives way. */
static inline void store_note_use(struct store *store, uint8_t group)
{
	store->uses[group]++;
}

static inline uint64_t store_uses(const struct store *store, uint8_t group)
{
	return store->uses[group];
}

static inline uint64_t store_clock(const struct store *store)
{
	return store->clock;
}

/* If this has changed, writes that were not flushed may be gone. */
static inline uint32_t store_write_cache_losses(const struct store *store)
{
	return store->write_cache_losses;
}

static inline struct cache *store_cache(const struct store *store)
{
	return (struct cache *)&store->cache;
}

static inline uint32_t store_batch_blocks(const struct store *store)
{
	return store->batch_blocks;
}

static inline uint8_t *store_zero_block(const struct store *store)
{
	return store->zero_block;
}

static inline uint32_t store_zero_checksum(const struct store *store)
{
	return store->zero_checksum;
}

static inline struct block_address store_address(const struct store *store,
						 const struct shape *shape, uint32_t position)
{
	return (struct block_address){ store->uuid, shape ? shape->nonce : 0, position };
}

static inline void store_begin_read(struct store *store, struct list *link)
{
	list_append(&store->reads, link);
}

static inline void store_end_read(struct store *store, struct list *link)
{
	list_remove(link);
	if (!list_empty(&store->read_ended.waiters))
		condition_broadcast(&store->read_ended);
}
