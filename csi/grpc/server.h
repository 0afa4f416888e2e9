/* The Unix socket, its connections, and a thread for each call. */
#pragma once

#include "csi/grpc/rpc.h"
#include "util/error.h"

/* Serves until SIGTERM or SIGINT. The methods go up to one with no path. */
int grpc_serve(const char *path, const struct rpc_method *methods, struct error *error);
