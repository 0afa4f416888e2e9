/*
 * What a hint changes for a block. A stream of its own costs a summary and the padding of a stripe
 * for each batch, an active zone, and a partly empty segment. A hint gets one only where that is
 * less than the cleaning that it saves.
 */
#pragma once

#include "volume/placement/objects.h"

struct volume_set;
struct write_queue;

enum object_size {
	OBJECT_SMALL,  /* a segment holds so many that only their lifetimes matter */
	OBJECT_MEDIUM, /* it is worth laying whole, beside others of its lifetime */
	OBJECT_LARGE,  /* it is worth segments of its own; its tail lies with the others */
};

/* Streams of the volume's class. The caller owes lease_return() for the first. */
struct hinted_streams {
	uint8_t stream; /* 0 if the hint changes nothing */
	uint8_t overflow;
	bool ends; /* `stream` is to open no other segment, and `overflow` takes what is left */
};

/* As objects_find(), but NULL for a range that is not being written as an object. */
const struct object_range *hinted_find(const struct volume_set *set, uint32_t volume,
				       uint64_t address, uint64_t *blocks);

enum object_size hinted_size(const struct write_queue *queue, const struct object_range *range);
/* The fewest blocks that are worth a segment. */
uint64_t hinted_segment_blocks(const struct write_queue *queue);

/* Has new hints saved once users fall quiet, if no checkpoint comes before that. */
void hinted_save_later(struct volume_set *set);

/* Each write to a hinted range is noted as it begins, and as it ends. */
void hinted_begin_write(struct hint *hint, uint64_t address, uint64_t blocks);
void hinted_end_write(struct hint *hint, uint64_t blocks);

/* For a user's write. With a cache, only its whole stripes go to the stream. */
struct hinted_streams hinted_choose(struct write_queue *queue, const struct hint *hint,
				    uint64_t address, uint64_t blocks, bool has_cache);
/* For blocks that leave the journal. `ends` is as above. */
uint8_t hinted_choose_for_move(struct write_queue *queue, const struct object_range *range,
			       uint64_t address, bool *ends);
/* The stream that all objects of a lifetime share, or failing that all fresh blocks. */
uint8_t hinted_shared_stream(struct write_queue *queue, const struct object_range *range);
