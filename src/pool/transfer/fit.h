/* Whether a stream may be received into a volume, and what it will make there. */
#pragma once

#include "pool/internal.h"
#include "pool/transfer.h"

/* What a stream meets. Each may be NULL. */
struct fit {
	struct volume *target; /* unless it is only a stage */
	struct volume *stage;  /* of an unfinished receive */
	struct volume *base;
};

/* Makes every check but the next. Does not wait. */
int fit_find(struct pool *pool, const struct receive *receive, struct fit *fit,
	     struct error *error);

/* That the target holds just what the base does, or nothing if there is no base. Waits. */
int fit_check_unchanged(struct pool *pool, const struct fit *fit, struct error *error);

/* Gives a list the stream's tags, in place of its own. */
int fit_set_tags(const struct pool *pool, const struct send_header *header, struct extensions *list,
		 struct error *error);

/* Whether the stream's blocks, encrypted or not, can be added to that volume's. */
int fit_check_key(const struct pool *pool, const struct receive *receive,
		  const struct volume *volume, struct error *error);
