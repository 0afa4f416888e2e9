/* Requests that change one volume, or make a thing of one name, take turns. */
#pragma once

#include "csi/grpc/rpc.h"

/* Holds the key, which must last as long, until the request ends. Waits a while for another. */
int claims_take(struct rpc *rpc, const char *key);
