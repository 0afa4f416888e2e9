#include "segment/store.h"

#include <stdarg.h>
#include <stdio.h>
#include <string.h>

#include "runtime/platform.h"
#include "segment/allocate.h"
#include "segment/stripe.h"
#include "util/log.h"

void store_set_memory(struct store *store, uint64_t memory_bytes)
{
	/* Three eighths are for a checkpoint's pages and the journal's newest blocks; the rest, for
	 * tables and buffers. */
	store->cache.limit_bytes = memory_bytes / 2;
	store->residents.limit_blocks =
		(memory_bytes / 8 * 3 -
		 min_u64(memory_bytes / 4, CHECKPOINT_MOST_PAGES * BLOCK_BYTES * 2)) /
		BLOCK_BYTES;
	cache_trim(&store->cache);
}

void store_init(struct store *store, uint64_t memory_bytes, uint64_t checkpoint_bytes)
{
	list_init(&store->families);
	list_init(&store->open_streams);
	list_init(&store->dead);
	list_init(&store->suspects);
	list_init(&store->workspaces);
	list_init(&store->reads);
	list_init(&store->residents.spares);
	for (uint32_t index = 0; index < MAX_GROUPS; index++)
		turn_init(&store->groups[index].slot_turn);
	condition_init(&store->read_ended);
	condition_init(&store->flushed);
	condition_init(&store->attention);
	condition_init(&store->progress);
	cache_init(&store->cache, 0);
	store_set_memory(store, memory_bytes);
	store->next_serial = 1;
	store->next_sequence = 1;
	store->replay_limit_blocks = checkpoint_bytes / BLOCK_BYTES;
	store->batch_blocks =
		(uint32_t)clamp_u64(memory_bytes / 32 / BLOCK_BYTES, 32, STRIPES_MAX_BLOCKS);
	store->checksum_bucket_count =
		(uint32_t)clamp_u64(store->cache.limit_bytes / BLOCK_BYTES, 64, 1 << 20);
	store->checksum_buckets = wait_allocate(store->checksum_bucket_count * sizeof(void *));
	store->zero_block = wait_allocate_blocks(1);
	memset(store->zero_block, 0, BLOCK_BYTES);
	store->zero_checksum = block_checksum(store->zero_block);
}

void store_free(struct store *store)
{
	for (uint32_t slot = 0; slot < store->slots; slot++)
		while (store->members[slot].flushing)
			condition_wait(&store->flushed);
	segment_table_free(store);
	resident_trim(store);
	read_cache_free(store);
	for (uint32_t slot = 0; slot < store->slots; slot++)
		member_free(&store->members[slot]);
	stripes_free_workspaces(store);
	platform_free(store->checksum_buckets);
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

void store_membership_changed(struct store *store)
{
	store->membership_changes++;
	allocate_measure_groups(store);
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
	store->repair_wanted = true;
	condition_broadcast(&store->attention);
}

bool store_has_departing(const struct store *store)
{
	for (uint32_t slot = 0; slot < store->slots; slot++)
		if (member_departing(&store->members[slot]))
			return true;
	return false;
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
	if (store->event)
		store->event(store, kind, member, text);
}
