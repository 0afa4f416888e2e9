#include "pool/checkpoint.h"

#include "pool/compact.h"
#include "pool/freeze.h"
#include "pool/members.h"
#include "pool/roots.h"
#include "segment/allocate.h"
#include "segment/flush.h"
#include "segment/health.h"
#include "segment/stream.h"
#include "segment/stripe.h"
#include "volume/space.h"

#define MOST_FAILURES 10

static int write_stretch(struct store *store, const struct frozen *frozen,
			 const struct stretch *stretch, uint32_t first)
{
	struct segment *const segment = stretch->segment;
	const uint32_t batch = stripes_batch_blocks(store, &segment->shape);
	struct workspace *const workspace = stripes_take_workspace(store, 0);
	int result = 0;

	for (uint32_t done = 0; done < stretch->blocks && !result; done += batch) {
		const uint32_t count = min_u32(batch, stretch->blocks - done);

		for (uint32_t i = 0; i < count; i++) {
			uint8_t *const block = frozen->buffer + (first + done + i) * BLOCK_BYTES;
			const struct block_address address =
				store_address(store, &segment->shape, stretch->position + done + i);

			block_seal(block, frozen->types[first + done + i], &address);
			workspace->blocks[i] = block;
		}
		result = stripes_write(store, segment, workspace, stretch->position + done, count);
		flush_note_write(store, segment, false);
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
		turn_take(&stream->turn);
		stream_close(store, stream);
		turn_release(&stream->turn);
	}
	for (uint32_t i = 0; i < frozen->stretch_count; i++) {
		const struct stretch *const stretch = &frozen->stretches[i];
		struct segment *const segment = stretch->segment;

		segment->open = false;
		segment->state.length = stretch->position;
		segment_changed(store, segment);
		if (stretch->fresh && !maybe_named && segment_can_go(segment)) {
			segment->dying = true;
			segment_release(store, segment);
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

	map_set_settle(&pool->set.maps, true);
	store->checkpointed_serial = manifest->next_serial;
	for (uint32_t i = 0; i < frozen->dying_count; i++)
		segment_release(store, frozen->dying[i]);
	for (uint32_t i = 0; i < manifest->counts.grants; i++)
		member_grant_zone(&store->members[manifest->grants[i].slot],
				  manifest->grants[i].zone);
	allocate_measure_groups(store);
	space_watch(&pool->set, false);
	pool->checkpoints++;
}

/* Some may be dirtied again to compact, so the limit is half of what a checkpoint can hold. */
static uint32_t dirty_limit(const struct pool *pool)
{
	const uint64_t by_memory = pool->store.cache.limit_bytes / 2 / BLOCK_BYTES;

	return (uint32_t)max_u64(min_u64(by_memory, allocate_checkpoint_room(&pool->store) / 2), 8);
}

static int take_checkpoint(struct pool *pool, struct stream *stream)
{
	struct store *const store = &pool->store;
	struct frozen frozen;

	turn_take(&stream->turn);
	if (stream->segment && stream->segment->broken)
		stream_close(store, stream);

	const uint64_t number = ++store->checkpoints_begun, replay_blocks = store->replay_blocks;
	const uint32_t lapses = store->lapses;
	const bool unnamed = pool->salvaging;
	const int froze = freeze(pool, stream, &frozen);

	store->checkpoint_wanted = false;
	condition_broadcast(&store->progress);

	int result = froze ?: write_pages(store, stream, &frozen);

	turn_release(&stream->turn);
	if (!result)
		flush_everything(store);
	/* What was frozen may speak of writes that a member has since dropped. */
	if (!result && (lapses != store->lapses || store->halted))
		result = -EAGAIN;

	const bool maybe_named = !result;

	result = result ?: write_root(pool, &frozen, unnamed);
	if (result) {
		if (!froze)
			frozen_undo(&frozen);
		abandon_stretches(store, stream, &frozen, maybe_named);
	} else {
		reap(pool, &frozen);
		store->replay_blocks -= replay_blocks;
		store->checkpoint_durable = number;
	}
	frozen_free(&frozen);
	return result;
}

static int prepare_and_take(struct pool *pool)
{
	struct store *const store = &pool->store;

	space_account(&pool->set, CACHE_GROUP);
	pool->set.maps.dirty_limit = dirty_limit(pool);
	compact_metadata(pool, pool->set.maps.dirty_limit);

	const struct placement placement = store_metadata_placement(store);
	struct family *const family = family_get(store, &placement);
	const int result = take_checkpoint(pool, &family->streams[0]);

	family_put(family);
	return result;
}

static void run(void *argument)
{
	struct pool *const pool = argument;
	struct store *const store = &pool->store;
	uint32_t failures = 0;

	while (!pool->checkpointer_stopping && !store->halted) {
		if (!store->checkpoint_wanted) {
			condition_wait(&store->attention);
			continue;
		}

		turn_take(&pool->checkpoint_turn);

		const uint64_t emptied = members_emptied(pool);
		const int result = prepare_and_take(pool);

		if (!result)
			members_dismiss(pool, emptied);
		turn_release(&pool->checkpoint_turn);
		failures = result ? failures + (result != -ENOMEM) : 0;
		if (failures == MOST_FAILURES)
			store_halt(store, -EIO,
				   result == -ENOSPC ? "there is no room for a checkpoint"
						     : "the devices would not take a checkpoint");
		store->checkpoint_wanted |= result || members_emptied(pool) & ~emptied ||
					    compact_weak_metadata_remains(pool);
		condition_broadcast(&store->progress);
		condition_broadcast(&store->attention);
		wait_ns(result ? MILLISECOND_NS << failures / 2 : 0);
	}
	countdown_done(&pool->checkpointer);
}

void checkpoint_start(struct pool *pool)
{
	space_measure(&pool->set);
	pool->set.maps.dirty_limit = dirty_limit(pool);
	countdown_add(&pool->checkpointer);
	wait_spawn(run, pool);
}

void checkpoint_stop(struct pool *pool)
{
	pool->checkpointer_stopping = true;
	condition_broadcast(&pool->store.attention);
	countdown_wait(&pool->checkpointer);
}
