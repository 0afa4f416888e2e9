#include "store/store.h"

#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#include "runtime/platform.h"
#include "util/log.h"

/* The other half is for checkpoints, the write buffer, tables and buffers. */
void store_set_memory(struct store *store, uint64_t memory_bytes)
{
	store->cache.limit_bytes = memory_bytes / 2;
	cache_trim(&store->cache);
}

void store_init(struct store *store, const struct store_settings *settings)
{
	const uint64_t memory_bytes = settings->memory_bytes;

	store->settings = *settings;
	list_init(&store->reads);
	condition_init(&store->read_ended);
	condition_init(&store->flushed);
	condition_init(&store->zone_changed);
	condition_init(&store->attention);
	condition_init(&store->progress);
	cache_init(&store->cache, 0);
	store_set_memory(store, memory_bytes);
	store->replay_limit_blocks = settings->checkpoint_bytes / BLOCK_BYTES;
	store->batch_blocks =
		(uint32_t)clamp_u64(memory_bytes / 32 / BLOCK_BYTES, 32, STORE_MOST_BATCH_BLOCKS);
	store->zero_block = wait_allocate_blocks(1);
	memset(store->zero_block, 0, BLOCK_BYTES);
	store->zero_checksum = block_checksum(store->zero_block);
}

void store_free(struct store *store)
{
	platform_free(store->zero_block);
}

void store_halt(struct store *store, int error, const char *cause)
{
	if (store->halted)
		return;
	store->halted = error;
	store->halt_cause = cause;
	if (cause)
		store_report(store, "pool-read-only", NULL, "writing has stopped: %s", cause);
	condition_broadcast(&store->attention);
	condition_broadcast(&store->progress);
}

void store_raise_fence(struct store *store)
{
	fence_raise(&store->fence);
	for (uint32_t slot = 0; slot < store->slots; slot++)
		fence_enclose(&store->fence, store->members[slot].device);
}

void store_membership_changed(struct store *store)
{
	store->membership_changes++;
	store_want_checkpoint(store);
	store_want_repair(store);
	condition_broadcast(&store->progress);
}

void store_want_checkpoint(struct store *store)
{
	if (store->checkpoint_wanted)
		return;
	store->checkpoint_wanted = true;
	condition_broadcast(&store->attention);
}

void store_suggest_checkpoint(struct store *store)
{
	if (store->checkpoint_durable == store->checkpoints_begun)
		store_want_checkpoint(store);
}

int store_checkpoint(struct store *store)
{
	const uint64_t begun = store->checkpoints_begun;

	store_want_checkpoint(store);
	while (store->checkpoint_durable <= begun && !store->halted)
		condition_wait(&store->progress);
	return store->checkpoint_durable > begun ? 0 : -EIO;
}

void store_want_repair(struct store *store)
{
	store->repair_wanted = UINT32_MAX;
	condition_broadcast(&store->attention);
}

bool store_is_evacuating(const struct store *store)
{
	for (uint32_t slot = 0; slot < store->slots; slot++)
		if (member_evacuating(&store->members[slot]))
			return true;
	return false;
}

uint32_t store_present_members(const struct store *store, uint8_t group)
{
	uint32_t count = 0;

	for (uint32_t slot = 0; slot < store->slots; slot++)
		count += member_serves(&store->members[slot], group);
	return count;
}

uint32_t store_awaited_members(const struct store *store, uint8_t group)
{
	uint32_t count = 0;

	for (uint32_t slot = 0; slot < store->slots; slot++)
		count += store->members[slot].description.group == group &&
			 member_awaited(&store->members[slot]);
	return count;
}

void store_await_reads(struct store *store)
{
	struct list marker;

	list_append(&store->reads, &marker);
	while (store->reads.next != &marker)
		condition_wait(&store->read_ended);
	store_end_read(store, &marker);
}

static bool is_routine(const char *kind)
{
	static const char *const endings[] = { "-added", "-returned", "-removed", "-started",
					       "-finished" };

	for (size_t i = 0; i < ARRAY_COUNT(endings); i++)
		if (strstr(kind, endings[i]))
			return true;
	return false;
}

