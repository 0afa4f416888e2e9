#include "media.h"

#include <stdlib.h>
#include <string.h>
#include <sys/mman.h>

#include "world.h"

#define CHUNK_BLOCKS 256
#define SHELF_CHUNKS 1024
#define SHELF_BLOCKS (SHELF_CHUNKS * CHUNK_BLOCKS)
#define SLAB_BYTES (2 * MIB)

struct media_slot {
	uint8_t *block;
	uint32_t kept; /* the settling that has decided this block */
	bool unreadable;
};

struct media_chunk {
	uint64_t address;
	struct media_slot slots[CHUNK_BLOCKS];
};

struct undo {
	struct list link;
	uint64_t change, address;
	uint32_t count;
	bool is_write;
	struct media_zone before;
	uint8_t *blocks[]; /* what the range held */
};

/* Blocks are reused, not freed: the allocator would take most of the simulator's time. */
static void *spare_blocks;

static void return_block(void *block)
{
	if (!block)
		return;
	*(void **)block = spare_blocks;
	spare_blocks = block;
}

/* They come in huge pages, since copying them is a third of the work. */
static uint8_t *take_block(void)
{
	if (!spare_blocks) {
		uint8_t *const slab = aligned_alloc(SLAB_BYTES, SLAB_BYTES);

		EXPECT(slab, "the simulator itself is out of memory");
		madvise(slab, SLAB_BYTES, MADV_HUGEPAGE);
		for (size_t at = SLAB_BYTES; at; at -= BLOCK_BYTES)
			return_block(slab + at - BLOCK_BYTES);
	}

	void *const block = spare_blocks;

	spare_blocks = *(void **)block;
	return block;
}

/* Hides the size from the compiler, whose own copy of a block is far slower than the library's. */
static void *copy_bytes(void *to, const void *from, volatile size_t bytes)
{
	return memcpy(to, from, bytes);
}

static uint8_t *copy_block(const void *source)
{
	return source ? copy_bytes(take_block(), source, BLOCK_BYTES) : NULL;
}

static struct media_slot *find_slot(const struct media *media, uint64_t address)
{
	struct media_chunk **const shelf = media->shelves[address / SHELF_BLOCKS];
	struct media_chunk *const chunk =
		shelf ? shelf[address % SHELF_BLOCKS / CHUNK_BLOCKS] : NULL;

	return chunk ? &chunk->slots[address % CHUNK_BLOCKS] : NULL;
}

static struct media_slot *make_slot(struct media *media, uint64_t address)
{
	struct media_chunk ***const shelf = &media->shelves[address / SHELF_BLOCKS];

	if (!*shelf)
		*shelf = world_allocate(SHELF_CHUNKS * sizeof(void *));

	struct media_chunk **const chunk = &(*shelf)[address % SHELF_BLOCKS / CHUNK_BLOCKS];

	if (!*chunk) {
		*chunk = world_allocate(sizeof(**chunk));
		(*chunk)->address = round_down(address, CHUNK_BLOCKS);
		media->chunks = world_make_room(media->chunks, &media->chunk_room,
						media->chunk_count + 1, sizeof(void *));
		media->chunks[media->chunk_count++] = *chunk;
	}
	return &(*chunk)->slots[address % CHUNK_BLOCKS];
}

static uint64_t count_shelves(const struct media *media)
{
	return divide_up(media->most_blocks, SHELF_BLOCKS);
}

/* Shortens a range by the chunks at its end that were never written. */
static uint32_t count_used(const struct media *media, uint64_t address, uint32_t count)
{
	uint64_t end = address + count;

	while (end > address && !find_slot(media, end - 1))
		end = max_u64(address, round_down(end - 1, CHUNK_BLOCKS));
	return (uint32_t)(end - address);
}

