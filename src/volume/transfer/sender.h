/* Writing a snapshot's blocks as a send stream. */
#pragma once

#include "format/send_stream.h"
#include "volume/volume.h"

/*
 * The caller has filled in the stream's header. Its start is a wish: the stream may start earlier.
 * `base` may be NULL. Waits.
 */
int sender_run(struct volume *base, struct volume *snapshot, struct send_stream *stream,
	       struct error *error);