void store_report(struct store *store, const char *kind, const struct member *member,
		  const char *format, ...)
{
	char text[512];
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(text, sizeof(text), format, arguments);
	va_end(arguments);
	log_message(is_routine(kind) ? LOG_LEVEL_INFO : LOG_LEVEL_WARNING, "pool %s: %s",
		    store->name, text);
	if (store->settings.event)
		store->settings.event(store, kind, member, text);
}

void store_set_identity(struct store *store, const struct uuid *uuid, const char *name,
			uint8_t spare_percent, uint8_t cache_copies)
{
	store->uuid = *uuid;
	snprintf(store->name, NAME_BYTES, "%s", name);
	store->spare_percent = spare_percent;
	store->cache_copies = cache_copies;
	store->membership_changes++;
}

const struct uuid *store_uuid(const struct store *store)
{
	return &store->uuid;
}

const char *store_name(const struct store *store)
{
	return store->name;
}

uint8_t store_spare_percent(const struct store *store)
{
	return store->spare_percent;
}

const char *store_halt_cause(const struct store *store)
{
	return store->halt_cause;
}

void store_set_group(struct store *store, uint8_t group, struct group_description description)
{
	store->groups[group] = description;
}

const struct group_description *store_group(const struct store *store, uint8_t group)
{
	return &store->groups[group];
}

void store_make_read_only(struct store *store)
{
	store->settings.read_only = true;
}

void store_start_serving(struct store *store)
{
	store->serving = true;
	store->repair_wanted = UINT32_MAX;
}

void store_attach_space(struct store *store, struct space *space)
{
	store->space = space;
}

void store_attach_segments(struct store *store, struct segment_set *segments,
			   const struct store_contents *contents)
{
	store->segments = segments;
	store->contents = contents;
}

void store_call_attention(struct store *store)
{
	condition_broadcast(&store->attention);
}

void store_note_progress(struct store *store)
{
	condition_broadcast(&store->progress);
}

void store_await_attention(struct store *store)
{
	condition_wait(&store->attention);
}

void store_await_attention_for(struct store *store, uint64_t timeout_ns)
{
	condition_wait_for(&store->attention, timeout_ns);
}

void store_await_progress(struct store *store)
{
	condition_wait(&store->progress);
}

void store_await_progress_for(struct store *store, uint64_t timeout_ns)
{
	condition_wait_for(&store->progress, timeout_ns);
}

void store_add_replay(struct store *store, uint64_t blocks)
{
	store->replay_blocks += blocks;
	if (store->replay_blocks >= store->replay_limit_blocks)
		store_suggest_checkpoint(store);
}

uint64_t store_replay_blocks(const struct store *store)
{
	return store->replay_blocks;
}

bool store_replay_is_overdue(const struct store *store)
{
	return store->replay_blocks > 2 * store->replay_limit_blocks;
}

bool store_checkpoint_is_wanted(const struct store *store)
{
	return store->checkpoint_wanted;
}

uint64_t store_checkpoints_begun(const struct store *store)
{
	return store->checkpoints_begun;
}

struct checkpoint_ticket store_begin_checkpoint(struct store *store)
{
	return (struct checkpoint_ticket){ ++store->checkpoints_begun, store->replay_blocks };
}

void store_note_frozen(struct store *store)
{
	store->checkpoint_wanted = false;
	store_note_progress(store);
}

void store_note_durable(struct store *store, struct checkpoint_ticket ticket)
{
	store->replay_blocks -= ticket.replay_blocks;
	store->checkpoint_durable = ticket.number;
}

bool store_repair_is_wanted_in(const struct store *store, uint8_t group)
{
	return store_has_group(store, group) && store->repair_wanted >> group & 1;
}

bool store_repair_is_wanted(const struct store *store)
{
	for (uint8_t group = 0; group < MAX_GROUPS; group++)
		if (store_repair_is_wanted_in(store, group))
			return true;
	return false;
}

void store_begin_repair(struct store *store, uint8_t group)
{
	store->repair_wanted &= ~(UINT32_C(1) << group);
}
