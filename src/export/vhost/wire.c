#include "export/vhost/wire.h"

#include <string.h>
#include <sys/socket.h>
#include <unistd.h>

union fd_space {
	struct cmsghdr aligned;
	uint8_t bytes[CMSG_SPACE(VHOST_MAX_REGIONS * sizeof(int))];
};

static int collect_fds(struct vhost_message *message, struct msghdr *packet)
{
	const struct cmsghdr *const control = CMSG_FIRSTHDR(packet);
	int result = packet->msg_flags & MSG_CTRUNC ? -EMSGSIZE : 0;

	if (!control || control->cmsg_type != SCM_RIGHTS)
		return result;
	for (size_t at = 0; CMSG_LEN(at) < control->cmsg_len; at += sizeof(int)) {
		int fd;

		memcpy(&fd, CMSG_DATA(control) + at, sizeof(fd));
		if (message->fd_count < VHOST_MAX_REGIONS) {
			message->fds[message->fd_count++] = fd;
		} else {
			close(fd);
			result = -EMSGSIZE;
		}
	}
	return result;
}

static struct iovec missing_part(struct vhost_message *message, size_t received_bytes)
{
	const size_t header_bytes = sizeof(message->header);

	if (received_bytes < header_bytes)
		return (struct iovec){ (uint8_t *)&message->header + received_bytes,
				       header_bytes - received_bytes };
	return (struct iovec){ (uint8_t *)&message->payload + (received_bytes - header_bytes),
			       header_bytes + message->header.payload_bytes - received_bytes };
}

int vhost_wire_receive(int fd, struct vhost_message *message, size_t *received_bytes, int flags)
{
	for (;;) {
		struct iovec part = missing_part(message, *received_bytes);
		union fd_space space;
		struct msghdr packet = { .msg_iov = &part,
					 .msg_iovlen = 1,
					 .msg_control = &space,
					 .msg_controllen = sizeof(space) };
		ssize_t bytes;

		if (message->header.payload_bytes > sizeof(message->payload))
			return -EMSGSIZE;
		if (!part.iov_len)
			return 0;
		bytes = recvmsg(fd, &packet, flags | MSG_CMSG_CLOEXEC);
		if (bytes <= 0)
			return bytes ? -errno : -ECONNRESET;
		*received_bytes += (size_t)bytes;
		if (collect_fds(message, &packet))
			return -EMSGSIZE;
	}
}

int vhost_wire_send(int fd, struct vhost_message *message)
{
	const size_t fds_bytes = message->fd_count * sizeof(int);
	struct iovec parts[] = { { &message->header, sizeof(message->header) },
				 { &message->payload, message->header.payload_bytes } };
	struct msghdr packet = { .msg_iov = parts, .msg_iovlen = ARRAY_COUNT(parts) };
	union fd_space space = { .bytes = { 0 } };
	ssize_t bytes;

	if (fds_bytes) {
		space.aligned.cmsg_len = CMSG_LEN(fds_bytes);
		space.aligned.cmsg_level = SOL_SOCKET;
		space.aligned.cmsg_type = SCM_RIGHTS;
		memcpy(space.bytes + CMSG_LEN(0), message->fds, fds_bytes);
		packet.msg_control = &space;
		packet.msg_controllen = CMSG_SPACE(fds_bytes);
	}
	bytes = sendmsg(fd, &packet, MSG_DONTWAIT | MSG_NOSIGNAL);
	if (bytes < 0)
		return -errno;
	return (size_t)bytes == parts[0].iov_len + parts[1].iov_len ? 0 : -EAGAIN;
}

void vhost_wire_close_fds(struct vhost_message *message)
{
	while (message->fd_count)
		close(message->fds[--message->fd_count]);
}
