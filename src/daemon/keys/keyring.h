/*
 * Copies of the unlocked keys, for the next daemon. They lie in the kernel's keyring of the
 * daemon's user, which is never swapped out and ends with the boot. Their names hold a token from
 * the run folder, so that no daemon of another SHALE_ROOT finds them.
 */
#pragma once

#include "daemon/pools/registry.h"
#include "format/key.h"

/* Both wait. The second returns whether the last daemon left that key. */
int keyring_save(const struct known_pool *known, const struct key *key, struct error *error);
bool keyring_load(const struct known_pool *known, const struct uuid *id, struct key *key);

/* Drops the pool's keys that no unlocked volume has: all of them, if it is stopped. */
void keyring_prune(const struct known_pool *known);

/* As the daemon stops: leaves only the keys of volumes that are attached, or have clients. */
void keyring_hand_over(void);
