/*
 * Extension records: tagged values that the root, a volume, a layer or a segment may carry. A list
 * is kept in memory as it is on disk, so records with unknown tags are carried along untouched.
 */
#pragma once

#include "format/codec.h"

#define EXTENSIONS_MOST_BYTES 512 /* of one list */
#define EXTENSION_HEAD_BYTES 4	  /* that each record takes besides its value */
#define MAX_EXTENDED_PARTS 8192	  /* layers and segments with records, in a pool */

/* In a tag: the record is this volume's alone, and no snapshot or clone gets a copy. */
#define EXTENSION_UNINHERITED 0x8000

/* The root's record of the affinity that new volumes get, by name. Without one it is "exclusive".
 */
#define EXTENSION_DEFAULT_AFFINITY 1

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

/* Adds or replaces a record, or with no value removes it. -EINVAL and -E2BIG change nothing. */
int extensions_set(struct extensions *list, struct extension record);

/* Turns a copy of a volume's list into its snapshot's or its clone's. */
void extensions_inherit(struct extensions *list);

void extensions_code(struct codec *codec, struct extensions *list);
