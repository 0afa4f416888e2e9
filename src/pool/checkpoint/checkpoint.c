#include "pool/checkpoint/checkpoint.h"

#include "pool/admin/limits.h"
#include "pool/checkpoint/compact.h"
#include "pool/checkpoint/dismiss.h"
#include "pool/checkpoint/freeze.h"
#include "pool/checkpoint/patching.h"
#include "pool/checkpoint/roots.h"
#include "pool/logbook/pages.h"
#include "segment/release.h"
#include "segment/write/stream.h"
#include "segment/write/stripe.h"
#include "store/flush.h"
#include "store/mark.h"
#include "volume/account.h"

/* In a row. A burst of errors from the drives may pass, and gets more patience: some seconds. */
#define MOST_FAILURES 10
#define MOST_FAILURES_BY_ERRORS 100

static int write_stretch(struct store *store, const struct frozen *frozen,
			 const struct stretch *stretch, uint32_t first)
{
	struct segment *const segment = stretch->segment;
	const uint32_t batch = stripes_batch_blocks(store, segment_shape(segment));
	struct workspace *const workspace = stripes_take_workspace(store, 0);
	int result = 0;

	for (uint32_t done = 0; done < stretch->blocks && !result; done += batch) {
		const uint32_t count = min_u32(batch, stretch->blocks - done);

		for (uint32_t i = 0; i < count; i++) {
			uint8_t *const block = frozen->buffer + (first + done + i) * BLOCK_BYTES;
			const struct block_address address = store_address(
				store, segment_shape(segment), stretch->position + done + i);

			block_seal(block, frozen->types[first + done + i], &address);
			workspace->blocks[i] = block;
		}
		result = stripes_write(store, segment, workspace, stretch->position + done, count);
		segment_note_write(store, segment, false);
	}
	stripes_return_workspace(store, workspace);
	return result;
}

static int write_pages(struct store *store, struct stream *stream, const struct frozen *frozen)
{
	uint32_t first = 0;
	int result = 0;

	for (uint32_t i = 0; i < frozen->stretch_count && !result; i++) {
		const struct stretch *const stretch = &frozen->stretches[i];

		if (stretch->fresh) {
			stream_close(store, stream);
			result = stream_open(store, stream, stretch->segment);
		}
		result = result ?: write_stretch(store, frozen, stretch, first);
		first += stretch->blocks;
	}
	return result;
}

/* A segment that no root can have named is freed at once: failures must not use up the reserve. */
static void abandon_stretches(struct store *store, struct stream *stream,
			      const struct frozen *frozen, bool maybe_named)
{
	if (frozen->stretch_count) {
		stream_take_turn(stream);
		stream_close(store, stream);
		stream_release_turn(stream);
	}
	for (uint32_t i = 0; i < frozen->stretch_count; i++) {
		const struct stretch *const stretch = &frozen->stretches[i];
		struct segment *const segment = stretch->segment;

		segment_abandon(store, segment, stretch->position);
		if (stretch->fresh && !maybe_named && segment_can_go(segment)) {
			segment_condemn(segment);
			release_segments(store, &segment, 1);
		}
	}
}

static int write_root(struct pool *pool, const struct frozen *frozen, bool unnamed)
{
	const struct root old = pool->root;

	pool->root.destaged_until = frozen->destaged_until;
	pool->root.run_count = frozen->run_count;
	memcpy(pool->root.runs, frozen->runs, sizeof(frozen->runs));
	if (unnamed || !roots_write(pool))
		return 0;
	pool->root.destaged_until = old.destaged_until;
	pool->root.run_count = old.run_count;
	memcpy(pool->root.runs, old.runs, sizeof(old.runs));
	return -EIO;
}

static void reap(struct pool *pool, const struct frozen *frozen)
{
	struct store *const store = &pool->store;
	const struct manifest *const manifest = &frozen->manifest;

	map_set_settle(volume_set_maps(&pool->set), true);
	catalog_settle(&pool->set, true);
	logbook_settle(pool, true);
	table_note_checkpointed(store, manifest->next_serial);
	release_segments(store, frozen->dying, frozen->dying_count);
	for (uint32_t i = 0; i < manifest->counts.grants; i++)
		member_grant_zone(store_member(store, manifest->grants[i].slot),
				  manifest->grants[i].zone);
	account_watch(&pool->set, false);
	pool->checkpoints++;
}

/*
 * Some may be dirtied again to compact, so the limit is half of what a checkpoint can hold. Each
 * may also be the only one of its map, and bring a page of the catalog with it.
 */
static uint32_t dirty_limit(const struct pool *pool)
{
	const uint64_t by_memory = store_cache(&pool->store)->limit_bytes / 2 / BLOCK_BYTES;
	const uint32_t all = space_checkpoint_pages(&pool->store);
	const uint32_t for_maps = all - min_u32(catalog_block_count(&pool->set), all / 2);

	return (uint32_t)max_u64(min_u64(by_memory, for_maps / 2), 8);
}

