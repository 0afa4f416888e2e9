/*
 * What `shale volume replicate` has told of each volume and destination. Like the timers that run
 * it, this belongs to the host: it is one file in the state folder.
 */
#pragma once

#include "daemon/pools/registry.h"
#include "daemon/protocol/document.h"

/* A file that cannot be read is logged, and the next runs fill it again. Blocks. */
void replications_load(void);
void replications_exit(void);

struct replication_news {
	const char *volume, *destination;
	const char *snapshot; /* the newest that both have, or NULL if that is not known */
	const char *failure;  /* why a run has failed, or NULL */
	bool finished;	      /* a run has succeeded */
	bool forget;
};

/* Waits. */
int replications_record(const struct known_pool *known, const struct replication_news *news,
			struct error *error);

/* Adds a row for each replication of a running pool. */
void replications_describe(json_object *rows, const struct known_pool *known);