void media_init(struct media *media, const struct device_geometry *geometry,
		uint32_t conventional_zones, bool discards)
{
	*media = (struct media){ .geometry = *geometry,
				 .most_blocks = geometry->size_blocks << geometry->software_zones,
				 .discards = discards,
				 .active_limit = geometry->max_active };
	list_init(&media->undo_log);
	media->shelves = world_allocate(count_shelves(media) * sizeof(void *));
	if (geometry->software_zones)
		return;
	media->zones = world_allocate(geometry->zone_count * sizeof(*media->zones));
	for (uint32_t zone = conventional_zones; zone < geometry->zone_count; zone++)
		media->zones[zone].condition = ZONE_EMPTY;
}

void media_grow(struct media *media, uint32_t zones)
{
	struct device_geometry *const geometry = &media->geometry;

	geometry->zone_count = min_u32(geometry->zone_count + zones,
				       (uint32_t)(media->most_blocks / geometry->zone_size_blocks));
	geometry->size_blocks = (uint64_t)geometry->zone_count * geometry->zone_size_blocks;
}

void media_free(struct media *media)
{
	media_flush(media, media->changes);
	for (uint32_t chunk = 0; chunk < media->chunk_count; chunk++) {
		for (uint32_t i = 0; i < CHUNK_BLOCKS; i++)
			return_block(media->chunks[chunk]->slots[i].block);
		free(media->chunks[chunk]);
	}
	for (uint64_t shelf = 0; shelf < count_shelves(media); shelf++)
		free(media->shelves[shelf]);
	free(media->shelves);
	free(media->chunks);
	free(media->zones);
}

struct media_zone *media_zone_at(const struct media *media, uint64_t address)
{
	struct media_zone *zone;

	if (!media->zones)
		return NULL;
	zone = &media->zones[address / media->geometry.zone_size_blocks];
	return zone->condition == ZONE_CONVENTIONAL ? NULL : zone;
}

uint32_t media_active_zones(const struct media *media)
{
	uint32_t active = 0;

	for (uint32_t zone = 0; media->zones && zone < media->geometry.zone_count; zone++)
		active += media->zones[zone].condition == ZONE_ACTIVE;
	return active;
}

static bool is_guarded(const struct media *media, uint64_t address)
{
	const struct media_zone *const zone = media_zone_at(media, address);

	return media->guards_pointer && zone &&
	       (zone->condition == ZONE_EMPTY || zone->condition == ZONE_ACTIVE) &&
	       address % media->geometry.zone_size_blocks >= zone->written_blocks;
}

bool media_read(const struct media *media, uint64_t address, void *block)
{
	const struct media_slot *const slot = find_slot(media, address);

	if (slot && slot->block)
		copy_bytes(block, slot->block, BLOCK_BYTES);
	else
		memset(block, 0, BLOCK_BYTES);
	return !is_guarded(media, address) && (!slot || !slot->unreadable);
}

static struct undo *log_change(struct media *media, uint64_t address, uint32_t count)
{
	struct undo *const undo = world_allocate(sizeof(*undo) + count * sizeof(undo->blocks[0]));
	const struct media_zone *const zone = media_zone_at(media, address);

	undo->change = media->changes++;
	undo->address = address;
	undo->count = count;
	if (zone)
		undo->before = *zone;
	list_append(&media->undo_log, &undo->link);
	return undo;
}

static void replace_block(struct media *media, struct undo *undo, uint32_t index, const void *block)
{
	struct media_slot *const slot = make_slot(media, undo->address + index);

	undo->blocks[index] = slot->block;
	slot->block = copy_block(block);
	slot->unreadable = false;
}

static bool is_retired(const struct media_zone *zone)
{
	return zone->condition == ZONE_READ_ONLY || zone->condition == ZONE_OFFLINE;
}

static void set_pointer(const struct media *media, struct media_zone *zone, uint32_t blocks)
{
	if (!zone || is_retired(zone))
		return;
	zone->written_blocks = blocks;
	if (blocks == media->geometry.zone_capacity_blocks)
		zone->condition = ZONE_FULL;
	else
		zone->condition = blocks ? ZONE_ACTIVE : ZONE_EMPTY;
}

