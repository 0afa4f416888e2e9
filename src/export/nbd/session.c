#include "export/nbd/session.h"

#include <stdlib.h>

#include "export/buffer.h"
#include "export/nbd/command.h"
#include "export/nbd/protocol.h"

/* One receive takes in a deep queue of small writes. */
#define STAGING_BYTES (192 * KIB)
/* After a payload this long the next is likely long too, and should not pass through staging. */
#define LONG_PAYLOAD_BYTES (64 * KIB)
#define STALL_SECONDS 5

struct slot {
	struct nbd_call call;
	struct nbd_session *session;
	struct list link;
};

struct nbd_session {
	struct nbd_session_setup setup;
	struct nbd_handshake handshake;
	size_t handshake_sent_bytes;
	struct buffer_account account;

	bool input_ended;
	bool closing; /* takes no more commands */
	bool aborted;
	uint32_t idle_seconds; /* under pressure, since the client last finished a message */

	struct slot *arriving; /* its header is decoded; it lacks its buffer or some payload */
	size_t payload_left_bytes;
	size_t direct_bytes; /* of the input on loan, those that lie in `arriving`'s buffer */
	bool long_payloads;

	uint32_t busy_slots;
	struct list free_slots, replies;
	struct slot slots[NBD_SESSION_DEPTH];

	size_t staged_start, staged_end;
	uint8_t staging[STAGING_BYTES];
};

static void notify(const struct nbd_session *session)
{
	session->setup.changed(session->setup.context);
}

static size_t staged_bytes(const struct nbd_session *session)
{
	return session->staged_end - session->staged_start;
}

static void release_buffer(struct slot *slot)
{
	if (slot->call.buffer)
		buffer_give(&slot->session->account, slot->call.buffer, slot->call.buffer_bytes);
	slot->call.buffer = NULL;
}

static void release_slot(struct slot *slot)
{
	struct nbd_session *const session = slot->session;

	release_buffer(slot);
	list_remove(&slot->link);
	/* At the front, so that the slots in use stay few and warm. */
	list_append(session->free_slots.next, &slot->link);
	session->busy_slots--;
}

static void queue_reply(struct request *request)
{
	struct slot *const slot = CONTAINER_OF(request, struct slot, call.request);
	struct nbd_session *const session = slot->session;

	if (session->aborted) {
		release_slot(slot);
	} else if (!nbd_call_encode_reply(&slot->call, &session->handshake.terms)) {
		volume_submit(nbd_session_volume(session)->volume, request);
	} else {
		if (!slot->call.reply[1].iov_len)
			release_buffer(slot);
		list_append(&session->replies, &slot->link);
	}
	notify(session);
}

static void stop_taking_commands(struct nbd_session *session)
{
	session->closing = true;
	buffer_stop_waiting(&session->account);
	if (session->arriving)
		release_slot(session->arriving);
	session->arriving = NULL;
}

/* Returns false, for the caller to return: no more can be done without input. */
static bool lack_input(struct nbd_session *session)
{
	if (session->input_ended)
		stop_taking_commands(session);
	return false;
}

static bool take_header(struct nbd_session *session)
{
	const uint8_t *const header = session->staging + session->staged_start;
	struct slot *slot;

	if (staged_bytes(session) < NBD_REQUEST_BYTES)
		return lack_input(session);
	if (list_empty(&session->free_slots))
		return false;
	slot = CONTAINER_OF(list_pop(&session->free_slots), struct slot, link);
	session->busy_slots++;
	session->arriving = slot;
	session->staged_start += NBD_REQUEST_BYTES;
	if (nbd_call_decode(&slot->call, &session->handshake.terms, header) != NBD_VERDICT_ANSWER) {
		stop_taking_commands(session);
		return false;
	}
	session->payload_left_bytes = slot->call.payload_bytes;
	session->long_payloads = slot->call.payload_bytes >= LONG_PAYLOAD_BYTES;
	return true;
}

static bool take_buffer(struct nbd_session *session, struct nbd_call *call)
{
	session->account.owner = &nbd_session_volume(session)->buffers;
	if (call->buffer_bytes && !call->buffer)
		nbd_call_set_buffer(call, buffer_take(&session->account, call->buffer_bytes));
	return !call->buffer_bytes || call->buffer;
}

