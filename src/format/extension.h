/*
 * Extension records: tagged values that the root, a volume, a layer or a segment may carry. A list
 * is kept in memory as it is on disk, so records with unknown tags are carried along untouched.
 */
#pragma once

#include "format/codec.h"
#include "format/limits.h"

#define EXTENSIONS_MOST_BYTES 1024 /* of one list */
#define EXTENSIONS_OF_ROOT_MOST_BYTES 512
#define EXTENSION_HEAD_BYTES 4	/* that each record takes besides its value */
#define MAX_EXTENDED_PARTS 8192 /* layers and segments with records, in a pool */

/* In a tag: the record is this volume's alone, and no snapshot or clone gets a copy. */
#define EXTENSION_UNINHERITED 0x8000

/* The root's records. */
#define EXTENSION_DEFAULT_AFFINITY 1 /* of new volumes, by name; without one it is "exclusive" */
#define EXTENSION_DEFAULT_GROUP 2    /* of new volumes, by name */
#define EXTENSION_ASKED_PARITY 3     /* when the pool was created: K, then M */
#define EXTENSION_POOL_NAME 4	     /* once it has been renamed */

/* A volume's. */
#define EXTENSION_TAGS 5   /* KEY=VALUE and a zero byte for each, by rising key */
#define EXTENSION_USAGE 20 /* in a manifest only */
#define EXTENSION_HOLDS (EXTENSION_UNINHERITED | 40)	 /* a tag and a zero byte for each */
#define EXTENSION_KEEP (EXTENSION_UNINHERITED | 41)	 /* the policy for automatic snapshots */
#define EXTENSION_AUTOMATIC (EXTENSION_UNINHERITED | 42) /* when such a one was taken */
#define EXTENSION_RECEIVING (EXTENSION_UNINHERITED | 32) /* a stream's identity, and its base's */
#define EXTENSION_REPLICA (EXTENSION_UNINHERITED | 33)	 /* empty; it has received a stream */
#define EXTENSION_RECEIVED_TO                                                                      \
	(EXTENSION_UNINHERITED | 34) /* the point that the stream has reached */
#define EXTENSION_COMPRESSION 56     /* a compressor, then a level */
#define EXTENSION_QOS 64	     /* limits and a weight: see qos.h */
#define EXTENSION_KEY 48	     /* of an encrypted volume: see key.h */

/* What a list belongs to. */
enum extension_kind {
	EXTENSION_OF_ROOT,
	EXTENSION_OF_VOLUME,
	EXTENSION_OF_LAYER,
	EXTENSION_OF_SEGMENT,
};

struct extension_owner {
	enum extension_kind kind;
	uint32_t id; /* 0 for the root */
};

struct extension {
	uint16_t tag; /* never 0 */
	size_t bytes;
	const void *value; /* NULL if there is no such record */
};

/* Zeroed, it is empty. */
struct extensions {
	uint16_t bytes;
	uint8_t records[EXTENSIONS_MOST_BYTES]; /* by rising tag */
};

/* The values that these two give point into the list. With a zeroed `record`, gives the first. */
bool extensions_next(const struct extensions *list, struct extension *record);
struct extension extensions_find(const struct extensions *list, uint16_t tag);

/* For a record that is a name. Returns false, and leaves `name` alone, if there is none such. */
bool extensions_find_name(const struct extensions *list, uint16_t tag, char name[NAME_BYTES]);

/* For a record of texts that each end with a zero byte. NULL gives the first, and follows the last.
 */
const char *extensions_next_text(const struct extensions *list, uint16_t tag, const char *text);

/* Adds or replaces a record, or with no value removes it. -EINVAL and -E2BIG change nothing. */
int extensions_set(struct extensions *list, struct extension record);

/* Turns a copy of a volume's list into its snapshot's or its clone's. */
void extensions_inherit(struct extensions *list);

void extensions_code(struct codec *codec, struct extensions *list);
