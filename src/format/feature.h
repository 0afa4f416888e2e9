/*
 * Features: the additions to the format that a pool uses. Labels list them by name, so that an
 * older build can say which one it lacks.
 */
#pragma once

#include "format/codec.h"

#define MAX_FEATURES 32
#define FEATURE_NAME_BYTES 31

/* What a build that does not know a feature may do with the pool. */
enum feature_class {
	FEATURE_COMPATIBLE,
	FEATURE_READ_ONLY_COMPATIBLE,
	FEATURE_INCOMPATIBLE,
};

struct feature {
	enum feature_class class;
	char name[FEATURE_NAME_BYTES];
};

/* clang-format off */
#define FEATURE_ENCRYPTION { FEATURE_INCOMPATIBLE, "encryption" }
#define FEATURE_RETENTION { FEATURE_READ_ONLY_COMPATIBLE, "retention" }
#define FEATURE_PAGED_CATALOG { FEATURE_INCOMPATIBLE, "paged-catalog" }
#define FEATURE_COMPRESSION { FEATURE_INCOMPATIBLE, "compression" }
#define FEATURE_MAP_PATCHES { FEATURE_INCOMPATIBLE, "map-patches" }

/* A new feature is listed here, and described in docs/format.md. */
#define OWN_FEATURES FEATURE_COMPRESSION, FEATURE_ENCRYPTION, FEATURE_RETENTION, FEATURE_PAGED_CATALOG, \
	FEATURE_MAP_PATCHES
/* clang-format on */

/* It only ever grows, and at its end. */
struct feature_list {
	uint32_t count;
	struct feature entries[MAX_FEATURES];
};

/*
 * Those that this build implements, up to one with an empty name. A test links its own in place of
 * known_features.c.
 */
const struct feature *known_features(void);
/* NULL if this build does not implement it. */
const struct feature *feature_named(const char *name);

/* Returns the feature's place, or -ENOENT. */
int feature_list_find(const struct feature_list *list, const struct feature *feature);
/* Returns its place, which it may have had already; or -E2BIG. */
int feature_list_add(struct feature_list *list, const struct feature *feature);
/* How many the two have in common from the start. */
uint32_t feature_list_shared(const struct feature_list *a, const struct feature_list *b);

void feature_list_code(struct codec *codec, struct feature_list *list);