static uint8_t *payload_cursor(const struct nbd_session *session)
{
	const struct nbd_call *const call = &session->arriving->call;

	return request_data(&call->request) + call->payload_bytes - session->payload_left_bytes;
}

/* A refused write has no buffer, and its payload is dropped. */
static bool take_payload(struct nbd_session *session)
{
	const size_t bytes = min_u64(session->payload_left_bytes, staged_bytes(session));

	if (bytes && session->arriving->call.buffer)
		memcpy(payload_cursor(session), session->staging + session->staged_start, bytes);
	session->staged_start += bytes;
	session->payload_left_bytes -= bytes;
	return !session->payload_left_bytes || lack_input(session);
}

static bool take_command(struct nbd_session *session)
{
	struct request *request;

	if (!session->arriving && !take_header(session))
		return false;
	if (!take_buffer(session, &session->arriving->call) || !take_payload(session))
		return false;
	request = &session->arriving->call.request;
	request->done = queue_reply;
	session->arriving = NULL;
	session->idle_seconds = 0;
	if (request->result)
		queue_reply(request);
	else
		volume_submit(session->handshake.terms.published->volume, request);
	return true;
}

static bool negotiate(struct nbd_session *session)
{
	struct nbd_handshake *const handshake = &session->handshake;
	size_t used_bytes;

	if (handshake->output_bytes)
		return false;
	used_bytes = nbd_handshake_step(handshake, session->staging + session->staged_start,
					staged_bytes(session));
	session->staged_start += used_bytes;
	if (handshake->state == NBD_HANDSHAKE_FAILED)
		stop_taking_commands(session);
	return used_bytes || handshake->output_bytes || lack_input(session);
}

bool nbd_session_is_astray(const struct nbd_session *session)
{
	return nbd_session_volume(session) && nbd_session_volume(session)->strand != strand_current;
}

void nbd_session_advance(struct nbd_session *session)
{
	bool progress = true;

	while (progress && !session->closing && !nbd_session_is_astray(session))
		progress = nbd_session_volume(session) ? take_command(session) : negotiate(session);
}

size_t nbd_session_input(struct nbd_session *session, struct iovec parts[NBD_SESSION_INPUT_PARTS])
{
	const size_t staged = staged_bytes(session);
	const bool in_payload = session->arriving && session->payload_left_bytes;
	size_t count = 0, room_bytes = STAGING_BYTES - staged;

	/* With more than any one header or option staged, something else holds the session up. */
	if (session->closing || session->input_ended ||
	    staged >= NBD_OPTION_HEADER_BYTES + NBD_OPTION_MAX_BYTES)
		return 0;
	if (in_payload && session->arriving->call.buffer_bytes && !session->arriving->call.buffer)
		return 0;
	memmove(session->staging, session->staging + session->staged_start, staged);
	session->staged_start = 0;
	session->staged_end = staged;
	session->direct_bytes = 0;
	if (in_payload && !staged && session->arriving->call.buffer) {
		session->direct_bytes = session->payload_left_bytes;
		parts[count++] = (struct iovec){ payload_cursor(session), session->direct_bytes };
	}
	if (session->long_payloads && (count || !in_payload))
		room_bytes = NBD_REQUEST_BYTES;
	parts[count++] = (struct iovec){ session->staging + staged, room_bytes };
	return count;
}

/* A client that has gone should not keep its volume busy for as long as a limit would take. */
static void let_waiting_requests_go(const struct nbd_session *session)
{
	if (!session->busy_slots)
		return;
	volume_hurry(nbd_session_volume(session)->volume, true);
	volume_hurry(nbd_session_volume(session)->volume, false);
}

void nbd_session_received(struct nbd_session *session, size_t bytes)
{
	const size_t direct_bytes = min_u64(bytes, session->direct_bytes);

	if (!bytes)
		let_waiting_requests_go(session);
	session->input_ended = !bytes;
	session->payload_left_bytes -= direct_bytes;
	session->staged_end += bytes - direct_bytes;
}

