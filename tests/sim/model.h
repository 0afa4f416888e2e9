/*
 * What each sector of a volume may hold: a list of the changes made to it, newest first.
 *
 * A read may show any change back to the newest that was answered before the read began. A restart
 * cuts each list back to what it had to keep; the first read to show one of the survivors rules out
 * the others for ever. Sectors are numbered here without the gaps of a sparse volume.
 */
#pragma once

#include "volume/request.h"

#define SECTOR_BYTES ((size_t)REQUEST_SECTOR_BYTES)
#define BLOCK_SECTORS ((uint32_t)(BLOCK_BYTES / SECTOR_BYTES))

struct model;

/* Numbers a change. No two volumes of a run share one. */
typedef uint32_t stamp_t;

struct sector_span {
	uint32_t first, count; /* sectors */
};

/* What a restart must have kept, from most to least. */
enum keeping {
	KEEP_ANSWERED, /* P1 */
	KEEP_FLUSHED,  /* P2 */
	KEEP_SHOWN,    /* what the last restart kept: damage went beyond the redundancy */
	KEEP_NOTHING,  /* any earlier contents of the same sector: a salvage with devices gone */
};

void models_begin(void);

/* Orders events. Each call gives a later moment. */
uint64_t model_moment(void);

struct model *model_new(const char *name, uint32_t sectors);
void model_free(struct model *model);

/* What is written to this model and its copies from now on must not reach a drive as it is. */
void model_keep_secret(struct model *model);
/* For one that may be compressed: from now on, some of what is written to it is mostly zeroes. */
void model_vary_texture(struct model *model);
bool model_has_texture(const struct model *model);
bool model_is_secret(const uint8_t sector[SECTOR_BYTES]);

/* What a read that began at `moment` could show, as the settled contents of another volume. */
struct model *model_copy(const struct model *model, const char *name, uint64_t moment);

/* Just after a restart: lets each sector also hold what it may in `other`. */
void model_allow(struct model *model, const struct model *other);

/* Notes a submitted change. Fills `data` with its contents; without one, it writes zeroes. */
stamp_t model_change(struct model *model, struct sector_span span, uint8_t *data);
void model_answered(stamp_t stamp, bool durable);

/* A flush that began at that moment has succeeded. */
void model_flushed(struct model *model, uint64_t moment);

/* Fails the run unless a read that began at `moment` may give `data`. NULL stands for a hole. */
void model_judge(struct model *model, struct sector_span span, const uint8_t *data,
		 uint64_t moment);

void model_restart(struct model *model, enum keeping keeping);

/* Whether a block has surely held data ever since `moment`, leaving one change aside. */
bool model_holds_data(const struct model *model, uint32_t block, uint64_t moment, stamp_t aside);

/* Whether a block is worth reading after a restart: it has changed lately, or is in doubt. */
bool model_confirm(struct model *model, uint32_t block);
