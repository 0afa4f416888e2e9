/*
 * The server's side of one NBD conversation, with no socket in it: a transport moves the bytes.
 *
 * The transport borrows memory with nbd_session_input() or _output(), one loan of each at a time,
 * and returns it with _received() or _sent(). After those, and after `changed`, it calls
 * _advance().
 */
#pragma once

#include <sys/uio.h>

#include "export/published.h"

/* Commands in progress. Further ones wait in the socket. */
#define NBD_SESSION_DEPTH 128
#define NBD_SESSION_INPUT_PARTS 2

struct nbd_session;

struct nbd_session_setup {
	struct published *own; /* for an attachment's connection; NULL for a client of the socket */
	bool negotiated;       /* with `own`: there is no handshake, and replies are simple */
	void (*changed)(void *context); /* must only arrange for nbd_session_advance() */
	void *context;
};

struct nbd_session *nbd_session_create(const struct nbd_session_setup *setup);

/* Only once it has finished. */
void nbd_session_destroy(struct nbd_session *session);

/* Both return how many parts they filled: 0 if there is nothing to do now. */
size_t nbd_session_input(struct nbd_session *session, struct iovec parts[NBD_SESSION_INPUT_PARTS]);
size_t nbd_session_output(struct nbd_session *session, struct iovec *parts, size_t room);

/* Receiving 0 bytes means that the input has ended. What came whole is still answered. */
void nbd_session_received(struct nbd_session *session, size_t bytes);
void nbd_session_sent(struct nbd_session *session, size_t bytes);

/* Submits all the commands that have arrived, as far as memory allows. */
void nbd_session_advance(struct nbd_session *session);

/* It has chosen a volume of another strand, and takes its commands only there. */
bool nbd_session_is_astray(const struct nbd_session *session);

/* Takes no more commands, and drops all replies. No loan may be out. */
void nbd_session_abort(struct nbd_session *session);

/* There is nothing more to say, and no request is in flight. */
bool nbd_session_finished(const struct nbd_session *session);

/* The client has sat for seconds on memory that others wait for, and should be cut off. */
bool nbd_session_stalled(const struct nbd_session *session);

/* NULL until the handshake has ended. */
struct published *nbd_session_volume(const struct nbd_session *session);
