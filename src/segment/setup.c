#include "segment/setup.h"

#include "runtime/platform.h"
#include "segment/release.h"
#include "segment/suspect.h"
#include "segment/write/stripe.h"
#include "space/floors.h"
#include "store/finisher.h"
#include "store/flush.h"

/*
 * Three eighths are for the write buffer and for a checkpoint's pages, which have the first claim.
 */
void setup_set_memory(struct store *store, uint64_t memory_bytes)
{
	const uint64_t for_checkpoints =
		min_u64(memory_bytes / 4, CHECKPOINT_MOST_PAGES * BLOCK_BYTES * 2);

	store_segments(store)->write_buffer.limit_blocks =
		(memory_bytes / 8 * 3 - for_checkpoints) / BLOCK_BYTES;
}

void setup_segments(struct store *store, struct segment_set *set, uint64_t memory_bytes)
{
	list_init(&set->classes);
	list_init(&set->open_streams);
	list_init(&set->dead);
	list_init(&set->suspects);
	list_init(&set->workspaces);
	list_init(&set->write_buffer.spares);
	list_init(&set->write_buffer.slabs);
	list_init(&set->window_memory.spares);
	for (uint32_t group = 0; group < MAX_GROUPS; group++) {
		turn_init(&set->groups[group].slot_turn);
		list_init(&set->groups[group].admitted);
	}
	set->next_serial = set->next_sequence = 1;
	set->checksum_bucket_count = cache_bucket_count(store_cache(store));
	set->checksum_buckets = wait_allocate(set->checksum_bucket_count * sizeof(void *));
	store_attach_segments(store, set, &suspect_store_contents);
	setup_set_memory(store, memory_bytes);
}

void setup_free_segments(struct store *store)
{
	finisher_await_all(store);
	store_await_reads(store);
	for (uint32_t slot = 0; slot < store_slots(store); slot++)
		flush_await_idle(store_member(store, slot));
	release_memory(store);
	write_buffer_trim(store);
	window_trim(store);
	read_cache_free(store);
	stripes_free_workspaces(store);
	platform_free(store_segments(store)->checksum_buckets);
}
