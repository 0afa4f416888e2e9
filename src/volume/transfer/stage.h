/*
 * A *stage* is the volume that a stream is written to, until it is whole and becomes a snapshot.
 * It records which stream that is and how far it has got, and so a checkpoint makes the record and
 * the blocks durable together.
 *
 * A volume that a receive has made is its own stage. Any other keeps its contents meanwhile, and
 * its stage is a second volume, named for its id, that users do not see.
 */
#pragma once

#include "format/resume_token.h"
#include "volume/volume.h"

void stage_name(const struct volume *target, char name[NAME_BYTES]);

/* Makes a description that of a stage, at the stream's start. Returns 0 or -E2BIG. */
int stage_describe(struct volume_description *description, const struct send_header *header);
/* For the records of a volume that has received a whole stream. The mark is set if it fits. */
void stage_end(struct extensions *list);
void stage_mark_replica(struct extensions *list);

bool volume_is_stage(const struct volume *volume);
/* Whether it is the stage of another volume. */
bool stage_is_hidden(const struct volume *volume);
/* Whether it is being received, or has been received and not written since. */
bool stage_is_replica(const struct volume *volume);

/* NULL if the volume has no unfinished receive. */
struct volume *stage_of(const struct volume *target);

/* Whether a stream is being written to that. */
bool stage_is_filling(const struct volume *target);

struct resume_token stage_token(const struct volume *stage);
/* All writes up to there must have been answered. */
void stage_set_point(struct volume *stage, struct send_point point);
