/*
 * A send stream on a call's own connection. Towards the client it goes in pieces, each after a line
 * {"data": BYTES}, so that progress and the answer can follow. From the client it is all that comes
 * after the daemon's line {"ready": {}}.
 */
#pragma once

#include "daemon/core/call.h"
#include "format/send_stream.h"

struct call_conduit {
	struct conduit conduit;
	struct call *call;
	uint64_t bytes; /* of the stream, so far */
	uint64_t reported_ns;
};

/* Gives -EBUSY if too many are open. Only one that has been opened is closed. */
int call_conduit_open(struct call_conduit *conduit, struct call *call);
void call_conduit_close(void);
