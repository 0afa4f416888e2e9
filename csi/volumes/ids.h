/*
 * What the orchestrator's names become in a pool, and the ids that it gets back.
 *
 * An id is a name that `shale` takes too: POOL/VOL or POOL/VOL@SNAP, with the pool's UUID, which
 * no other node has and no renaming changes. A group of snapshots is POOL/@SNAP.
 */
#pragma once

#include "csi/grpc/rpc.h"

#define IDS_MOST_BYTES 128 /* of a name or an id, by the specification */

/* A snapshot gets no tags of its own when it is taken, so its name says who took it, and why. */
#define IDS_SNAPSHOT "csi-snap-"
#define IDS_GROUP "csi-group-"
#define IDS_SCRATCH "csi-temp-"

enum id_kind {
	ID_NONE,
	ID_VOLUME,
	ID_SNAPSHOT,
	ID_GROUP,
};

enum id_kind ids_kind(const char *id);

/* The parts of an id, or of a name with its pool. The snapshot is "" for a volume. */
const char *ids_pool(struct rpc *rpc, const char *id);
const char *ids_volume(struct rpc *rpc, const char *id); /* POOL/VOL */
const char *ids_name(const char *id);			 /* all after the pool */
const char *ids_snapshot(const char *id);

/* These say what is wrong with the request's field of that name. */
int ids_require(struct rpc *rpc, const char *field, const char *value);
int ids_check_name(struct rpc *rpc, const char *name);

/* 32 hexadecimal digits. */
const char *ids_digest(struct rpc *rpc, const char *text);

/*
 * No two names have one stem. A volume is called by its stem, or STEM.N if that is taken, as it is
 * while an earlier volume's snapshots remain.
 */
const char *ids_stem(struct rpc *rpc, const char *name);
bool ids_has_stem(const char *id, const char *stem);

/* Whether the id is one that the driver could have given a volume. */
bool ids_is_plausible(const char *id);

/* `kind` is one of the three prefixes above. */
const char *ids_name_snapshot(struct rpc *rpc, const char *kind, const char *name);
