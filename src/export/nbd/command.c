#include "export/nbd/command.h"

#include "export/nbd/protocol.h"

#define STATUS_BUFFER_BYTES (4 * BLOCK_BYTES)
#define DESCRIPTOR_BYTES 8
#define CHUNK_HEADER_BYTES 20
#define STATUS_HEAD_BYTES 32 /* room for a chunk's header and its context, before its extents */

static const struct command_rule {
	bool known, changes;
	uint16_t flags; /* besides FUA, which the protocol allows on every command */
	enum request_kind kind;
	int past_the_end;
} rules[] = {
	[NBD_COMMAND_READ] = { true, false, NBD_WITH_DONT_FRAGMENT, REQUEST_READ, -EINVAL },
	[NBD_COMMAND_WRITE] = { true, true, 0, REQUEST_WRITE, -ENOSPC },
	[NBD_COMMAND_FLUSH] = { true, false, 0, REQUEST_FLUSH, 0 },
	[NBD_COMMAND_TRIM] = { true, true, 0, REQUEST_ZERO, -EINVAL },
	[NBD_COMMAND_WRITE_ZEROES] = { true, true, NBD_WITH_NO_HOLE | NBD_WITH_FAST_ZERO,
				       REQUEST_ZERO, -ENOSPC },
	[NBD_COMMAND_BLOCK_STATUS] = { true, false, NBD_WITH_ONE_EXTENT, REQUEST_STATUS, -EINVAL },
};

static int check_range(const struct request *request, const struct command_rule *rule,
		       const struct nbd_terms *terms)
{
	const uint64_t size_bytes = volume_size_bytes(terms->published->volume);

	if (request->offset_bytes > size_bytes ||
	    request->length_bytes > size_bytes - request->offset_bytes)
		return rule->past_the_end;
	/* A client that asked for no constraints may use 512-byte sectors on any volume. */
	if (!request->length_bytes ||
	    (request->offset_bytes | request->length_bytes) % REQUEST_SECTOR_BYTES)
		return -EINVAL;
	return rule->kind == REQUEST_READ && request->length_bytes > REQUEST_MAX_BYTES ? -EINVAL
										       : 0;
}

static int check(const struct nbd_call *call, uint16_t flags, const struct nbd_terms *terms)
{
	const struct command_rule *rule;

	if (call->command >= ARRAY_COUNT(rules) || !rules[call->command].known)
		return -EINVAL;
	rule = &rules[call->command];
	if (flags & ~(rule->flags | NBD_WITH_FUA) ||
	    (flags & NBD_WITH_DONT_FRAGMENT && !terms->structured) ||
	    (rule->kind == REQUEST_STATUS && !terms->contexts.count))
		return -EINVAL;
	if (rule->changes && !terms->writable)
		return -EROFS;
	if (flags & NBD_WITH_FAST_ZERO && flags & NBD_WITH_NO_HOLE)
		return -ENOTSUP;
	return rule->kind == REQUEST_FLUSH ? 0 : check_range(&call->request, rule, terms);
}

/* Each context has its share of the buffer. */
static size_t context_bytes(const struct nbd_terms *terms)
{
	return round_down(STATUS_BUFFER_BYTES / terms->contexts.count,
			  sizeof(struct request_extent));
}

static void ask_for_context(struct nbd_call *call, const struct nbd_terms *terms)
{
	call->request.since = terms->contexts.since[call->context];
	call->request.extent_count = call->one_extent ? 1
						      : (context_bytes(terms) - STATUS_HEAD_BYTES) /
								sizeof(struct request_extent);
}

static void describe_request(struct nbd_call *call, uint16_t flags, const struct nbd_terms *terms)
{
	const struct command_rule *const rule = &rules[call->command];
	struct request *const request = &call->request;

	request->kind = rule->kind;
	request->flags = (rule->changes && flags & NBD_WITH_FUA ? REQUEST_FUA : 0) |
			 (flags & NBD_WITH_NO_HOLE ? REQUEST_NO_HOLE : 0);
	if (rule->kind == REQUEST_READ || rule->kind == REQUEST_WRITE) {
		call->buffer_bytes =
			request_buffer_bytes(request->offset_bytes, request->length_bytes);
	} else if (rule->kind == REQUEST_STATUS) {
		call->buffer_bytes = STATUS_BUFFER_BYTES;
		call->one_extent = flags & NBD_WITH_ONE_EXTENT;
		call->context = 0;
		call->status_bytes = 0;
		ask_for_context(call, terms);
	} else if (rule->kind == REQUEST_FLUSH) {
		request->offset_bytes = 0;
		request->length_bytes = 0;
	}
}

