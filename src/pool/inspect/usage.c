/* What volumes use. Counts run in tasks of their own, and outlast a caller that cannot wait. */
#include "volume/usage.h"

#include "pool/internal.h"
#include "runtime/platform.h"

struct counter {
	struct pool *pool;
	uint8_t tree;
};

static void run_counter(void *argument)
{
	const struct counter counter = *(struct counter *)argument;

	platform_free(argument);
	usage_count(&counter.pool->set, counter.tree, &counter.pool->stopping);
	countdown_done(&counter.pool->calls);
}

static void start_counters(struct pool *pool, uint64_t trees)
{
	for (; trees; trees &= trees - 1) {
		struct counter *const counter = wait_allocate(sizeof(*counter));

		*counter = (struct counter){ pool, (uint8_t)__builtin_ctzll(trees) };
		countdown_add(&pool->calls);
		wait_spawn(run_counter, counter);
	}
}

int pool_count_usage(struct pool *pool, const struct volume *volume, uint64_t deadline_ns,
		     struct error *error)
{
	const uint32_t first = volume ? layer_id(volume_layer(volume)) : 0;
	const uint32_t last = volume ? first : volume_set_next_id(&pool->set) - 1;
	const int result = pool_enter(pool, false, error);

	if (result)
		return result;
	start_counters(pool, usage_ask(&pool->set, volume));
	usage_await(&pool->set, first, last, deadline_ns);
	return pool_leave(pool, pool_explain(pool, pool->stopping ? -ESHUTDOWN : 0,
					     "measure the volume", error));
}

/* Where one layer hides blocks of another, those are taken to compress like the rest. */
static uint64_t stored_bytes(const struct volume *volume, uint64_t referenced_blocks)
{
	uint64_t blocks = 0, bytes = 0;

	if (!map_set_has_frames(volume_set_maps(volume_set_of(volume))))
		return referenced_blocks * BLOCK_BYTES;
	for (const struct layer *layer = volume_layer(volume); layer; layer = layer_parent(layer)) {
		blocks += layer_data_blocks(layer);
		bytes += map_stored_bytes(layer_map(layer));
		work_count(1);
	}
	if (blocks <= referenced_blocks)
		return bytes;
	return (uint64_t)((double)bytes / (double)blocks * (double)referenced_blocks + 0.5);
}

int pool_get_usage(const struct volume *volume, struct volume_usage *usage)
{
	const struct usage blocks = usage_of(volume);

	*usage = (struct volume_usage){ blocks.referenced_blocks * BLOCK_BYTES,
					blocks.exclusive_blocks * BLOCK_BYTES, blocks.outdated,
					stored_bytes(volume, blocks.referenced_blocks) };
	return blocks.unreadable ? -EIO : 0;
}
