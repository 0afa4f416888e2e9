/*
 * What a simulated drive stores, and what a power cut leaves of it.
 *
 * Changes take effect at once, and each leaves an entry in an undo log: the volatile cache. A flush
 * forgets the entries, and media_settle() undoes any part of those that remain. A reset erases
 * nothing unless the drive discards, so a zone's earlier life shows wherever a write is missing.
 */
#pragma once

#include "device/device.h"

struct media_zone {
	enum zone_condition condition;
	uint32_t written_blocks;
	bool moved_back;  /* by a failed flush, so its owner cannot know its state */
	uint32_t settled; /* for media_settle() */
};

struct media {
	struct device_geometry geometry;
	uint64_t most_blocks;  /* to which it can grow */
	bool discards;	       /* a reset zone reads as zeroes */
	bool guards_pointer;   /* a read past it fails, until a finish pads the zone with zeroes */
	uint32_t active_limit; /* 0 for none; it may be lower than the geometry says */
	struct media_zone *zones;      /* NULL if they are software zones */
	struct media_chunk ***shelves; /* by address; both levels are made on first use */
	struct media_chunk **chunks;   /* the same ones, in the order of their making */
	uint32_t chunk_count, chunk_room;
	struct list undo_log;
	uint64_t changes;
	uint32_t settlings;
};

/* Addresses count blocks from the start of the drive. */
void media_init(struct media *media, const struct device_geometry *geometry,
		uint32_t conventional_zones, bool discards);
void media_free(struct media *media);

/* A conventional drive can grow to twice its first size, and a zoned one not at all. */
void media_grow(struct media *media, uint32_t zones);

/* NULL for a conventional zone. */
struct media_zone *media_zone_at(const struct media *media, uint64_t address);
uint32_t media_active_zones(const struct media *media);

/* Returns false if the block is unreadable. */
bool media_read(const struct media *media, uint64_t address, void *block);

/* Stores the first `count` blocks of `vectors`. If there are none, only the pointer moves. */
void media_write(struct media *media, uint64_t address, uint32_t count,
		 const struct iovec *vectors);
void media_reset(struct media *media, uint64_t address, uint32_t count);
void media_finish(struct media *media, uint64_t address);

/* Makes durable what was done before `media->changes` had the given value. */
void media_flush(struct media *media, uint64_t changes);
/* The same for the last change alone. */
void media_flush_last(struct media *media);

/* Keeps, drops or tears each change that is not durable. */
void media_settle(struct media *media);
/* One that spares all but the first and last block of each change to a conventional zone. */
void media_tear_ends(struct media *media);
/* Keeps them all, or drops them all. */
void media_settle_alike(struct media *media, bool kept);

/* Numbers the parts of the drive that were ever written, so that the rest need not be searched. */
uint64_t media_used_blocks(const struct media *media);
uint64_t media_used_address(const struct media *media, uint64_t index);

/* The stored block itself, to inspect or damage; NULL if it is blank. */
uint8_t *media_peek(const struct media *media, uint64_t address);

/* Replaces a block behind the drive's back. NULL blanks it. */
void media_poke(struct media *media, uint64_t address, const void *block);

/* Makes a block unreadable until it is next written. */
void media_spoil(struct media *media, uint64_t address);

/* Turns a zone read-only or offline for good. */
void media_retire(struct media *media, uint64_t address, enum zone_condition condition);
