#include "pool/extensions.h"

#include "pool/checkpoint/figures.h"
#include "segment/table.h"
#include "space/space.h"

#define LIST_BYTES sizeof(struct extensions)

/* Metadata segments are the checkpoint's own, and carry no records. */
static const struct segment *find_segment(const struct pool *pool, uint32_t id)
{
	const struct segment *const segment = table_segment(&pool->store, id);

	return segment && !segment_is_condemned(segment) &&
			       segment_role(segment) != SEGMENT_METADATA
		       ? segment
		       : NULL;
}

uint64_t pool_extension_stamp(const struct pool *pool, struct extension_owner owner)
{
	const struct segment *const segment =
		owner.kind == EXTENSION_OF_SEGMENT ? table_segment(&pool->store, owner.id) : NULL;

	return segment ? segment_serial(segment) : 0;
}

static const struct extensions *find_in(const struct pool *pool, const struct side_table *table,
					struct extension_owner owner)
{
	static const struct extensions none;

	return side_table_find(table, LIST_BYTES, owner.id, pool_extension_stamp(pool, owner))
		       ?: &none;
}

const struct extensions *pool_extensions(const struct pool *pool, struct extension_owner owner)
{
	const struct volume *volume;

	switch (owner.kind) {
	case EXTENSION_OF_ROOT:
		return &pool->root.extensions;
	case EXTENSION_OF_VOLUME:
		volume = volume_find_id(&pool->set, owner.id);
		return volume ? &volume_description(volume)->extensions : NULL;
	case EXTENSION_OF_LAYER:
		return layer_find(&pool->set, owner.id)
			       ? find_in(pool, &pool->layer_extensions, owner)
			       : NULL;
	case EXTENSION_OF_SEGMENT:
		return find_segment(pool, owner.id)
			       ? find_in(pool, &pool->segment_extensions, owner)
			       : NULL;
	}
	return NULL;
}

static bool layer_is_extended(const void *pool, uint32_t id)
{
	const struct extensions *const list =
		pool_extensions(pool, (struct extension_owner){ EXTENSION_OF_LAYER, id });

	return list && list->bytes;
}

/* A condemned segment keeps its records, since it may be reprieved. */
static bool segment_is_extended(const void *context, uint32_t id)
{
	const struct pool *const pool = context;

	return find_in(pool, &pool->segment_extensions,
		       (struct extension_owner){ EXTENSION_OF_SEGMENT, id })
		->bytes;
}

static bool tables_are_full(const struct pool *pool)
{
	return pool->layer_extensions.count + pool->segment_extensions.count >= MAX_EXTENDED_PARTS;
}

static int replace_in(struct pool *pool, struct side_table *table, struct extension_owner owner,
		      const struct extensions *list)
{
	const bool is_new = !find_in(pool, table, owner)->bytes;

	if (is_new && !list->bytes)
		return 0;
	if (is_new && tables_are_full(pool)) {
		side_table_prune(&pool->layer_extensions, LIST_BYTES, layer_is_extended, pool);
		side_table_prune(&pool->segment_extensions, LIST_BYTES, segment_is_extended, pool);
		if (tables_are_full(pool))
			return -EMLINK;
	}

	struct extensions *const kept =
		side_table_get(table, LIST_BYTES, owner.id, pool_extension_stamp(pool, owner));

	*kept = *list;
	return 0;
}

int pool_replace_extensions(struct pool *pool, struct extension_owner owner,
			    const struct extensions *list)
{
	switch (owner.kind) {
	case EXTENSION_OF_ROOT:
		pool->root.extensions = *list;
		return 0;
	case EXTENSION_OF_VOLUME:
		volume_set_extensions(volume_find_id(&pool->set, owner.id), list);
		return 0;
	case EXTENSION_OF_LAYER:
		return replace_in(pool, &pool->layer_extensions, owner, list);
	case EXTENSION_OF_SEGMENT:
		return replace_in(pool, &pool->segment_extensions, owner, list);
	}
	return -EINVAL;
}

static void list_one(struct manifest_counts *counts, struct owned_extensions *lists,
		     struct extension_owner owner, const struct extensions *list)
{
	if (!list || !list->bytes)
		return;
	if (lists)
		lists[counts->extension_lists] = (struct owned_extensions){ owner, *list };
	counts->extension_lists++;
	counts->extension_bytes += list->bytes;
}

void pool_list_extensions(const struct pool *pool, struct manifest_counts *counts,
			  struct owned_extensions *lists)
{
	counts->extension_lists = counts->extension_bytes = 0;
	for (uint32_t i = 0; i < pool_count_unpaged_volumes(pool); i++) {
		const struct volume_description *const volume =
			volume_description(volume_at(&pool->set, i));

		list_one(counts, lists, (struct extension_owner){ EXTENSION_OF_VOLUME, volume->id },
			 &volume->extensions);
	}
	for (size_t i = 0; i < pool->layer_extensions.count; i++) {
		const struct extension_owner owner = { EXTENSION_OF_LAYER,
						       side_table_id(&pool->layer_extensions, i) };

		list_one(counts, lists, owner, pool_extensions(pool, owner));
	}
	for (size_t i = 0; i < pool->segment_extensions.count; i++) {
		const struct extension_owner owner = {
			EXTENSION_OF_SEGMENT, side_table_id(&pool->segment_extensions, i)
		};

		list_one(counts, lists, owner, pool_extensions(pool, owner));
	}
}

/* Every checkpoint holds all the records, so they get a quarter of what one may take. */
bool pool_has_room_for_extensions(const struct pool *pool, uint32_t more_bytes)
{
	struct manifest_counts counts = { 0 };

	pool_list_extensions(pool, &counts, NULL);
	return manifest_most_bytes(&counts) + more_bytes <=
	       (size_t)space_checkpoint_pages(&pool->store) * BLOCK_PAYLOAD_BYTES / 4;
}

int pool_load_extensions(struct pool *pool, const struct manifest *manifest)
{
	for (uint32_t i = 0; i < manifest->counts.extension_lists; i++) {
		const struct owned_extensions *const found = &manifest->extension_lists[i];
		const struct extensions *const old = pool_extensions(pool, found->owner);

		if (!old || old->bytes || pool_replace_extensions(pool, found->owner, &found->list))
			return -EBADMSG;
		wait_pace(2);
	}
	figures_load(pool, manifest);
	return 0;
}
