/*
 * The pools that the daemon knows, running or not, each under a name of its own. A pool is
 * remembered by one file in the state folder, which is only a hint of what to start and where to
 * look: the devices hold the truth. A change needs the turn of the pool's name.
 */
#pragma once

#include <sys/types.h>

#include "export/export.h"
#include "pool/pool.h"

enum known_phase {
	KNOWN_STOPPED,
	KNOWN_WAITING, /* for its devices, or for its recovery to end */
	KNOWN_FAILED,  /* to start; it is tried again when its devices change */
	KNOWN_RUNNING,
};

struct known_member {
	struct uuid uuid;
	char *path;   /* where it was last seen, or NULL */
	dev_t number; /* of a drive in a running pool; else 0 */
	bool unseen;  /* by the last discovery for a pool that has not started */
};

/* Of a running pool's automatic snapshots. Times are wall-clock seconds. */
struct known_retention {
	uint64_t due, visited; /* the first is UINT64_MAX if no volume has a policy */
	bool tending;
	uint32_t failures;  /* of volumes, at the last visit */
	struct error cause; /* of the first of them */
};

struct known_pool {
	struct list link;
	char name[NAME_BYTES];
	struct uuid uuid;
	bool read_only;
	uint32_t member_count;
	struct known_member members[MAX_MEMBERS];

	enum known_phase phase;
	struct pool *pool;	    /* while it runs */
	struct strand *strand;	    /* from before it is opened until it has stopped */
	struct error cause;	    /* why it is waiting, or failed */
	struct error start_failure; /* of the last start by a command, until it next runs */
	enum pool_state told_state; /* as the last event gave it */
	struct known_retention retention;
	bool members_changed;
	/* Closing a refused drive raises an event, which must not offer it again. */
	bool refused_once;
	uint64_t deadline_ns;
	uint32_t sightings; /* how many of its devices the last discovery saw */
};

/* Every remembered pool starts as KNOWN_WAITING. Waits. */
int registry_load(struct error *error);
void registry_exit(void);

/* In order of name; NULL gives the first. */
struct known_pool *registry_next(const struct known_pool *known);

/* The first whose name comes after `name`: for walks that wait, during which pools come and go. */
struct known_pool *registry_after(const char *name);

/* These take a name or a UUID. */
struct known_pool *registry_lookup(const char *name);
int registry_find(const char *name, struct known_pool **found, struct error *error);
int registry_find_running(const char *name, struct known_pool **known, struct error *error);
int registry_find_writable(const char *name, struct known_pool **known, struct error *error);

struct known_pool *registry_lookup_uuid(const struct uuid *uuid);

/* Between a volume and its POOL/VOL. NULL if the pool is another, is stopped, or has none such. */
void registry_volume_name(const struct known_pool *known, const struct volume *volume,
			  char name[EXPORT_NAME_BYTES]);
struct volume *registry_volume(const struct known_pool *known, const char *name);

/* Where a member is or was; NULL if that is not known. */
const char *registry_member_path(const struct known_pool *known, const struct uuid *device);

/* A stopped pool that is in no list yet. Waits. */
struct known_pool *registry_make(const char *name);
void registry_free(struct known_pool *known);

/*
 * Lists a running pool, in place of a stopped one of its name, and records its members. It stays
 * listed even if the record cannot be written. Waits.
 */
int registry_remember(struct known_pool *known, struct error *error);

/*
 * Takes the place of a stopped pool of that name. It has the name even if its record cannot be
 * moved. Waits.
 */
int registry_rename(struct known_pool *known, const char *name, struct error *error);

/* Frees a stopped pool, even if its record cannot be removed. Waits. */
int registry_forget(struct known_pool *known, struct error *error);
