/* NBD's fixed newstyle negotiation, from bytes to bytes. */
#pragma once

#include "export/nbd/context.h"
#include "export/published.h"

/* Room for the protocol's longest name, 4096 bytes, and plenty of queries about it. */
#define NBD_OPTION_MAX_BYTES (16 * KIB)

/* What the two sides agreed. */
struct nbd_terms {
	struct published *published;
	bool writable;
	bool structured;
	struct nbd_contexts contexts;
};

enum nbd_handshake_state {
	NBD_HANDSHAKE_GREETED,
	NBD_HANDSHAKE_OPTIONS,
	NBD_HANDSHAKE_LISTING,
	NBD_HANDSHAKE_LISTING_BITMAPS,
	NBD_HANDSHAKE_AGREED, /* a client of the socket has joined the volume */
	NBD_HANDSHAKE_FAILED,
};

struct nbd_handshake {
	enum nbd_handshake_state state;
	struct nbd_terms terms;
	struct published *own; /* the only volume that an attachment's connection sees, or NULL */
	bool no_zeroes;
	uint32_t option;
	uint32_t listed;
	char context_name[EXPORT_NAME_BYTES]; /* the volume for which contexts were chosen */
	char listed_name[EXPORT_NAME_BYTES];  /* and the one whose bitmaps are being listed */
	size_t output_bytes;
	uint8_t output[4096];
};

/* Leaves the greeting in `output`. */
void nbd_handshake_init(struct nbd_handshake *handshake, struct published *own);

/*
 * Takes one step if the input allows it, and returns the bytes used. The caller sends `output` and
 * sets `output_bytes` to 0 before each call.
 */
size_t nbd_handshake_step(struct nbd_handshake *handshake, const uint8_t *input, size_t bytes);

uint16_t nbd_export_flags(bool writable, bool structured);
