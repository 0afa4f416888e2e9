/*
 * The list of what a pool has lost. Whoever fails to read something notes it here, by layer,
 * address and location. A block that cannot be read cannot be moved either, so it is lost for just
 * as long as a map points at it. Writes therefore never look at the list: report.h checks it
 * against the maps.
 *
 * The list is bounded. Once half of it is taken, a layer's further losses widen one suspected
 * range, which probe.h reads again when there is room. Those that find no room at all are only
 * counted.
 */
#pragma once

#include "format/logbook.h"
#include "volume/layer.h"

struct listed_loss {
	struct loss loss;
	bool checked;	/* by a read, since the pool started and its members last changed */
	bool announced; /* by an event */
};

struct losses {
	struct listed_loss *listed;
	uint32_t count, capacity;
	uint32_t unlisted;
	uint64_t changes;
	uint64_t findings; /* counts the changes that added something unreadable */
	struct condition changed;
};

void losses_init(struct losses *losses);
void losses_free(struct losses *losses);

/* A loss in a layer. With an extent of data, it must have come from a map since the task waited. */
struct loss loss_in_layer(enum loss_kind kind, const struct layer *layer, uint64_t address,
			  struct extent extent);
/* The part of a loss that starts at `address`. */
struct loss loss_part(const struct loss *loss, uint64_t address, uint64_t blocks);
/* The lowest layer that may hold it now, or NULL. */
struct layer *loss_layer(const struct volume_set *set, const struct loss *loss);
/* Its segment, or NULL if that has been freed. */
struct segment *loss_segment(const struct volume_set *set, const struct loss *loss);

/* All that change the list may wait for memory, and only before they do. */
void losses_add(struct volume_set *set, const struct loss *loss);
/* Of the records of its kind, and of its layer or its location. */
void losses_subtract(struct volume_set *set, const struct loss *loss);
/* Takes a record from a checkpoint. */
void losses_load(struct volume_set *set, const struct loss *loss);
/* So many more changes will not wait, if the task does not wait between them. */
void losses_reserve(struct volume_set *set, uint32_t changes);

/* These three give way, since a long list takes a while to search. */
void losses_note_damage(const struct layer *layer, uint64_t address, struct extent extent);
/* For a read through the layer that failed somewhere in this range. */
void losses_suspect(const struct layer *layer, uint64_t address, uint64_t blocks);
/* The same for a block of a held layer, unless it is known to be lost. */
void losses_suspect_block(const struct layer *layer, uint64_t address, location_t location);

void losses_note_unindexed(struct volume_set *set, const struct segment *segment);
/* The layer may lack the writes from that wall-clock time on; with 0, any of them. */
void losses_doubt(const struct layer *layer, uint64_t current_until);

/* The rest of the changes never wait. */
void losses_forget(struct volume_set *set, enum loss_kind kind);
/* Has every loss read again, since it may have been a drive's absence or a passing fault. */
void losses_recheck(struct volume_set *set);
void losses_set_unlisted(struct volume_set *set, uint32_t count);

/* Whether another range can be listed exactly. */
bool losses_have_room(const struct volume_set *set);

/* Copies the list for a task that waits as it goes through it. The caller frees that. Waits. */
struct listed_loss *losses_copy(const struct volume_set *set, uint32_t *count);
/* Marks all that are listed now. */
void losses_mark_checked(struct volume_set *set);
void losses_mark_announced(struct volume_set *set);

/* Waits until the list changes, or losses_wake() is called. */
void losses_await(struct volume_set *set);
void losses_wake(struct volume_set *set);

uint32_t losses_count(const struct volume_set *set);
const struct listed_loss *losses_at(const struct volume_set *set, uint32_t index);
uint32_t losses_unlisted(const struct volume_set *set);
uint64_t losses_changes(const struct volume_set *set);
uint64_t losses_findings(const struct volume_set *set);
