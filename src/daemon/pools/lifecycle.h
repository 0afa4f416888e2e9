/*
 * Takes a pool from its devices to being served, and back. Every call needs the pool's turn, and
 * waits. Notes go to `call`, or to the log if it is NULL.
 */
#pragma once

#include "daemon/core/call.h"
#include "daemon/pools/discovery.h"
#include "daemon/pools/registry.h"

uint64_t lifecycle_export_bytes(void);
void lifecycle_divide_memory(void);

/* Says why a member is not among the discovery's devices, if there is more to it than absence. */
void lifecycle_note_unreadable(const struct known_pool *known, const struct discovery *discovery,
			       struct call *call);

/* Starts a thread, and makes a pool on it. After a failure the devices are still the caller's. */
int lifecycle_create(struct known_pool *known, const struct pool_design *design,
		     struct device *const *devices, uint32_t count, struct error *error);

/* Opens exactly the roster's devices. After a failure the pool is as it was. */
int lifecycle_open(struct known_pool *known, const struct roster *roster, bool accept_loss,
		   struct call *call, struct error *error);

/* The same, and the pool then goes by `name`, as lifecycle_rename() has it. */
int lifecycle_open_as(struct known_pool *known, const char *name, const struct roster *roster,
		      bool accept_loss, struct call *call, struct error *error);

/* As lifecycle_open(), from wherever its devices are, and for writing. */
int lifecycle_open_to_change(struct known_pool *known, bool accept_loss, struct call *call,
			     struct error *error);

/*
 * For an open pool whose volumes are not served. One that is read-only has the name only here, and
 * not on its devices.
 */
int lifecycle_rename(struct known_pool *known, const char *name, struct error *error);

/* Remembers a pool that was just opened or created, serves its volumes, and attaches those that
 * persist. */
void lifecycle_serve(struct known_pool *known, struct call *call);

/* Does nothing to a volume that is served already: with the turn taken, only exports hold one. */
int lifecycle_publish(const struct known_pool *known, struct volume *volume, struct error *error);
void lifecycle_publish_all(const struct known_pool *known, struct call *call);

/* A pool that has not started can still have attachments, paused since the last daemon. */
int lifecycle_check_detached(const struct known_pool *known, struct error *error);

/* Ends a pool whose volumes were withdrawn. It is stopped afterwards, whatever the result. */
int lifecycle_close(struct known_pool *known, bool destroy, struct error *error);
