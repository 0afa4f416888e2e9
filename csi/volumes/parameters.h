/* A class's parameters, as arguments of the control protocol. */
#pragma once

#include "csi/volumes/owned.h"
#include "format/limits.h"

#include <csi/csi.pb-c.h>

/* A map of a request. */
struct pairs {
	Csi__Pair *const *all;
	size_t count;
};

#define PAIRS(message, field) ((struct pairs){ (message)->field, (message)->n_##field })

/* NULL if there is no such key. Of several, the last counts. */
const char *pairs_find(struct pairs pairs, const char *key);

enum choice {
	CHOICE_OPEN,
	CHOICE_NO,
	CHOICE_YES,
};

struct parameters {
	json_object *layout;   /* what both volume.create and volume.set take */
	const char *pool;      /* or NULL */
	uint64_t sector_bytes; /* or 0 */
	struct parity parity;  /* or zeroes */
	enum choice encrypt, reserve;
};

/* Those that may change later come second, and win. */
int parameters_read(struct rpc *rpc, struct pairs fixed, struct pairs changeable,
		    struct parameters *parameters);

/* For a snapshot, which has none. */
int parameters_refuse_any(struct rpc *rpc, struct pairs given);

/* Of parameters that have been read; the same in any order. It leaves out pool and encryption. */
const char *parameters_digest(struct rpc *rpc, struct pairs fixed);

/* NULL if the volume is what these parameters would have made, and otherwise how it differs. */
const char *parameters_compare(struct rpc *rpc, struct pairs fixed, const struct owned *volume);

/* The same for only those that a clone must share with its source. */
const char *parameters_compare_origin(struct rpc *rpc, const struct parameters *parameters,
				      const struct owned *owned);

/* New arguments for volume.set, or for volume.create less its size and its secret. */
json_object *parameters_for_set(struct rpc *rpc, const struct parameters *parameters,
				const char *id);
json_object *parameters_for_create(struct rpc *rpc, const struct parameters *parameters,
				   const char *id);