void media_write(struct media *media, uint64_t address, uint32_t count, const struct iovec *vectors)
{
	struct undo *const undo = log_change(media, address, vectors ? count : 0);
	size_t offset = 0;

	undo->is_write = true;
	for (uint32_t i = 0; i < undo->count; i++, offset += BLOCK_BYTES) {
		if (offset == vectors->iov_len) {
			vectors++;
			offset = 0;
		}
		replace_block(media, undo, i, (const uint8_t *)vectors->iov_base + offset);
	}
	set_pointer(media, media_zone_at(media, address), undo->before.written_blocks + count);
}

void media_reset(struct media *media, uint64_t address, uint32_t count)
{
	struct undo *const undo =
		log_change(media, address, media->discards ? count_used(media, address, count) : 0);

	for (uint32_t i = 0; i < undo->count; i++)
		replace_block(media, undo, i, NULL);
	set_pointer(media, media_zone_at(media, address), 0);
}

void media_finish(struct media *media, uint64_t address)
{
	struct media_zone *const zone = media_zone_at(media, address);
	const uint32_t capacity = media->geometry.zone_capacity_blocks;
	const uint32_t padding = media->guards_pointer && zone
					 ? count_used(media, address + zone->written_blocks,
						      capacity - zone->written_blocks)
					 : 0;
	struct undo *const undo =
		log_change(media, padding ? address + zone->written_blocks : address, padding);

	for (uint32_t i = 0; i < padding; i++)
		replace_block(media, undo, i, NULL);
	set_pointer(media, zone, capacity);
}

static void forget_change(struct undo *undo)
{
	list_remove(&undo->link);
	for (uint32_t i = 0; i < undo->count; i++)
		return_block(undo->blocks[i]);
	free(undo);
}

void media_flush(struct media *media, uint64_t changes)
{
	list_for_each_safe(link, &media->undo_log) {
		struct undo *const undo = CONTAINER_OF(link, struct undo, link);

		if (undo->change >= changes)
			break;
		forget_change(undo);
	}
}

void media_flush_last(struct media *media)
{
	forget_change(CONTAINER_OF(media->undo_log.previous, struct undo, link));
}

enum fate {
	KEPT,
	DROPPED,
	TORN
};

/* Only a logical sector is atomic. */
static void tear_block(const struct media *media, uint8_t *block, const uint8_t *old)
{
	const uint32_t sector_bytes = media->geometry.sector_bytes;

	for (size_t offset = 0; block && offset < BLOCK_BYTES; offset += sector_bytes) {
		if (one_in(2))
			continue;
		if (old)
			memcpy(block + offset, old + offset, sector_bytes);
		else
			memset(block + offset, 0, sector_bytes);
	}
}

/* Changes are settled newest first, so a block that a later one has kept is left alone. */
static void settle_block(struct media *media, struct undo *undo, uint32_t index, enum fate fate)
{
	struct media_slot *const slot = make_slot(media, undo->address + index);
	uint8_t *const newer = slot->block;

	if (slot->kept == media->settlings)
		return;
	if (fate == DROPPED) {
		slot->block = undo->blocks[index];
		undo->blocks[index] = newer;
		return;
	}
	if (fate == TORN)
		tear_block(media, slot->block, undo->blocks[index]);
	slot->kept = media->settlings;
}

static void settle_in_any_order(struct media *media, struct undo *undo, enum fate fate)
{
	static const enum fate of_a_block[] = { KEPT, KEPT, KEPT, KEPT, DROPPED, TORN };
	const uint32_t only =
		fate == TORN && undo->count && one_in(2) ? draw_between(1, undo->count) : 0;

	for (uint32_t i = 0; i < undo->count; i++) {
		if (only)
			settle_block(media, undo, i, i + 1 == only ? DROPPED : KEPT);
		else
			settle_block(media, undo, i, fate == TORN ? DRAW_FROM(of_a_block) : fate);
	}
}

/* Moves the pointer back to before the change, or into it. */
static void roll_back(struct media *media, struct media_zone *zone, struct undo *undo, bool torn)
{
	const uint32_t kept =
		torn && undo->is_write && undo->count ? (uint32_t)draw_below(undo->count) : 0;

	for (uint32_t i = 0; i < undo->count; i++)
		settle_block(media, undo, i, i < kept ? KEPT : DROPPED);
	set_pointer(media, zone, undo->before.written_blocks + kept);
	zone->moved_back = true;
}

