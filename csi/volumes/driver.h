/* The driver's settings, and its calls to the daemon. It remembers nothing between requests. */
#pragma once

#include "csi/grpc/rpc.h"
#include "daemon/protocol/document.h"

#define DRIVER_NAME "shale.csi"

/* Fixed before the first request. */
struct driver_settings {
	const char *node_id, *pool;
	const char *via;	/* the route of attachments, or NULL */
	const char *dev_folder; /* where the daemon links them */
	bool is_distributed;	/* calls for the controller may reach any node's driver */
};

extern struct driver_settings driver_settings;

/* Fails the request with the error's sentence, and the code that stands for its errno. */
int driver_fail(struct rpc *rpc, const struct error *error);

/* Documents last as long as the request. These give { key: text }, and with it { flag: true }. */
json_object *driver_arguments(struct rpc *rpc, const char *key, const char *text);
json_object *driver_flagged(json_object *arguments, const char *flag);

/* A command of the control protocol. `arguments` and `result` may be NULL. */
int driver_call(struct rpc *rpc, const char *command, json_object *arguments, json_object **result);

/* One that tidies up: it leaves the request's explanation alone, unless the daemon is away. */
int driver_tidy(struct rpc *rpc, const char *command, json_object *arguments);

/* The status of a pool that runs, by its name or UUID. */
int driver_find_pool(struct rpc *rpc, const char *name, json_object **pool);
