/* Encrypted volumes: their keys, the secrets that wrap those, and the search for plaintext. */
#pragma once

#include "client.h"
#include "format/key.h"
#include "script.h"

void secrets_begin(void);

/* For a new volume. NULL if the run has used up its keys. */
const struct wrapped_key *secrets_make_key(struct wrapped_key *wrapped);

/* Unlocks a subject that is encrypted, by a secret that no answered rekey has replaced. Waits. */
void secrets_unlock(const struct subject *subject);
void secrets_unlock_all(void);
/* Needs the users to be quiet. */
void secrets_lock_all(void);

/* Fails the run if a write to a drive holds a sector of an encrypted volume as it was given. */
void secrets_submitted(const struct drive *drive, const struct device_io *io);

/* Steps. The second locks every volume, and runs a job meanwhile. */
void secrets_rekey(struct subject *subject, struct step *step);
void secrets_work_locked(struct step *step);
