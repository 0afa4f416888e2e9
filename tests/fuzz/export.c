/* The NBD server and the vhost-user back end. The volume in RAM asserts that each request is sound.
 */
#include <string.h>
#include <unistd.h>

#include "../tools/nbd_mock.h"
#include "../tools/ram_volume.h"
#include "../tools/vhost_mock.h"
#include "export/buffer.h"
#include "export/nbd/protocol.h"
#include "targets.h"
#include "util/log.h"

#define VOLUME_BYTES (120 * KIB) /* ASan maps each allocation of 128 KiB anew */

/* A few bytes of input can ask for much work. Past these bounds, the rest of it is dropped. */
#define MOST_MOVED_BYTES (512 * KIB)
#define MOST_CONNECTIONS 3
#define MOST_STEPS 200
#define SLICE_BYTES 512

/* In an NBD input's first byte. */
enum nbd_mode {
	MODE_READ_ONLY = 1 << 0,
	MODE_FAILING = 1 << 1,
	MODE_NEGOTIATED = 1 << 2,
	MODE_STRUCTURED = 1 << 3,
	MODE_COMPACT =
		1 << 4, /* six bytes stand for a command, so that more of them are plausible */
	MODE_DEAF = 1 << 5,
	MODE_PIECES = 1 << 6,
};

enum vhost_step {
	STEP_MESSAGE,
	STEP_RESTART,
	STEP_CHANGE_RAM,
	STEP_CHANGE_LOG,
	STEP_REQUEST,
	STEP_ANSWER,
	STEPS,
};

/* Past its end it reads as zeroes. */
struct script {
	const uint8_t *bytes;
	size_t left;
};

static void take_bytes(struct script *script, void *to, size_t bytes)
{
	const size_t there = min_u64(bytes, script->left);

	memset(to, 0, bytes);
	if (there)
		memcpy(to, script->bytes, there);
	script->bytes += there;
	script->left -= there;
}

static uint64_t take(struct script *script, size_t bytes)
{
	uint64_t value = 0;

	take_bytes(script, &value, bytes);
	return le64toh(value);
}

/* The buffers are mapped once, since that takes longer than most inputs. */
static struct published *begin(uint64_t mode)
{
	static bool has_buffers;
	struct published *const published = ram_volume_publish("p/v", VOLUME_BYTES);

	log_set_level(LOG_LEVEL_ERROR);
	ASSERT(has_buffers || buffer_init(BUFFER_MINIMUM_BYTES) == 0);
	has_buffers = true;
	published->volume->read_only = mode & MODE_READ_ONLY;
	published->volume->failure = mode & MODE_FAILING ? -EIO : 0;
	return published;
}

/* All that was borrowed must have come back, so the next input meets nothing of this one. */
static void end(struct published *published)
{
	ASSERT(!memcmp(&published->buffers, &(struct buffer_owner){ 0 },
		       sizeof(published->buffers)));
	ram_volume_withdraw(published);
}

static void negotiate(struct nbd_mock *mock, bool structured)
{
	static const char context[] =
		"IHAVEOPT\0\0\0\10\0\0\0\0"
		"IHAVEOPT\0\0\0\12\0\0\0\36\0\0\0\3p/v\0\0\0\1\0\0\0\17base:allocation";
	static const char go[] = "IHAVEOPT\0\0\0\7\0\0\0\11\0\0\0\3p/v\0\0";

	nbd_mock_send_number(mock, NBD_FIXED_NEWSTYLE, 4);
	if (structured)
		nbd_mock_send(mock, context, sizeof(context) - 1);
	nbd_mock_send(mock, go, sizeof(go) - 1);
	ASSERT(nbd_session_volume(mock->session));
}

/* Lets the session go on until it wants input, or has finished. */
static void unblock(struct nbd_mock *mock, struct volume *volume)
{
	mock->deaf = false;
	do {
		nbd_mock_settle(mock);
		mock->taken_bytes = mock->heard_bytes;
	} while (ram_volume_answer(volume, UINT32_MAX));
}

static void send_all(struct nbd_mock *mock, struct volume *volume, const uint8_t *bytes,
		     size_t count)
{
	for (size_t sent = nbd_mock_send(mock, bytes, count); sent < count;) {
		size_t more;

		unblock(mock, volume);
		if (nbd_session_finished(mock->session))
			return;
		more = nbd_mock_send(mock, bytes + sent, count - sent);
		ASSERT(more);
		sent += more;
	}
}

static void send_compact_command(struct nbd_mock *mock, struct volume *volume,
				 struct script *script)
{
	static uint8_t message[NBD_REQUEST_BYTES + UINT8_MAX * REQUEST_SECTOR_BYTES];
	const uint64_t command = take(script, 1), length = take(script, 1) * REQUEST_SECTOR_BYTES;
	uint8_t *at = nbd_put(nbd_put(message, NBD_MAGIC_REQUEST, 4), take(script, 2), 2);

