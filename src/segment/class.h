/* Allocation classes: the segments that have one placement, and the streams that write them. */
#pragma once

#include "segment/segment.h"

#define FULLNESS_STEPS 64

/* A class has a stream for each temperature, and then those that are leased to one writer. */
#define PRIVATE_STREAMS 48
#define CLASS_STREAMS (MAX_TEMPERATURES + PRIVATE_STREAMS)

/* The bodies may wait only if what they are at cannot go meanwhile. */
#define class_for_each(class, store)                                                               \
	for (struct allocation_class *class = class_next(store, NULL); class;                      \
	     class = class_next(store, class))
#define class_for_each_segment(segment, class)                                                     \
	for (struct segment *segment = class_next_segment(class, NULL); segment;                   \
	     segment = class_next_segment(class, segment))
/* The closed ones at one step of fullness, from the one that has been there longest. */
#define class_for_each_at_fullness(segment, class, step)                                           \
	for (struct segment *segment = class_next_at_fullness(class, step, NULL); segment;         \
	     segment = class_next_at_fullness(class, step, segment))

/* A sequence of open segments, for blocks that are expected to die together. */
struct stream {
	struct allocation_class *class;
	uint8_t temperature;	 /* of its next segment */
	bool renew;		 /* the next append starts a segment */
	struct stream *twin;	 /* takes its small writes where there is Zone Append, or NULL */
	struct segment *segment; /* NULL until the next append */
	struct turn turn;	 /* one write in flight per zone */
	struct list link;	 /* in `open_streams`, while its zones are active */
};

/* All the segments of one placement. */
struct allocation_class {
	struct placement placement;
	struct list link;
	uint32_t users;
	struct stream streams[CLASS_STREAMS], twins[MAX_TEMPERATURES];
	struct list segments;
	struct list by_fullness[FULLNESS_STEPS]; /* the closed ones that are not dead */
	uint32_t segment_count;
	uint32_t closed_segments, open_streams;
	uint64_t births; /* counts its segments, past and present */
	uint64_t live_blocks;
	struct list admitted_link; /* for budget.h */
	uint64_t admitted_at_ns;
};

/* Finds or makes a class, which lasts until class_put(). Waits. */
struct allocation_class *class_get(struct store *store, const struct placement *placement);
void class_put(struct allocation_class *class);

/* Once all segments are loaded: numbers their births in the order of their serials. Waits. */
void class_number_births(struct store *store);

bool placement_equal(const struct placement *a, const struct placement *b);

static inline const struct placement *class_placement(const struct allocation_class *class)
{
	return &class->placement;
}

static inline struct stream *class_stream(const struct allocation_class *class, uint32_t index)
{
	return (struct stream *)&class->streams[index];
}

static inline uint32_t class_segment_count(const struct allocation_class *class)
{
	return class->segment_count;
}

static inline uint32_t class_closed_segments(const struct allocation_class *class)
{
	return class->closed_segments;
}

static inline uint64_t class_live_blocks(const struct allocation_class *class)
{
	return class->live_blocks;
}

static inline struct allocation_class *stream_class(const struct stream *stream)
{
	return stream->class;
}

/* NULL until the next append. */
static inline struct segment *stream_segment(const struct stream *stream)
{
	return stream->segment;
}

/* Whether it or its twin has a segment. */
static inline bool stream_is_open(const struct stream *stream)
{
	return stream->segment || (stream->twin && stream->twin->segment);
}

/* How many segments its class has opened since it was, itself included; and since a block died. */
static inline uint64_t segment_age(const struct segment *segment)
{
	return segment->class->births - segment->birth;
}

static inline uint64_t segment_age_of_last_death(const struct segment *segment)
{
	return segment->class->births - segment->struck;
}

/* A spell of deaths is over once there has been none for so long. */
#define SPELL_GAP_BIRTHS 12

static inline uint64_t segment_age_of_spell(const struct segment *segment)
{
	return segment->class->births - segment->first_struck;
}

/* For the loops above. NULL asks for the first, and comes after the last. */
struct allocation_class *class_next(const struct store *store,
				    const struct allocation_class *class);
struct segment *class_next_segment(const struct allocation_class *class,
				   const struct segment *segment);
struct segment *class_next_at_fullness(const struct allocation_class *class, uint32_t step,
				       const struct segment *segment);
