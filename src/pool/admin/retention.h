/*
 * Automatic snapshots. A volume's policy and a snapshot's mark are extension records, and all else
 * follows from them and the time. The pool only says what is due and what has expired: the daemon
 * takes and removes them.
 */
#pragma once

#include "pool/internal.h"

/* Puts a policy in a volume's records, unless `text` is NULL. Needs the turn. Waits. */
int retention_apply(struct pool *pool, const char *text, struct extensions *list,
		    struct error *error);

/* For a new snapshot. The mark fits where its volume had the policy. */
void retention_mark(struct volume *snapshot, uint64_t seconds);