static int take_checkpoint(struct pool *pool, struct stream *stream)
{
	struct store *const store = &pool->store;
	struct frozen frozen;

	stream_take_turn(stream);
	if (stream_segment(stream) && segment_is_broken(stream_segment(stream)))
		stream_close(store, stream);

	const struct checkpoint_ticket ticket = store_begin_checkpoint(store);
	const uint32_t write_cache_losses = store_write_cache_losses(store);
	const bool unnamed = pool->salvaging;
	const int froze = freeze(pool, stream, &frozen);

	store_note_frozen(store);
	mark(MARK_CHECKPOINT_FROZEN);
	map_set_copy_frozen(volume_set_maps(&pool->set));

	int result = froze ?: write_pages(store, stream, &frozen);

	stream_release_turn(stream);
	if (!result) {
		mark(MARK_CHECKPOINT_WRITTEN);
		flush_everything(store);
		mark(MARK_CHECKPOINT_FLUSHED);
	}
	/* What was frozen may speak of writes that a member has since dropped. */
	if (!result &&
	    (write_cache_losses != store_write_cache_losses(store) || store_halted(store)))
		result = -EAGAIN;

	const bool maybe_named = !result;

	result = result ?: write_root(pool, &frozen, unnamed);
	if (result) {
		if (!froze)
			frozen_undo(&frozen);
		abandon_stretches(store, stream, &frozen, maybe_named);
	} else {
		mark(MARK_CHECKPOINT_NAMED);
		reap(pool, &frozen);
		store_note_durable(store, ticket);
	}
	frozen_free(&frozen);
	return result;
}

static int prepare_and_take(struct pool *pool)
{
	struct store *const store = &pool->store;

	if (!catalog_is_paged(&pool->set) && limits_want_pages(pool))
		catalog_begin_paging(&pool->set);
	patching_consider(pool);
	stream_keep_budgets(store);
	map_set_limit_dirty(volume_set_maps(&pool->set), dirty_limit(pool));
	compact_metadata(pool, dirty_limit(pool));

	const struct placement placement = space_metadata_placement(store);
	struct allocation_class *const class = class_get(store, &placement);
	const int result = take_checkpoint(pool, class_stream(class, 0));

	class_put(class);
	return result;
}

static void pause_after_failure(uint32_t failures)
{
	wait_ns(MILLISECOND_NS << min_u32(failures, MOST_FAILURES) / 2);
}

static uint64_t count_write_errors(const struct store *store)
{
	uint64_t errors = 0;

	for (uint32_t slot = 0; slot < store_slots(store); slot++)
		errors += member_errors(store_member(store, slot))->writes;
	return errors;
}

static void run(void *argument)
{
	struct pool *const pool = argument;
	struct store *const store = &pool->store;
	uint32_t failures = 0, by_errors = 0;

	while (!pool->checkpointer_stopping && !store_halted(store)) {
		if (!store_checkpoint_is_wanted(store)) {
			store_await_attention(store);
			continue;
		}

		turn_take(&pool->checkpoint_turn);

		const uint64_t emptied = dismiss_find_emptied(pool);
		const uint64_t errors = count_write_errors(store);
		const int result = prepare_and_take(pool);

		if (!result)
			dismiss_members(pool, emptied);
		turn_release(&pool->checkpoint_turn);
		failures = result ? failures + (result != -ENOMEM) : 0;
		by_errors = result ? by_errors + (result != -ENOMEM &&
						  count_write_errors(store) > errors)
				   : 0;
		if (failures - by_errors == MOST_FAILURES || by_errors == MOST_FAILURES_BY_ERRORS)
			store_halt(store, -EIO,
				   result == -ENOSPC ? "there is no room for a checkpoint"
						     : "the devices would not take a checkpoint");
		store_note_progress(store);
		store_call_attention(store);
		if (result || dismiss_find_emptied(pool) & ~emptied ||
		    compact_weak_metadata_remains(pool))
			store_want_checkpoint(store);
		if (result)
			pause_after_failure(failures);
		else
			wait_briefly();
	}
	countdown_done(&pool->checkpointer);
}

void checkpoint_start(struct pool *pool)
{
	account_declare(&pool->set);
	patching_consider(pool);
	map_set_limit_dirty(volume_set_maps(&pool->set), dirty_limit(pool));
	countdown_add(&pool->checkpointer);
	wait_spawn(run, pool);
}

void checkpoint_stop(struct pool *pool)
{
	pool->checkpointer_stopping = true;
	store_call_attention(&pool->store);
	countdown_wait(&pool->checkpointer);
}