enum nbd_verdict nbd_call_decode(struct nbd_call *call, const struct nbd_terms *terms,
				 const uint8_t *header)
{
	const uint16_t flags = (uint16_t)nbd_get(header + 4, 2);

	call->command = (uint16_t)nbd_get(header + 6, 2);
	call->cookie = nbd_get(header + 8, 8);
	call->request = (struct request){ .offset_bytes = nbd_get(header + 16, 8),
					  .length_bytes = nbd_get(header + 24, 4) };
	call->payload_bytes = call->command == NBD_COMMAND_WRITE ? call->request.length_bytes : 0;
	call->buffer_bytes = 0;
	call->buffer = NULL;
	if (nbd_get(header, 4) != NBD_MAGIC_REQUEST || call->command == NBD_COMMAND_DISCONNECT ||
	    call->payload_bytes > REQUEST_MAX_BYTES)
		return NBD_VERDICT_HANG_UP;
	call->request.result = check(call, flags, terms);
	if (!call->request.result)
		describe_request(call, flags, terms);
	return NBD_VERDICT_ANSWER;
}

void nbd_call_set_buffer(struct nbd_call *call, uint8_t *buffer)
{
	call->buffer = buffer;
	if (buffer && call->request.kind == REQUEST_STATUS)
		call->request.extents = (void *)(buffer + STATUS_HEAD_BYTES);
	else
		call->request.buffer = buffer;
}

static uint32_t wire_error(int result)
{
	switch (result) {
	case 0:
		return 0;
	case -EROFS:
		return NBD_ERROR_PERMISSION;
	case -EINVAL:
		return NBD_ERROR_INVALID;
	case -ENOSPC:
		return NBD_ERROR_NO_SPACE;
	case -ENOTSUP:
		return NBD_ERROR_UNSUPPORTED;
	default:
		return NBD_ERROR_IO;
	}
}

static uint8_t *put_chunk_header(uint8_t *at, const struct nbd_call *call, enum nbd_chunk type,
				 size_t bytes, bool last)
{
	at = nbd_put(at, NBD_MAGIC_STRUCTURED_REPLY, 4);
	at = nbd_put(nbd_put(at, last ? NBD_CHUNK_IS_LAST : 0, 2), type, 2);
	return nbd_put(nbd_put(at, call->cookie, 8), bytes, 4);
}

/* In place: a descriptor is smaller than the extent that it replaces. */
static void add_status_chunk(struct nbd_call *call, bool last)
{
	const struct request *const request = &call->request;
	const uint32_t states[2][2] = { { NBD_STATE_HOLE_OF_ZEROES, 0 }, { 0, NBD_STATE_DIRTY } };
	uint8_t *const chunk = call->buffer + call->status_bytes;
	uint8_t *at = nbd_put(chunk + CHUNK_HEADER_BYTES, nbd_context_id(request->since), 4);
	uint64_t left_bytes = request->length_bytes;

	for (uint32_t i = 0; i < request->extent_count && left_bytes; i++) {
		const struct request_extent extent = request->extents[i];
		const uint64_t bytes = min_u64(extent.bytes, left_bytes);

		at = nbd_put(nbd_put(at, bytes, 4), states[request->since != 0][extent.allocated],
			     4);
		left_bytes -= bytes;
	}
	put_chunk_header(chunk, call, NBD_CHUNK_BLOCK_STATUS,
			 (size_t)(at - chunk) - CHUNK_HEADER_BYTES, last);
	call->status_bytes += (size_t)(at - chunk);
}

/* Returns false if there is a next context, for which the request now asks. */
static bool encode_status(struct nbd_call *call, const struct nbd_terms *terms)
{
	const bool last = ++call->context == terms->contexts.count;

	add_status_chunk(call, last);
	if (last)
		return true;
	call->request.extents += context_bytes(terms) / sizeof(struct request_extent);
	ask_for_context(call, terms);
	return false;
}

bool nbd_call_encode_reply(struct nbd_call *call, const struct nbd_terms *terms)
{
	const struct request *const request = &call->request;
	const uint32_t error = wire_error(request->result);
	const bool read = call->command == NBD_COMMAND_READ;
	const bool status = call->command == NBD_COMMAND_BLOCK_STATUS;
	struct iovec data = { 0 };
	uint8_t *end;

	if (!error && read)
		data = (struct iovec){ request_data(request), request->length_bytes };
	if (!terms->structured || !(read || status)) {
		end = nbd_put(call->reply_header, NBD_MAGIC_SIMPLE_REPLY, 4);
		end = nbd_put(nbd_put(end, error, 4), call->cookie, 8);
	} else if (error) {
		end = nbd_put(nbd_put(put_chunk_header(call->reply_header, call, NBD_CHUNK_ERROR, 6,
						       true),
				      error, 4),
			      0, 2);
	} else if (read) {
		end = put_chunk_header(call->reply_header, call, NBD_CHUNK_DATA, 8 + data.iov_len,
				       true);
		end = nbd_put(end, request->offset_bytes, 8);
	} else if (encode_status(call, terms)) {
		data = (struct iovec){ call->buffer, call->status_bytes };
		end = call->reply_header;
	} else {
		return false;
	}
	call->reply[0] = (struct iovec){ call->reply_header, (size_t)(end - call->reply_header) };
	call->reply[1] = data;
	return true;
}
