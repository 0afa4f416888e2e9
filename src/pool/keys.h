/*
 * The keys of a pool's encrypted volumes. A volume shares its key with its snapshots and clones,
 * and each call here acts on all of them. The engine never sees a passphrase: format/key.h wraps
 * and unwraps.
 */
#pragma once

#include "format/key.h"
#include "pool/pool.h"

/* Gives -EINVAL for a volume that is not encrypted. Does not wait. */
int pool_get_wrapped_key(const struct volume *volume, struct wrapped_key *wrapped,
			 struct error *error);

/* NULL if the volume is not encrypted; the second also if it is locked. Good until the caller
 * waits. */
const struct uuid *pool_volume_key_id(const struct volume *volume);
const struct key *pool_volume_key(const struct volume *volume);

/* Whether a salvage found blocks that seem to be ciphertext, and no key. It is then locked. */
bool pool_volume_lost_its_key(const struct volume *volume);

/* Has the volumes with such a key read as they are stored. The caller commits. */
void pool_drop_lost_key(struct pool *pool, struct uuid id);

/* Takes the user's word that such a volume never had a key. Gives -EINVAL for any other. */
int pool_take_as_plain(struct pool *pool, const char *name, struct error *error);

/* The volumes and snapshots that have a key. NULL gives the first, and follows the last. */
struct volume *pool_next_with_key(const struct pool *pool, const struct uuid *id,
				  const struct volume *after);

/* Gives -EKEYREJECTED if no volume has that key. Works on a read-only pool too. */
int pool_unlock(struct pool *pool, const struct key *key, struct error *error);

/* Takes the key out of memory. Gives -EBUSY while a volume that has it is in use. */
int pool_lock(struct pool *pool, const struct uuid *id, struct error *error);

/* Replaces every wrapping of the key, durably. A power cut leaves all the old, or all the new. */
int pool_rekey(struct pool *pool, const struct wrapped_key *wrapped, struct error *error);
