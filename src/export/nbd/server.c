#include "export/nbd/server.h"

#include <stdlib.h>
#include <sys/socket.h>
#include <unistd.h>

#include "export/listener.h"
#include "export/nbd/session.h"
#include "runtime/loop.h"
#include "runtime/platform.h"
#include "runtime/timer.h"
#include "runtime/workers.h"
#include "util/log.h"

#define SEND_BUFFER_BYTES (4 * MIB)

/* One receive and one send may be under way, each over as many commands as there are. */
struct transfer {
	struct loop_op op;
	struct connection *connection;
	struct msghdr message;
	bool busy, ended;
	int32_t result; /* of the last, which is also the best guess at the next */
};

/*
 * It begins and ends on the main strand, which has the list. In between, from the moment at which
 * it has chosen a volume, it is served on that volume's.
 */
struct connection {
	struct strand *strand;
	int fd;
	struct nbd_session *session;
	struct published *own;
	bool cut, ended;
	struct loop_message end;
	struct loop_deferred service;
	struct timer handshake_timer;
	struct transfer input, output;
	struct iovec input_parts[NBD_SESSION_INPUT_PARTS];
	struct iovec output_parts[2 * NBD_SESSION_DEPTH];
	struct list link;
};

static struct listener public_socket;
static struct list connections = { &connections, &connections };
static struct condition closed = { { &closed.waiters, &closed.waiters } };
static uint32_t client_count;

static void schedule(void *context)
{
	struct connection *const connection = context;

	if (!connection->ended)
		loop_defer_on(connection->strand, &connection->service);
}

/* Shutting the socket down ends both transfers, which gives the session its memory back. */
static void cut(struct connection *connection)
{
	if (!connection->cut)
		shutdown(connection->fd, SHUT_RDWR);
	connection->cut = true;
	schedule(connection);
}

/* One that began with the handshake ends on the main strand, so the session hears of it later. */
static void end_transfer(struct loop_op *op, int32_t result, uint32_t flags)
{
	struct transfer *const transfer = CONTAINER_OF(op, struct transfer, op);

	(void)flags;
	transfer->result = result;
	transfer->ended = true;
	schedule(transfer->connection);
}

static void settle(struct transfer *transfer, void (*moved)(struct nbd_session *, size_t bytes))
{
	if (!transfer->ended)
		return;
	transfer->busy = transfer->ended = false;
	if (transfer->result >= 0)
		moved(transfer->connection->session, (size_t)transfer->result);
	else if (transfer->result != -EINTR && transfer->result != -EAGAIN)
		cut(transfer->connection);
}

static size_t message_bytes(const struct msghdr *message)
{
	size_t bytes = 0;

	for (size_t i = 0; i < message->msg_iovlen; i++)
		bytes += message->msg_iov[i].iov_len;
	return bytes;
}

static void start_transfers(struct connection *connection)
{
	struct transfer *const input = &connection->input, *const output = &connection->output;

	if (!output->busy) {
		output->message.msg_iovlen =
			nbd_session_output(connection->session, connection->output_parts,
					   ARRAY_COUNT(connection->output_parts));
		output->busy = output->message.msg_iovlen > 0;
		if (output->busy)
			io_uring_prep_sendmsg(
				workers_prepare(&output->op, message_bytes(&output->message)),
				connection->fd, &output->message, MSG_NOSIGNAL);
	}
	if (!input->busy) {
		input->message.msg_iovlen =
			nbd_session_input(connection->session, connection->input_parts);
		input->busy = input->message.msg_iovlen > 0;
		if (input->busy)
			io_uring_prep_recvmsg(
				workers_prepare(&input->op, input->result > 0 ? input->result : 0),
				connection->fd, &input->message, 0);
	}
}

static void destroy(struct loop_message *end)
{
	struct connection *const connection = CONTAINER_OF(end, struct connection, end);

	client_count -= !connection->own;
	nbd_session_destroy(connection->session);
	timer_stop(&connection->handshake_timer);
	list_remove(&connection->link);
	close(connection->fd);
	free(connection);
	condition_broadcast(&closed);
}

static bool move_if_astray(struct connection *connection)
{
	if (!nbd_session_is_astray(connection->session))
		return false;
	timer_stop(&connection->handshake_timer);
	list_remove(&connection->service.link);
	connection->strand = nbd_session_volume(connection->session)->strand;
	schedule(connection);
	return true;
}

static void end(struct connection *connection)
{
	connection->ended = true;
	list_remove(&connection->service.link);
	loop_post(&strand_main, &connection->end);
}

