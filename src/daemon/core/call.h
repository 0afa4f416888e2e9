/* One client's request and all that is sent back: notes, progress and events, then one answer. */
#pragma once

#include "daemon/protocol/document.h"
#include "daemon/protocol/protocol.h"

#define CALL_TICK_NS (200 * MILLISECOND_NS) /* how often a long call looks up from its waiting */

struct call {
	int fd;
	bool broken;
	struct protocol_request request;
	json_object *notes;
	json_object *result; /* an empty object, unless the command sets one */
	struct error error;
};

/* Reads and parses the request. Waits. */
int call_receive(struct call *call);

/* Keeps a sentence for the user until the answer. With a NULL call it is logged. Never waits. */
void call_note(struct call *call, const char *format, ...) PRINTF_LIKE(2, 3);
void call_drop_notes(struct call *call);

/* Sends {kind: value}, and takes over `value`. Waits. */
void call_send(struct call *call, const char *kind, json_object *value);

/* For calls that take long: returns an error once the client has gone or the daemon is stopping. */
int call_check_alive(struct call *call);

/* Sends the notes, then the result or the error, and frees what the call holds. Waits. */
void call_answer(struct call *call, int result);

/* Answers a connection that gets no task with an error, if that can be done at once. */
void call_refuse(int fd, const struct error *error);
