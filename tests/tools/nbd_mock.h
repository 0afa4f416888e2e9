/* An NBD client that is wired straight to a session, and can send anything at all. */
#pragma once

#include "export/nbd/session.h"

struct nbd_mock {
	struct nbd_session *session;
	size_t piece_bytes;		/* the most that moves at once, either way */
	size_t moved_bytes, room_bytes; /* both ways so far; and of `heard` */
	bool pieces_grow;		/* by a byte each */
	bool deaf;			/* leaves replies unread */
	bool changed;
	uint8_t *heard;
	size_t heard_bytes, taken_bytes;
};

void nbd_mock_open(struct nbd_mock *mock);

/* The volume must have answered its requests. */
void nbd_mock_close(struct nbd_mock *mock);

/* Lets the session do all that it can, and collects what it says. */
void nbd_mock_settle(struct nbd_mock *mock);

/* Returns how many bytes the session would take. */
size_t nbd_mock_send(struct nbd_mock *mock, const void *bytes, size_t count);
void nbd_mock_send_number(struct nbd_mock *mock, uint64_t value, size_t bytes);
void nbd_mock_end_input(struct nbd_mock *mock);

/* From what was heard. There must be that much. */
const uint8_t *nbd_mock_take(struct nbd_mock *mock, size_t bytes);
uint64_t nbd_mock_take_number(struct nbd_mock *mock, size_t bytes);
