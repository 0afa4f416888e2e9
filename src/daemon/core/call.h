/* One client's request and all that is sent back: notes, progress and events, then one answer. */
#pragma once

#include "daemon/protocol/document.h"
#include "daemon/protocol/protocol.h"
#include "runtime/named_turn.h"

#define CALL_TICK_NS (200 * MILLISECOND_NS) /* how often a long call looks up from its waiting */

struct call {
	int fd;
	bool broken;
	struct protocol_request request;
	struct named_turn turn;
	uint64_t usage_due_ns; /* when it stops waiting for figures; 0 until it begins to */
	bool told_of_counting;
	json_object *notes;
	json_object *result; /* an empty object, unless the command sets one */
	struct error error;
};

/* Reads and parses the request. Waits. */
int call_receive(struct call *call);

/*
 * Takes a pool's turn, and that of `other` if the pool is to get that name. A call that had other
 * turns gives them up first, and can no longer rely on what it had looked up. Waits.
 */
int call_take_turn(struct call *call, const char *pool, const char *other);
bool call_has_turn(const struct call *call, const char *pool, const char *other);

/* Keeps a sentence for the user until the answer. With a NULL call it is logged. Never waits. */
void call_note(struct call *call, const char *format, ...) PRINTF_LIKE(2, 3);
void call_drop_notes(struct call *call);

/* Sends {kind: value}, and takes over `value`. Waits. */
void call_send(struct call *call, const char *kind, json_object *value);

/* Logs a sentence, and sends it as a note at once. `call` may be NULL. Waits. */
void call_announce(void *call, const char *text);

/* For calls that take long: returns an error once the client has gone or the daemon is stopping. */
int call_check_alive(struct call *call);

/* Sends the notes, then the result or the error, and frees what the call holds. Waits. */
void call_answer(struct call *call, int result);

/* Answers a connection that gets no task with an error, if that can be done at once. */
void call_refuse(int fd, const struct error *error);