static void service(struct loop_deferred *deferred)
{
	struct connection *const connection = CONTAINER_OF(deferred, struct connection, service);
	struct nbd_session *const session = connection->session;

	if (move_if_astray(connection))
		return;
	settle(&connection->output, nbd_session_sent);
	settle(&connection->input, nbd_session_received);
	if (!connection->cut && nbd_session_stalled(session)) {
		log_warning(
			"cut off an NBD client of %s: it stalled, holding memory that others need",
			nbd_session_volume(session)->name);
		cut(connection);
	}
	if (!connection->cut) {
		nbd_session_advance(session);
		if (move_if_astray(connection))
			return;
		start_transfers(connection);
		if (nbd_session_finished(session))
			cut(connection);
	} else if (!connection->input.busy && !connection->output.busy) {
		nbd_session_abort(session);
		if (nbd_session_finished(session))
			end(connection);
	}
}

static void end_slow_handshake(struct timer *timer)
{
	struct connection *const connection =
		CONTAINER_OF(timer, struct connection, handshake_timer);

	if (!nbd_session_volume(connection->session))
		cut(connection);
}

static void widen_socket(int fd)
{
	const int bytes = SEND_BUFFER_BYTES;

	if (setsockopt(fd, SOL_SOCKET, SO_SNDBUFFORCE, &bytes, sizeof(bytes)))
		setsockopt(fd, SOL_SOCKET, SO_SNDBUF, &bytes, sizeof(bytes));
}

/* Takes over the descriptor, even when it fails. */
static int serve(int fd, struct published *own, bool negotiated)
{
	struct connection *const connection = calloc(1, sizeof(*connection));
	const struct nbd_session_setup setup = { own, negotiated, schedule, connection };
	struct nbd_session *const session = connection ? nbd_session_create(&setup) : NULL;

	if (!session) {
		free(connection);
		close(fd);
		return -ENOMEM;
	}
	*connection = (struct connection){
		.strand = &strand_main,
		.fd = fd,
		.end.receive = destroy,
		.session = session,
		.own = own,
		.service.run = service,
		.handshake_timer.expired = end_slow_handshake,
		.input = { .op.completed = end_transfer,
			   .connection = connection,
			   .message.msg_iov = connection->input_parts },
		.output = { .op.completed = end_transfer,
			    .connection = connection,
			    .message.msg_iov = connection->output_parts },
	};
	widen_socket(fd);
	list_append(&connections, &connection->link);
	client_count += !own;
	timer_start(&connection->handshake_timer, NBD_SERVER_HANDSHAKE_NS);
	schedule(connection);
	return 0;
}

static uint32_t count_newcomers(void)
{
	uint32_t count = 0;

	list_for_each(link, &connections) {
		const struct connection *const connection =
			CONTAINER_OF(link, struct connection, link);

		count += !connection->own && !nbd_session_volume(connection->session);
	}
	return count;
}

static void accept_client(struct listener *listener, int fd)
{
	(void)listener;
	if (client_count < NBD_SERVER_MAX_CLIENTS && count_newcomers() < NBD_SERVER_MAX_NEWCOMERS) {
		serve(fd, NULL, false);
		return;
	}
	log_warning("refused an NBD client: %u are connected", client_count);
	close(fd);
}

int nbd_server_connect(struct published *published, bool negotiated)
{
	int ends[2], result;

	if (socketpair(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0, ends))
		return -errno;
	widen_socket(ends[1]);
	result = serve(ends[0], published, negotiated);
	if (result)
		close(ends[1]);
	return result ? result : ends[1];
}

/* A NULL volume stands for any, or none yet. */
static bool matches(const struct connection *connection, const struct published *published,
		    bool own)
{
	if (own)
		return connection->own == published;
	return !connection->own &&
	       (!published || nbd_session_volume(connection->session) == published);
}

static bool any_matches(const struct published *published, bool own)
{
	list_for_each(link, &connections)
		if (matches(CONTAINER_OF(link, struct connection, link), published, own))
			return true;
	return false;
}

void nbd_server_await_close(const struct published *published, bool own, uint64_t timeout_ns)
{
	const uint64_t start_ns = platform_now_ns();

	for (uint64_t spent_ns = 0; spent_ns < timeout_ns && any_matches(published, own);
	     spent_ns = platform_now_ns() - start_ns) {
		if (timeout_ns == TIMER_NEVER)
			condition_wait(&closed);
		else
			condition_wait_for(&closed, timeout_ns - spent_ns);
	}
}

void nbd_server_disconnect(const struct published *published, bool own)
{
	list_for_each(link, &connections) {
		struct connection *const connection = CONTAINER_OF(link, struct connection, link);

		if (matches(connection, published, own))
			cut(connection);
	}
	nbd_server_await_close(published, own, TIMER_NEVER);
}

int nbd_server_start(const char *path, struct error *error)
{
	public_socket.accepted = accept_client;
	return listener_start(&public_socket, path, error);
}

void nbd_server_stop(void)
{
	listener_stop(&public_socket);
	nbd_server_disconnect(NULL, false);
}
