/*
 * The driver's own volumes, and their snapshots. All that it knows of one is in its tags, which
 * reach the pool in the same step as the volume. Any other volume is reported as not found.
 */
#pragma once

#include "csi/volumes/driver.h"
#include "csi/volumes/ids.h"

#define TAG_PREFIX "csi."

/* The volume's own id. A copy that someone else makes inherits it, and so has the wrong one. */
#define TAG_ID TAG_PREFIX "id"
#define TAG_CLASS TAG_PREFIX "class"   /* a digest of the parameters that it was made with */
#define TAG_SOURCE TAG_PREFIX "source" /* the id of what it was made from */
#define TAG_UNFINISHED TAG_PREFIX "unfinished" /* a clone that lacks its size or its layout */
#define TAG_KEEP TAG_PREFIX "keep"	       /* its automatic snapshots are the driver's */

/* The size that its filesystem was last fitted to, or one of these two. */
#define TAG_FILESYSTEM TAG_PREFIX "fs"
#define FILESYSTEM_MAKING "making"   /* it holds nothing but the start of one */
#define FILESYSTEM_GROWING "growing" /* only its guard snapshot is sound */
#define TAG_TYPE TAG_PREFIX "type"   /* of that filesystem */

struct owned {
	const char *id;
	json_object *report; /* as of the last command */
};

struct owned_list {
	struct owned *all;
	size_t count;
};

/* "" if it has no such tag. */
const char *owned_tag(const struct owned *owned, const char *key);
bool owned_has_tag(const struct owned *owned, const char *key, const char *value);
uint64_t owned_bytes(const struct owned *owned);
bool owned_is_scratch(const struct owned *snapshot);

/* If it is there but is someone else's, it is not found, yet has a report. */
int owned_find(struct rpc *rpc, const char *id, enum id_kind kind, struct owned *found);

/* Finds a volume to change it: claims it, and takes back a growth that was interrupted. */
int owned_take(struct rpc *rpc, const char *id, struct owned *volume);

/* In the order of their ids. `type` is "volume" or "snapshot", and a NULL `id` means all pools. */
int owned_list(struct rpc *rpc, const char *type, const char *id, struct owned_list *list);

/* The snapshots, of any volume, that have this name after their @; in the same order. */
int owned_list_named(struct rpc *rpc, const char *name, struct owned_list *list);

/* The ids of all volumes and snapshots of the running pools, whoever made them. */
int owned_list_ids(struct rpc *rpc, const char ***ids, size_t *count);

/* { "volume": ID } */
json_object *owned_arguments(struct rpc *rpc, const char *id);

/* An empty value takes the tag away. */
void owned_add_tag(struct rpc *rpc, json_object *arguments, const char *key, const char *value);
int owned_set_tag(struct rpc *rpc, struct owned *volume, const char *key, const char *value);

int owned_refresh(struct rpc *rpc, struct owned *owned);

/* Does nothing to a volume that is larger already. */
int owned_grow(struct rpc *rpc, struct owned *volume, uint64_t bytes);

/* Succeeds if it is not attached. */
int owned_detach(struct rpc *rpc, const char *id);

/* Succeeds if it is gone already. */
int owned_remove(struct rpc *rpc, const char *id);

/* Takes a snapshot for the driver's own use, in place of one that an earlier attempt left. */
int owned_take_scratch(struct rpc *rpc, const char *id);

/* The one that guards an offline growth. */
const char *owned_guard_id(struct rpc *rpc, const struct owned *volume);
int owned_undo_growth(struct rpc *rpc, struct owned *volume);