/*
 * A zone loses its newest changes, pointer and all. Those before them stand, but where `holes` is
 * set their blocks may not have reached the media.
 */
static void settle_change(struct media *media, struct undo *undo, enum fate fate, bool holes)
{
	struct media_zone *const zone = media_zone_at(media, undo->address);

	if (!zone) {
		settle_in_any_order(media, undo, fate);
		return;
	}
	if (zone->settled != media->settlings && fate != KEPT && !(holes && one_in(3))) {
		roll_back(media, zone, undo, fate == TORN);
		if (fate == TORN)
			zone->settled = media->settlings;
		return;
	}
	zone->settled = media->settlings;
	settle_in_any_order(media, undo, holes ? fate : KEPT);
}

/* An open zone may come back full, and must if undoing has left too many of them. */
static void close_open_zones(struct media *media)
{
	const uint32_t limit = media->active_limit;
	const bool at_will = one_in(4);
	uint32_t active = 0;

	for (uint32_t i = 0; media->zones && i < media->geometry.zone_count; i++) {
		struct media_zone *const zone = &media->zones[i];

		if (zone->condition != ZONE_ACTIVE)
			continue;
		if ((at_will && one_in(2)) || (limit && active == limit)) {
			set_pointer(media, zone, media->geometry.zone_capacity_blocks);
			zone->moved_back = true;
		} else {
			active++;
		}
	}
}

static void settle(struct media *media, uint32_t percent_lost, bool tears, bool holes)
{
	media->settlings++;
	for (struct list *link = media->undo_log.previous; link != &media->undo_log;
	     link = link->previous) {
		enum fate fate = KEPT;

		if (draw_below(100) < percent_lost)
			fate = tears && one_in(3) ? TORN : DROPPED;
		settle_change(media, CONTAINER_OF(link, struct undo, link), fate, holes);
	}
	media_flush(media, media->changes);
	close_open_zones(media);
}

void media_tear_ends(struct media *media)
{
	media->settlings++;
	for (struct list *link = media->undo_log.previous; link != &media->undo_log;
	     link = link->previous) {
		struct undo *const undo = CONTAINER_OF(link, struct undo, link);

		for (uint32_t i = 0; i < undo->count && !media_zone_at(media, undo->address); i++)
			settle_block(media, undo, i, !i || i + 1 == undo->count ? DROPPED : KEPT);
	}
	media_flush(media, media->changes);
}

void media_settle(struct media *media)
{
	static const uint32_t percents_lost[] = { 0, 5, 30, 60, 90, 100, 100 };
	const uint32_t percent_lost = DRAW_FROM(percents_lost);
	const bool tears = percent_lost < 100 || one_in(3);

	settle(media, percent_lost, tears, one_in(3));
}

void media_settle_alike(struct media *media, bool kept)
{
	settle(media, kept ? 0 : 100, false, false);
}

uint64_t media_used_blocks(const struct media *media)
{
	return (uint64_t)media->chunk_count * CHUNK_BLOCKS;
}

uint64_t media_used_address(const struct media *media, uint64_t index)
{
	return media->chunks[index / CHUNK_BLOCKS]->address + index % CHUNK_BLOCKS;
}

uint8_t *media_peek(const struct media *media, uint64_t address)
{
	const struct media_slot *const slot = find_slot(media, address);

	return slot ? slot->block : NULL;
}

void media_poke(struct media *media, uint64_t address, const void *block)
{
	struct media_slot *const slot = make_slot(media, address);
	uint8_t *const old = slot->block;

	slot->block = copy_block(block);
	return_block(old);
}

void media_spoil(struct media *media, uint64_t address)
{
	make_slot(media, address)->unreadable = true;
}

void media_retire(struct media *media, uint64_t address, enum zone_condition condition)
{
	struct media_zone *const zone = media_zone_at(media, address);

	if (zone && zone->condition != ZONE_OFFLINE)
		zone->condition = condition;
}
