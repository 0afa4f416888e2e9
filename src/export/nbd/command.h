/* One NBD command: its header checked and made into a request, and its reply. */
#pragma once

#include <sys/uio.h>

#include "export/nbd/handshake.h"

struct nbd_call {
	struct request request;
	uint64_t cookie;
	uint16_t command;
	bool one_extent;
	size_t payload_bytes; /* that follow the header, even if the command is refused */
	size_t buffer_bytes;  /* that it needs */
	uint8_t *buffer;
	uint32_t context;    /* of block status: which of the terms' is being asked for */
	size_t status_bytes; /* and the chunks so far, at the start of the buffer */
	struct iovec reply[2];
	uint8_t reply_header[32];
};

enum nbd_verdict {
	NBD_VERDICT_ANSWER, /* submit the request, unless its result already holds an error */
	NBD_VERDICT_HANG_UP,
};

enum nbd_verdict nbd_call_decode(struct nbd_call *call, const struct nbd_terms *terms,
				 const uint8_t *header);

/* Gives the call the `buffer_bytes` that it asked for. */
void nbd_call_set_buffer(struct nbd_call *call, uint8_t *buffer);

/* Fills `reply` from the request's result. Returns false if the request is to be submitted again.
 */
bool nbd_call_encode_reply(struct nbd_call *call, const struct nbd_terms *terms);