size_t nbd_session_output(struct nbd_session *session, struct iovec *parts, size_t room)
{
	struct nbd_handshake *const handshake = &session->handshake;
	size_t count = 0;

	if (handshake->output_bytes) {
		parts[0].iov_base = handshake->output + session->handshake_sent_bytes;
		parts[0].iov_len = handshake->output_bytes - session->handshake_sent_bytes;
		return 1;
	}
	list_for_each(link, &session->replies) {
		const struct nbd_call *const call = &CONTAINER_OF(link, struct slot, link)->call;

		for (size_t i = 0; i < ARRAY_COUNT(call->reply); i++) {
			if (count == room)
				return count;
			if (call->reply[i].iov_len)
				parts[count++] = call->reply[i];
		}
	}
	return count;
}

/* Returns how many of `bytes` lie beyond the part. */
static size_t consume_part(struct iovec *part, size_t bytes)
{
	const size_t used_bytes = min_u64(bytes, part->iov_len);

	if (used_bytes)
		part->iov_base = (uint8_t *)part->iov_base + used_bytes;
	part->iov_len -= used_bytes;
	return bytes - used_bytes;
}

void nbd_session_sent(struct nbd_session *session, size_t bytes)
{
	if (session->handshake.output_bytes) {
		session->handshake_sent_bytes += bytes;
		if (session->handshake_sent_bytes == session->handshake.output_bytes)
			session->handshake_sent_bytes = session->handshake.output_bytes = 0;
		return;
	}
	while (bytes) {
		struct slot *const slot = CONTAINER_OF(session->replies.next, struct slot, link);
		struct iovec *const reply = slot->call.reply;

		bytes = consume_part(&reply[1], consume_part(&reply[0], bytes));
		if (!reply[0].iov_len && !reply[1].iov_len) {
			release_slot(slot);
			session->idle_seconds = 0;
		}
	}
}

void nbd_session_abort(struct nbd_session *session)
{
	stop_taking_commands(session);
	if (!session->aborted)
		let_waiting_requests_go(session);
	session->aborted = true;
	session->handshake.output_bytes = 0;
	while (!list_empty(&session->replies))
		release_slot(CONTAINER_OF(session->replies.next, struct slot, link));
}

bool nbd_session_finished(const struct nbd_session *session)
{
	return session->closing && !session->busy_slots && !session->handshake.output_bytes;
}

bool nbd_session_stalled(const struct nbd_session *session)
{
	return session->idle_seconds >= STALL_SECONDS;
}

struct published *nbd_session_volume(const struct nbd_session *session)
{
	return session->handshake.terms.published;
}

static void retry_buffer(struct buffer_account *account)
{
	notify(CONTAINER_OF(account, struct nbd_session, account));
}

static void count_idle_second(struct buffer_account *account)
{
	struct nbd_session *const session = CONTAINER_OF(account, struct nbd_session, account);
	const bool clients_turn = !list_empty(&session->replies) ||
				  (session->arriving && session->arriving->call.buffer);

	session->idle_seconds = clients_turn ? session->idle_seconds + 1 : 0;
	notify(session);
}

struct nbd_session *nbd_session_create(const struct nbd_session_setup *setup)
{
	struct nbd_session *const session = calloc(1, sizeof(*session));

	if (!session)
		return NULL;
	session->setup = *setup;
	session->account.share = setup->own ? BUFFER_SHARE_ATTACHED : BUFFER_SHARE_SOCKET;
	session->account.retry = retry_buffer;
	session->account.pressed = setup->own ? NULL : count_idle_second;
	list_init(&session->free_slots);
	list_init(&session->replies);
	for (size_t i = 0; i < NBD_SESSION_DEPTH; i++) {
		session->slots[i].session = session;
		list_append(&session->free_slots, &session->slots[i].link);
	}
	if (setup->negotiated)
		session->handshake.terms = (struct nbd_terms){
			.published = setup->own,
			.writable = !volume_read_only(setup->own->volume),
		};
	else
		nbd_handshake_init(&session->handshake, setup->own);
	return session;
}

void nbd_session_destroy(struct nbd_session *session)
{
	const struct nbd_terms *const terms = &session->handshake.terms;

	ASSERT(nbd_session_finished(session));
	if (terms->published && !session->setup.own)
		published_leave(terms->published, terms->writable);
	free(session);
}
