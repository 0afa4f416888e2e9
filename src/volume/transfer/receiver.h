/* Writing a send stream's changes to its stage. */
#pragma once

#include "volume/transfer/stage.h"

/*
 * Takes the records that follow the header, and keeps the stage's point up to date. A failure of
 * the pool's own gets no sentence, and leaves the error's code 0. Waits.
 */
int receiver_run(struct volume *stage, struct send_stream *stream, struct error *error);
