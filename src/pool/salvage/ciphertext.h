/*
 * Only its note says that a volume is encrypted. So in a pool that has had encryption, a volume
 * whose note is lost counts as one whose key is lost, until its blocks show that it is plain.
 */
#pragma once

#include "pool/internal.h"

/* For the description that stands in for a lost note. */
void ciphertext_presume(const struct pool *pool, struct volume_description *description);

/* Once the maps are built: makes plain those volumes that are seen to be. Waits. */
void ciphertext_review(struct pool *pool);
