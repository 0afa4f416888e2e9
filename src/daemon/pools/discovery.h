/*
 * Reads the labels of many devices at once, and works out which of them make up a pool. A device
 * that hangs costs one timeout, and is then taken as absent. One that the daemon lacks the
 * descriptors or the memory to look at never is.
 */
#pragma once

#include "pool/pool.h"

struct sighting {
	struct list link;
	struct error error; /* code 0 if the device has a label, and -ENODATA if it has none */
	struct pool_identity identity;
	struct discovery *discovery; /* NULL once the discovery has given up on it */
	bool awaits_map;	     /* a path that multipathd is about to take */
	bool pending;
	char path[];
};

struct discovery {
	struct list sightings;
	uint32_t pending;
	struct error shortage; /* code 0 unless one has kept some device from being seen */
};

/* One pool's devices. The pointers are into the discovery. */
struct roster {
	const struct pool_identity *newest;
	uint32_t count;
	const struct sighting *devices[MAX_MEMBERS];
	uint32_t missing; /* of the members that `newest` names; also those that await a map */
};

void discovery_init(struct discovery *discovery);
void discovery_free(struct discovery *discovery);

/* Both wait. The second adds every remembered path and, without SHALE_ROOT, every drive. */
void discovery_add(struct discovery *discovery, const char *path);
void discovery_add_everything(struct discovery *discovery);

/* Waits for the labels. */
void discovery_finish(struct discovery *discovery);

/* NULL gives the first. */
struct sighting *discovery_next(const struct discovery *discovery, const struct sighting *sighting);
const struct sighting *discovery_find_path(const struct discovery *discovery, const char *path);
const struct sighting *discovery_find_device(const struct discovery *discovery,
					     const struct uuid *device);
uint32_t discovery_count(const struct discovery *discovery, const struct uuid *pool);

/* Finds the one pool that has this name or UUID. -ENOTUNIQ if there are two. */
int discovery_find_pool(const struct discovery *discovery, const char *name, struct uuid *pool,
			struct error *error);

/*
 * -ENODEV if no device was seen; -ENOTUNIQ if two claim to be the same member; the shortage, if
 * there was one. Waits.
 */
int discovery_roster(const struct discovery *discovery, const struct uuid *pool,
		     struct roster *roster, struct error *error);

/* device_paths_overlap(), off the owner thread. Waits. */
bool discovery_same_device(const char *a, const char *b);
