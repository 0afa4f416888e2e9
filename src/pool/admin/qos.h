/* Choosing a volume's limits and weight. */
#pragma once

#include "pool/internal.h"

/* Changes the list of a volume that is being made or set. What is not given stays as it is. */
int qos_choose(const struct pool *pool, struct qos_changes changes, struct extensions *list,
	       struct error *error);
