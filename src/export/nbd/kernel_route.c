/*
 * The kernel's NBD client, set up through netlink on a private connection.
 *
 * When the connection dies the kernel holds new requests until it gets another, and sends those
 * that were in flight again as each one times out. There is one connection at a time, and the next
 * is made only when the last has no request left in the engine, so an old write never lands on a
 * newer one.
 */
#include <linux/nbd-netlink.h>
#include <netlink/genl/ctrl.h>
#include <netlink/genl/genl.h>
#include <stdlib.h>
#include <string.h>
#include <unistd.h>

#include "export/host.h"
#include "export/nbd/handshake.h"
#include "export/nbd/server.h"
#include "export/route.h"
#include "runtime/loop.h"
#include "runtime/platform.h"
#include "runtime/timer.h"
#include "runtime/wait.h"
#include "util/log.h"

/*
 * The timeout is also the pause that a restart causes, so it starts short. It doubles whenever the
 * kernel drops a live connection, so that a slow pool still gets its requests done.
 */
#define FIRST_TIMEOUT_SECONDS 5
#define LONGEST_TIMEOUT_SECONDS 640
#define DEAD_CONNECTION_SECONDS (UINT64_C(14) * 24 * 60 * 60)
#define RECONNECT_PAUSE_NS (100 * MILLISECOND_NS)

struct client {
	struct attachment *attachment;
	uint64_t timeout_seconds;
	bool ending;
	struct countdown keeper;
};

struct call {
	uint8_t command;
	struct attachment *attachment;
	int socket_fd;
	uint64_t timeout_seconds, size_bytes, sector_bytes, flags;
	int result; /* 1 until the kernel has answered */
};

static int fill_connection(struct nl_msg *message, const struct call *call)
{
	struct nlattr *const sockets = nla_nest_start(message, NBD_ATTR_SOCKETS);
	struct nlattr *const item = nla_nest_start(message, NBD_SOCK_ITEM);

	return !sockets || !item || nla_put_u32(message, NBD_SOCK_FD, (uint32_t)call->socket_fd) ||
	       nla_nest_end(message, item) || nla_nest_end(message, sockets) ||
	       nla_put_u64(message, NBD_ATTR_TIMEOUT, call->timeout_seconds) ||
	       nla_put_u64(message, NBD_ATTR_DEAD_CONN_TIMEOUT, DEAD_CONNECTION_SECONDS);
}

static int fill_size(struct nl_msg *message, const struct call *call)
{
	return nla_put_u64(message, NBD_ATTR_SIZE_BYTES, call->size_bytes) ||
	       nla_put_u64(message, NBD_ATTR_BLOCK_SIZE_BYTES, call->sector_bytes);
}

static int fill_message(struct nl_msg *message, const struct call *call, int family)
{
	if (!genlmsg_put(message, NL_AUTO_PORT, NL_AUTO_SEQ, family, 0, 0, call->command, 0) ||
	    nla_put_string(message, NBD_ATTR_BACKEND_IDENTIFIER, route_uuid(call->attachment).text))
		return 1;
	if (call->command == NBD_CMD_CONNECT)
		return fill_size(message, call) ||
		       nla_put_u64(message, NBD_ATTR_SERVER_FLAGS, call->flags) ||
		       fill_connection(message, call);
	if (nla_put_u32(message, NBD_ATTR_INDEX, call->attachment->index))
		return 1;
	if (call->command != NBD_CMD_RECONFIGURE)
		return 0;
	/* Never both: a new size waits for requests in flight, which wait for the connection. */
	return call->socket_fd < 0 ? fill_size(message, call) : fill_connection(message, call);
}

/* Sees every message raw, because libnl's own error numbers lose the kernel's. */
static int take_answer(struct nl_msg *message, void *argument)
{
	struct call *const call = argument;
	struct nlmsghdr *const header = nlmsg_hdr(message);
	const struct nlattr *index;

	if (header->nlmsg_type == NLMSG_ERROR) {
		call->result = ((const struct nlmsgerr *)nlmsg_data(header))->error;
		return NL_STOP;
	}
	index = nlmsg_find_attr(header, GENL_HDRLEN, NBD_ATTR_INDEX);
	if (index)
		call->attachment->index = nla_get_u32(index);
	return NL_SKIP;
}

static int exchange(struct nl_sock *netlink, struct nl_msg *message, struct call *call)
{
	int family = genl_connect(netlink) ? -1 : genl_ctrl_resolve(netlink, NBD_GENL_FAMILY_NAME);

	if (family < 0) {
		host_load_module("nbd");
		family = genl_ctrl_resolve(netlink, NBD_GENL_FAMILY_NAME);
	}
	if (family < 0)
		return -ENOTSUP;
	if (fill_message(message, call, family) ||
	    nl_socket_modify_cb(netlink, NL_CB_MSG_IN, NL_CB_CUSTOM, take_answer, call) ||
	    nl_send_auto(netlink, message) < 0)
		return -ENOMEM;
	for (call->result = 1; call->result > 0;)
		if (nl_recvmsgs_default(netlink) < 0 && call->result > 0)
			return -EIO;
	return call->result;
}

