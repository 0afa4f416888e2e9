/* A volume's mode, cleaning policy and cold group, between users' words and what is stored. */
#pragma once

#include "pool/internal.h"

/* Applies what a design asks for to a description, whose group and parity are settled. */
int handling_choose(struct pool *pool, const struct volume_design *design,
		    struct volume_description *volume, struct error *error);

void handling_report(const struct volume *volume, struct volume_status *status);

/* Of a volume that is given none. */
void handling_default_affinity(const struct pool *pool, char name[NAME_BYTES]);
