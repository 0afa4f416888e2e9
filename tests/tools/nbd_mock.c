#include "nbd_mock.h"

#include <stdlib.h>

#include "export/nbd/protocol.h"

static void note_change(void *context)
{
	((struct nbd_mock *)context)->changed = true;
}

void nbd_mock_open(struct nbd_mock *mock)
{
	const struct nbd_session_setup setup = { .changed = note_change, .context = mock };

	*mock = (struct nbd_mock){ .session = nbd_session_create(&setup), .piece_bytes = SIZE_MAX };
	ASSERT(mock->session);
	nbd_mock_settle(mock);
}

void nbd_mock_close(struct nbd_mock *mock)
{
	nbd_session_abort(mock->session);
	nbd_session_destroy(mock->session);
	free(mock->heard);
}

static void keep(struct nbd_mock *mock, const void *bytes, size_t count)
{
	if (mock->heard_bytes + count > mock->room_bytes) {
		mock->room_bytes = 2 * (mock->heard_bytes + count);
		mock->heard = realloc(mock->heard, mock->room_bytes);
	}
	ASSERT(count && mock->heard);
	memcpy(mock->heard + mock->heard_bytes, bytes, count);
	mock->heard_bytes += count;
}

static void note_piece(struct nbd_mock *mock, size_t bytes)
{
	mock->moved_bytes += bytes;
	mock->piece_bytes += mock->pieces_grow;
}

static bool hear(struct nbd_mock *mock)
{
	struct iovec parts[5];
	const size_t count =
		mock->deaf ? 0 : nbd_session_output(mock->session, parts, ARRAY_COUNT(parts));
	size_t moved = 0;

	if (mock->taken_bytes == mock->heard_bytes && count)
		mock->taken_bytes = mock->heard_bytes = 0;
	for (size_t i = 0; i < count && moved < mock->piece_bytes; i++) {
		const size_t bytes = min_u64(parts[i].iov_len, mock->piece_bytes - moved);

		keep(mock, parts[i].iov_base, bytes);
		moved += bytes;
	}
	if (!moved)
		return false;
	note_piece(mock, moved);
	nbd_session_sent(mock->session, moved);
	return true;
}

void nbd_mock_settle(struct nbd_mock *mock)
{
	do {
		mock->changed = false;
		nbd_session_advance(mock->session);
	} while (hear(mock) || mock->changed);
}

size_t nbd_mock_send(struct nbd_mock *mock, const void *bytes, size_t count)
{
	size_t sent = 0;

	while (sent < count) {
		struct iovec parts[NBD_SESSION_INPUT_PARTS];
		const size_t part_count = nbd_session_input(mock->session, parts);
		const size_t most = min_u64(count - sent, mock->piece_bytes);
		size_t moved = 0;

		if (!part_count)
			break;
		for (size_t i = 0; i < part_count; i++) {
			const size_t step = min_u64(parts[i].iov_len, most - moved);

			memcpy(parts[i].iov_base, (const uint8_t *)bytes + sent + moved, step);
			moved += step;
		}
		ASSERT(moved);
		note_piece(mock, moved);
		nbd_session_received(mock->session, moved);
		nbd_mock_settle(mock);
		sent += moved;
	}
	return sent;
}

void nbd_mock_send_number(struct nbd_mock *mock, uint64_t value, size_t bytes)
{
	uint8_t field[sizeof(value)];

	nbd_put(field, value, bytes);
	nbd_mock_send(mock, field, bytes);
}

void nbd_mock_end_input(struct nbd_mock *mock)
{
	struct iovec parts[NBD_SESSION_INPUT_PARTS];

	if (nbd_session_input(mock->session, parts))
		nbd_session_received(mock->session, 0);
	nbd_mock_settle(mock);
}

const uint8_t *nbd_mock_take(struct nbd_mock *mock, size_t bytes)
{
	ASSERT(bytes <= mock->heard_bytes - mock->taken_bytes);
	mock->taken_bytes += bytes;
	return mock->heard + mock->taken_bytes - bytes;
}

uint64_t nbd_mock_take_number(struct nbd_mock *mock, size_t bytes)
{
	return nbd_get(nbd_mock_take(mock, bytes), bytes);
}
