/*
 * Volumes and layers. A checkpoint holds the catalog that counts. For salvage, each volume is also
 * described by a note: an ordinary data block of NOTES_LAYER, whose address is the volume's id.
 */
#pragma once

#include "format/block.h"
#include "format/extension.h"
#include "format/location.h"

#define NOTES_LAYER 0

#define NOTE_MAX_SPANS 300
#define VOLUME_DESCRIPTION_BYTES (60 + 3 * NAME_BYTES)
#define LAYER_DESCRIPTION_BYTES (58 + 5 * MAX_GROUPS)
#define LAYER_FRAMES_BYTES (8 + 8 * MAX_GROUPS) /* more, for a map that has frames */
#define OBJECT_RANGE_BYTES 24

enum volume_mode {
	MODE_LOG,
	MODE_E_REGION,
	VOLUME_MODES,
};

/* How the jobs treat a volume's blocks. All zeroes are the defaults. */
struct handling {
	enum volume_mode mode;
	uint8_t policy;	    /* of cleaning; one that is unknown stands for the mode's default */
	uint8_t cold_group; /* CACHE_GROUP for none */
	struct parity cold_parity;
	uint32_t cold_after_seconds;
};

static inline bool handling_equal(const struct handling *a, const struct handling *b)
{
	return a->mode == b->mode && a->policy == b->policy && a->cold_group == b->cold_group &&
	       a->cold_parity.data == b->cold_parity.data &&
	       a->cold_parity.redundancy == b->cold_parity.redundancy &&
	       a->cold_after_seconds == b->cold_after_seconds;
}

/* Of a volume, or of a snapshot, which bears its volume's name. */
struct volume_description {
	uint32_t id; /* ids, layers, branches and affinities are numbered by one counter */
	struct uuid uuid;
	char name[NAME_BYTES];
	char snapshot[NAME_BYTES]; /* empty for a volume */
	uint64_t created;	   /* wall-clock seconds */
	uint64_t size_bytes;
	uint32_t sector_bytes;
	uint32_t layer;
	uint8_t group;
	struct parity parity;
	uint32_t affinity;
	char affinity_name[NAME_BYTES];
	struct handling handling;
	bool reserved;
	bool note_stale;
	struct extensions extensions; /* stored apart, at the end of a manifest or a note */
};

/* The entries of a branch that came before a sequence number. */
struct span {
	uint32_t branch;
	uint64_t end_sequence;
};

struct note {
	struct volume_description volume;
	bool cut_short; /* its oldest spans did not fit */
	uint32_t span_count;
	struct span spans[NOTE_MAX_SPANS]; /* all that it reads, the newest first */
};

struct map_description {
	location_t root; /* a hole if the map is empty */
	uint8_t root_level;
	uint64_t pages;
	uint64_t extents;
	uint64_t blocks_by_group[MAX_GROUPS];
	/* How much less than those its frames cost. One that is mostly dead may cost more. */
	int64_t saved_bytes_by_group[MAX_GROUPS];
	uint64_t overhang_bytes; /* what each frame costs beyond one block, added up */
};

static inline uint64_t map_group_bytes(const struct map_description *map, uint32_t group)
{
	return map->blocks_by_group[group] * BLOCK_BYTES -
	       (uint64_t)map->saved_bytes_by_group[group];
}

/* Enters a frame's cost, or with a sign of -1 takes it out. Its addresses are counted apart. */
static inline void map_count_frame(struct map_description *map, uint32_t group, frame_slot_t slot,
				   int64_t sign)
{
	const uint64_t cost = slot_cost_bytes(slot);

	map->saved_bytes_by_group[group] -= sign * (int64_t)cost;
	map->overhang_bytes += (uint64_t)sign * (cost - min_u64(cost, BLOCK_BYTES));
}

/* Whether its layer's description needs LAYER_FRAMES_BYTES. */
bool map_counts_frames(const struct map_description *map);

/* A layer with no volume, no child and no merge target is being erased. */
struct layer_description {
	uint32_t id;
	uint32_t branch;
	uint64_t end_sequence;
	uint32_t parent, merge_target; /* 0 for none */
	uint8_t group;
	struct parity parity;
	uint32_t affinity;
	struct handling handling;
	bool converting; /* some of its blocks may be placed otherwise */
	struct map_description map;
};

/* Part of an object: blocks that are said to be written, and to die, together. */
struct object_range {
	uint32_t volume, object; /* of two objects, the one hinted later has the higher number */
	uint64_t address, blocks;
	uint64_t object_blocks; /* of all its ranges, when it was hinted */
	enum lifetime lifetime;
	uint64_t later_blocks; /* of the ranges that were given after it */
};

static inline bool object_range_precedes(const struct object_range *range, uint32_t volume,
					 uint64_t address)
{
	return range->volume != volume ? range->volume < volume
				       : range->address + range->blocks <= address;
}

static inline bool volume_is_snapshot(const struct volume_description *volume)
{
	return volume->snapshot[0] != 0;
}

void volume_full_name(const struct volume_description *volume, char name[FULL_NAME_BYTES]);

void volume_description_code(struct codec *codec, struct volume_description *volume);
void layer_description_code(struct codec *codec, struct layer_description *layer);
void object_range_code(struct codec *codec, struct object_range *range);

/* Fewer than NOTE_MAX_SPANS, if the volume's extension records need their room. */
uint32_t note_most_spans(const struct volume_description *volume);
void note_encode(struct note *note, void *block);
int note_decode(struct note *note, const void *block);
