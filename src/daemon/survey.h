/*
 * Reads the labels of many devices at once, and works out which of them make up a pool. A device
 * that hangs costs one timeout, and is then taken as absent.
 */
#pragma once

#include "pool/pool.h"

struct sighting {
	struct list link;
	struct error error; /* code 0 if the device has a label, and -ENODATA if it has none */
	struct pool_identity identity;
	struct survey *survey; /* NULL once the survey has given up on it */
	bool pending;
	char path[];
};

struct survey {
	struct list sightings;
	uint32_t pending;
};

/* One pool's devices. The pointers are into the survey. */
struct roster {
	const struct pool_identity *newest;
	uint32_t count;
	const struct sighting *devices[MAX_MEMBERS];
	uint32_t missing; /* of the members that `newest` names */
};

void survey_init(struct survey *survey);
void survey_free(struct survey *survey);

/* Both wait. The second adds every remembered path and, without SHALE_ROOT, every drive. */
void survey_add(struct survey *survey, const char *path);
void survey_add_everything(struct survey *survey);

/* Waits for the labels. */
void survey_finish(struct survey *survey);

/* NULL gives the first. */
struct sighting *survey_next(const struct survey *survey, const struct sighting *sighting);
const struct sighting *survey_find_path(const struct survey *survey, const char *path);
const struct sighting *survey_find_device(const struct survey *survey, const struct uuid *device);
uint32_t survey_count(const struct survey *survey, const struct uuid *pool);

/* Finds the one pool that has this name or UUID. -ENOTUNIQ if there are two. */
int survey_find_pool(const struct survey *survey, const char *name, struct uuid *pool,
		     struct error *error);

/* -ENODEV if no device was seen; -ENOTUNIQ if two claim to be the same member. Waits. */
int survey_roster(const struct survey *survey, const struct uuid *pool, struct roster *roster,
		  struct error *error);

/* device_paths_overlap(), off the owner thread. Waits. */
bool survey_same_device(const char *a, const char *b);