static int call_kernel(void *argument)
{
	struct nl_sock *const netlink = nl_socket_alloc();
	struct nl_msg *const message = nlmsg_alloc();
	const int result = netlink && message ? exchange(netlink, message, argument) : -ENOMEM;

	nlmsg_free(message);
	nl_socket_free(netlink);
	return result;
}

static int hand_over_connection(const struct client *client, uint8_t command)
{
	struct published *const published = client->attachment->published;
	struct call call = {
		.command = command,
		.attachment = client->attachment,
		.socket_fd = nbd_server_connect(published, true),
		.timeout_seconds = client->timeout_seconds,
		.size_bytes = volume_size_bytes(published->volume),
		.sector_bytes = volume_sector_bytes(published->volume),
		.flags = nbd_export_flags(!volume_read_only(published->volume), false),
	};
	int result;

	if (call.socket_fd < 0)
		return call.socket_fd;
	result = loop_offload(call_kernel, &call);
	close(call.socket_fd);
	if (result || client->ending)
		nbd_server_disconnect(published, true);
	return result;
}

static int check_backend(void *argument)
{
	const struct attachment *const attachment = argument;

	return host_attribute_is(route_device(attachment).text, "backend",
				 route_uuid(attachment).text);
}

static bool exists(struct attachment *attachment)
{
	return loop_offload(check_backend, attachment);
}

static void keep_connected(void *argument)
{
	struct client *const client = argument;
	struct attachment *const attachment = client->attachment;

	for (;;) {
		const uint64_t start_ns = platform_now_ns();

		nbd_server_await_close(attachment->published, true, TIMER_NEVER);
		/* A connection that ended sooner was turned away, because the last was not yet seen
		 * dead. */
		if (platform_now_ns() - start_ns >= client->timeout_seconds * SECOND_NS)
			client->timeout_seconds =
				min_u64(2 * client->timeout_seconds, LONGEST_TIMEOUT_SECONDS);
		if (!client->ending)
			wait_ns(RECONNECT_PAUSE_NS);
		if (client->ending || !exists(attachment) || client->ending)
			break;
		if (!hand_over_connection(client, NBD_CMD_RECONFIGURE))
			log_warning("the kernel dropped its connection to %s; made another",
				    attachment->name);
	}
	countdown_done(&client->keeper);
}

static int start(struct attachment *attachment, uint8_t command, struct error *error)
{
	struct client *const client = calloc(1, sizeof(*client));
	int result = -ENOMEM;

	if (client) {
		client->attachment = attachment;
		client->timeout_seconds = FIRST_TIMEOUT_SECONDS;
		result = hand_over_connection(client, command);
	}
	if (!result) {
		attachment->state = client;
		countdown_add(&client->keeper);
		wait_spawn(keep_connected, client);
		return 0;
	}
	free(client);
	if (result == -ENOTSUP)
		return error_set(
			error, result,
			"this kernel has no NBD client; load the nbd module, or use --via loop");
	if (result == -EPERM)
		return error_set(
			error, -ENOTSUP,
			"only root may set up the kernel's NBD client; run shaled as root");
	return error_set(error, result, "the kernel's NBD client refused: %s; see dmesg",
			 strerror(-result));
}

static int attach(struct attachment *attachment, struct error *error)
{
	return start(attachment, NBD_CMD_CONNECT, error);
}

static int resume(struct attachment *attachment, struct error *error)
{
	return start(attachment, NBD_CMD_RECONFIGURE, error);
}

static void pause_serving(struct attachment *attachment)
{
	struct client *const client = attachment->state;

	client->ending = true;
	nbd_server_disconnect(attachment->published, true);
	countdown_wait(&client->keeper);
	free(client);
	attachment->state = NULL;
}

static int announce_size(struct attachment *attachment)
{
	const struct volume *const volume = attachment->published->volume;
	struct call call = { .command = NBD_CMD_RECONFIGURE,
			     .attachment = attachment,
			     .socket_fd = -1,
			     .size_bytes = volume_size_bytes(volume),
			     .sector_bytes = volume_sector_bytes(volume) };

	return loop_offload(call_kernel, &call);
}

static int detach(struct attachment *attachment, struct error *error)
{
	struct call call = { .command = NBD_CMD_DISCONNECT, .attachment = attachment };
	const int result = exists(attachment) ? loop_offload(call_kernel, &call) : 0;

	if (result)
		return error_set(error, result, "the kernel kept %s: %s; see dmesg",
				 route_device(attachment).text, strerror(-result));
	if (attachment->state)
		pause_serving(attachment);
	return 0;
}

const struct route route_nbd = {
	.name = "nbd",
	.device_prefix = "/dev/nbd",
	.attach = attach,
	.exists = exists,
	.resume = resume,
	.pause = pause_serving,
	.announce_size = announce_size,
	.detach = detach,
};
