/*
 * Unlocking a running pool's volumes, and serving what has waited for that. Every call needs the
 * pool's turn, and waits. Notes go to `call`, or to the log if it is NULL.
 */
#pragma once

#include "daemon/config/config.h"
#include "daemon/core/call.h"
#include "daemon/pools/registry.h"
#include "format/key.h"

/* Before any secret or key is handled. Does not wait. */
void unlock_protect_daemon(struct call *call);

/* Gives a volume's key, which the caller wipes; or -EKEYREJECTED. */
int unlock_unwrap(const struct known_pool *known, const struct volume *volume,
		  const struct secret *secret, struct key *key, struct error *error);

/* For a key that is locked. */
int unlock_with_key(const struct known_pool *known, const struct key *key, struct call *call,
		    struct error *error);

/* Tries a secret, even on a volume that is unlocked. */
int unlock_with_secret(const struct known_pool *known, const struct volume *volume,
		       const struct secret *secret, struct call *call, struct error *error);

/* Resumes the attachments that wait for the volume's key, and makes those that persist. */
void unlock_attach(const struct known_pool *known, const struct volume *volume, struct call *call);

/* As a pool starts: with the keys that the last daemon left, and then those that are configured. */
void unlock_at_start(const struct known_pool *known, struct call *call);

/* After a reload: with the configured keys that `before` did not have. */
void unlock_newly_configured(const struct known_pool *known, const struct config *before);

/* Before a rename of POOL/VOL or of POOL, which would part a volume from its configured key. Does
 * not wait. */
int unlock_check_unconfigured(const char *name, struct error *error);
