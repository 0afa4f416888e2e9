/* Who holds each zone of a running pool, for those who draw it. */
#pragma once

#include "pool/pool.h"

#define ZONE_ALL_LIVE 1000

struct pool_zone_owner {
	/* "volume", "label", "shared", "removed", "journal", "metadata" or "retired" */
	const char *kind;
	const char *name; /* of the volume or the label; else as `kind` */
};

struct pool_zone_visitor {
	/* Holds for the zones that follow. An owner may come up more than once. */
	void (*owner)(void *context, const struct pool_zone_owner *owner);
	/* `device` counts the devices of pool_get_status(). `live` goes up to ZONE_ALL_LIVE. */
	void (*zone)(void *context, uint32_t device, uint32_t zone, uint32_t live);
	void *context;
};

/* Visits every zone that is not free. Nothing here may wait. */
void pool_visit_zones(const struct pool *pool, const struct pool_zone_visitor *visitor);