	at = nbd_put(nbd_put(at, command, 2), script->left, 8);
	nbd_put(nbd_put(at, take(script, 2) * REQUEST_SECTOR_BYTES, 8), length, 4);
	send_all(mock, volume, message,
		 NBD_REQUEST_BYTES + (command == NBD_COMMAND_WRITE ? length : 0));
}

static void send_slice(struct nbd_mock *mock, struct volume *volume, struct script *script)
{
	uint8_t slice[SLICE_BYTES];
	const size_t bytes = min_u64(script->left, sizeof(slice));

	take_bytes(script, slice, bytes);
	send_all(mock, volume, slice, bytes);
}

void fuzz_nbd(const uint8_t *bytes, size_t count)
{
	struct script script = { bytes, count };
	const uint64_t mode = take(&script, 1);
	struct published *const published = begin(mode);
	struct nbd_mock mock;

	nbd_mock_open(&mock);
	if (mode & MODE_NEGOTIATED)
		negotiate(&mock, mode & MODE_STRUCTURED);
	mock.deaf = mode & MODE_DEAF;
	mock.piece_bytes = mode & MODE_PIECES ? (mode & MODE_NEGOTIATED ? 30011 : 5) : SIZE_MAX;
	mock.pieces_grow = mode & MODE_PIECES;
	while (script.left && mock.moved_bytes < MOST_MOVED_BYTES &&
	       published->volume->submitted < MOST_STEPS)
		(mode & MODE_COMPACT ? send_compact_command : send_slice)(&mock, published->volume,
									  &script);
	unblock(&mock, published->volume);
	nbd_mock_end_input(&mock);
	ASSERT(nbd_session_finished(mock.session));
	nbd_mock_close(&mock);
	end(published);
}

static void send_message(struct vhost_mock *mock, struct script *script)
{
	const int fds[] = { -1, mock->ram_fd, mock->kick_fd, mock->inflight_fd };
	const uint64_t choice = take(script, 1);
	struct vhost_header header;
	union vhost_payload payload;

	header.request = (uint32_t)take(script, 1);
	header.flags = (uint32_t)take(script, 1);
	header.payload_bytes = (uint32_t)take(script, 1);
	take_bytes(script, &payload, header.payload_bytes);
	ram_volume_answer(mock->published->volume, UINT32_MAX);
	if (vhost_mock_send(mock, header, &payload, fds[choice % 4],
			    choice / 4 % (VHOST_MAX_REGIONS + 1)))
		vhost_mock_reconnect(mock);
}

/* A well-formed chain whose header, length and direction are free. Other steps can spoil it. */
static void add_request(struct vhost_mock *mock, struct script *script)
{
	const uint64_t choice = take(script, 1), at = 4 * KIB + (choice & 0xf0);
	struct vring *const ring = &mock->rings[choice % MOCK_RINGS];
	const uint16_t head = choice / 16 % (MOCK_RING_SIZE - 2);
	const uint16_t direction = choice & VRING_DESC_F_WRITE;

	take_bytes(script, mock->ram + at, sizeof(struct virtio_blk_outhdr));
	ring->desc[head] = (struct vring_desc){ at, sizeof(struct virtio_blk_outhdr),
						VRING_DESC_F_NEXT, head + 1 };
	ring->desc[head + 1] = (struct vring_desc){ 8 * KIB, (uint32_t)take(script, 2),
						    VRING_DESC_F_NEXT | direction, head + 2 };
	ring->desc[head + 2] = (struct vring_desc){ 5 * KIB, 1, VRING_DESC_F_WRITE, 0 };
	ring->avail->ring[ring->avail->idx++ % MOCK_RING_SIZE] = head;
}

static void run_step(struct vhost_mock *mock, struct script *script, enum vhost_step step)
{
	if (step == STEP_MESSAGE) {
		send_message(mock, script);
	} else if (step == STEP_RESTART) {
		vhost_mock_reconnect(mock);
		vhost_mock_start(mock, take(script, 4));
	} else if (step == STEP_CHANGE_RAM) {
		uint8_t *const to = mock->ram + take(script, 2) % (MOCK_RAM_BYTES - UINT8_MAX);

		take_bytes(script, to, take(script, 1));
	} else if (step == STEP_CHANGE_LOG) {
		const uint64_t value = take(script, 8);

		ASSERT(pwrite(mock->inflight_fd, &value, sizeof(value), (off_t)take(script, 1)) >
		       0);
	} else if (step == STEP_REQUEST) {
		add_request(mock, script);
	} else {
		ram_volume_answer(mock->published->volume, 1);
	}
}

void fuzz_vhost(const uint8_t *bytes, size_t count)
{
	struct script script = { bytes, count };
	struct published *const published = begin(take(&script, 1));
	struct vhost_mock mock;

	vhost_mock_open(&mock, published);
	vhost_mock_start(&mock, take(&script, 4));
	for (uint32_t step = 0;
	     script.left && step < MOST_STEPS && mock.connections <= MOST_CONNECTIONS; step++) {
		const uint64_t choice = take(&script, 1);

		run_step(&mock, &script, choice / 2 % STEPS);
		if (choice % 2)
			vhost_mock_settle(&mock);
	}
	vhost_mock_close(&mock);
	end(published);
}
