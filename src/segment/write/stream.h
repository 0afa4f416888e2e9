/*
 * Opening and closing a stream's segments within the devices' budgets of active zones. A stream
 * that needs a slot takes a parked zone's, or else an idle stream's. No stream waits for anything
 * but I/O while it holds zones and its turn, so this cannot deadlock, and no zone need be set
 * aside.
 */
#pragma once

#include "segment/class.h"
#include "segment/table.h"

/* Each keeps its footer in memory. */
#define STREAM_MOST_OPEN 128

/* Makes a segment whose zones are ready to be written the stream's. */
void stream_adopt(struct store *store, struct stream *stream, struct segment *segment);

/* These two need the stream's turn, and wait. */

/*
 * Makes an allocated segment the stream's, ready for its first write. After an error it is closed.
 */
int stream_open(struct store *store, struct stream *stream, struct segment *segment);

/* Seals the stream's segment with a footer where it can, and parks its zones. */
void stream_close(struct store *store, struct stream *stream);

/* Takes the turn, and closes the segment if it is still open. Waits. */
void stream_close_segment(struct store *store, struct segment *segment);

/* Closes every open segment that `wanted` accepts; NULL accepts all. Returns how many. Waits. */
uint32_t stream_close_all(struct store *store,
			  bool (*wanted)(const struct segment *segment, const void *context),
			  const void *context);

/* Waits until a member may open another zone. */
void stream_make_slot(struct store *store, struct member *member);

/* Wait until a member, or each, has no more active zones than its budget. */
void stream_keep_budget(struct store *store, struct member *member);
void stream_keep_budgets(struct store *store);

/* How many more segments could be opened in a group without closing any. */
uint32_t stream_spare_slots(const struct store *store, uint8_t group);

/*
 * Where more streams are busy than the devices can keep open, has them take turns: closing a
 * segment wastes the rest of it, so each should get to write much more than one batch. Waits.
 */
void stream_await_slot(struct store *store, const struct stream *stream);

uint32_t stream_open_segments(const struct store *store, uint8_t group);
/* The temperature of its next segment; with `at_once`, the next append starts that. */
void stream_redirect(struct stream *stream, enum temperature temperature, bool at_once);
/* For a task that writes a stream without append_run(). The first waits. */
void stream_take_turn(struct stream *stream);
void stream_release_turn(struct stream *stream);
