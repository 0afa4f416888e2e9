/* One request to the daemon, and the lines that come back. */
#include <limits.h>
#include <poll.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>
#include <time.h>
#include <unistd.h>

#include "client/client.h"
#include "daemon/protocol/protocol.h"

#define MORE_TO_COME 1

struct exchange {
	struct shale *shale;
	int fd;
	uint64_t deadline_ms;
	json_object *result;
};

uint64_t client_now_ms(void)
{
	struct timespec now;

	clock_gettime(CLOCK_MONOTONIC, &now);
	return (uint64_t)now.tv_sec * 1000 + (uint64_t)now.tv_nsec / MILLISECOND_NS;
}

static int connect_to_daemon(const struct exchange *exchange)
{
	struct shale *const shale = exchange->shale;
	const struct sockaddr_un *const address = &shale->paths.control;

	while (connect(exchange->fd, (const struct sockaddr *)address, sizeof(*address))) {
		if (errno == ENOENT || errno == ECONNREFUSED)
			return error_set(&shale->error, -ECONNREFUSED,
					 "shaled is not running at %s; start it with '%s'",
					 address->sun_path,
					 shale->paths.rooted ? "shaled &"
							     : "systemctl start shaled");
		if (errno == EACCES)
			return error_set(&shale->error, -EACCES,
					 "only root and the daemon's own user may use %s; try sudo",
					 address->sun_path);
		if (errno != EINTR)
			return error_set(&shale->error, -errno, "cannot connect to %s: %m",
					 address->sun_path);
	}
	return 0;
}

/* A failure to send is left to the reply: a daemon that hangs up early has said why. */
static int send_request(const struct exchange *exchange, const char *command,
			json_object *arguments)
{
	json_object *const name = json_object_new_string(command);
	char *line;
	const int length = asprintf(&line, "{\"version\":%d,\"command\":%s,\"arguments\":%s}\n",
				    PROTOCOL_VERSION, json_object_to_json_string(name),
				    arguments ? json_object_to_json_string(arguments) : "{}");

	json_object_put(name);
	if (length < 0)
		return error_set(&exchange->shale->error, -ENOMEM, "out of memory");
	for (ssize_t sent = 0; sent < length;) {
		const ssize_t count = send(exchange->fd, line + sent, length - sent, MSG_NOSIGNAL);

		if (count < 0 && errno != EINTR)
			break;
		sent += count > 0 ? count : 0;
	}
	free(line);
	return 0;
}

static ssize_t receive(void *cookie, char *buffer, size_t bytes)
{
	const struct exchange *const exchange = cookie;
	struct pollfd daemon = { .fd = exchange->fd, .events = POLLIN };

	for (;;) {
		const uint64_t left_ms =
			exchange->deadline_ms - min_u64(exchange->deadline_ms, client_now_ms());

		if (poll(&daemon, 1, (int)min_u64(left_ms, INT_MAX)) > 0)
			return recv(exchange->fd, buffer, bytes, 0);
		if (left_ms == 0)
			return -1;
	}
}

static int take_error(struct shale *shale, json_object *error)
{
	const int number = json_object_get_int(json_object_object_get(error, "errno"));
	const char *const text = json_object_get_string(json_object_object_get(error, "message"));

	return error_set(&shale->error, number > 0 ? -number : -EIO, "%s", text ? text : "failed");
}

static int take_stream(const struct exchange *exchange, const char *kind, json_object *value)
{
	struct shale *const shale = exchange->shale;

	if (!shale->stream)
		return error_set(&shale->error, -EINVAL,
				 "that command has a stream; use shale_call_with_stream()");
	if (strcmp(kind, "data") == 0)
		return client_stream_pour(shale->stream, exchange->fd,
					  json_object_get_uint64(value), &shale->error);
	return client_stream_begin_feeding(shale->stream, exchange->fd, &shale->error)
		       ?: client_stream_feed(shale->stream, exchange->fd, &shale->error);
}

static int take_message(struct exchange *exchange, json_object *message)
{
	struct shale *const shale = exchange->shale;

	if (!json_object_is_type(message, json_type_object))
		return error_set(&shale->error, -EPROTO, "%s gave an answer that is not Shale's",
				 shale->paths.control.sun_path);
	json_object_object_foreach(message, kind, value) {
		if (strcmp(kind, "error") == 0)
			return take_error(shale, value);
		if (strcmp(kind, "result") == 0) {
			exchange->result = json_object_get(value);
			return 0;
		}
		if (strcmp(kind, "data") == 0 || strcmp(kind, "ready") == 0)
			return take_stream(exchange, kind, value) ?: MORE_TO_COME;
		if (shale->listener)
			shale->listener(shale->context, kind, json_object_to_json_string(value));
	}
	return (shale->stream ? client_stream_feed(shale->stream, exchange->fd, &shale->error) : 0)
		       ?: MORE_TO_COME;
}

static int receive_answer(struct exchange *exchange)
{
	struct error *const error = &exchange->shale->error;
	FILE *const stream = fopencookie(exchange, "r", (cookie_io_functions_t){ .read = receive });
	int result = MORE_TO_COME;
	char *line = NULL;
	size_t room = 0;
	ssize_t length;

	if (!stream)
		return error_set(error, -ENOMEM, "out of memory");
	/* The bytes after a line may be a stream's, which must stay in the socket. */
	if (exchange->shale->stream)
		setvbuf(stream, NULL, _IONBF, 0);
	while (result == MORE_TO_COME && (length = getline(&line, &room, stream)) > 0 &&
	       line[length - 1] == '\n') {
		json_object *const message = json_tokener_parse(line);

		result = take_message(exchange, message);
		json_object_put(message);
	}
	free(line);
	fclose(stream);
	if (result != MORE_TO_COME)
		return result;
	if (client_now_ms() >= exchange->deadline_ms)
		return error_set(
			error, -ETIMEDOUT,
			"shaled has not started its pools in time; see 'shale pool status'");
	return error_set(
		error, -ECONNRESET,
		"shaled hung up without an answer; see its log, and check whether the command took effect");
}

int client_exchange(struct shale *shale, const char *command, json_object *arguments,
		    uint64_t deadline_ms, json_object **result)
{
	struct exchange exchange = { .shale = shale,
				     .fd = socket(AF_UNIX, SOCK_STREAM | SOCK_CLOEXEC, 0),
				     .deadline_ms = deadline_ms };
	int code = exchange.fd < 0 ? -errno : 0;

	shale->error = shale->bad_root;
	if (code)
		error_set(&shale->error, code, "cannot make a socket: %s", strerror(-code));
	code = shale->error.code;
	if (!code)
		code = connect_to_daemon(&exchange);
	if (!code)
		code = send_request(&exchange, command, arguments);
	if (!code)
		code = receive_answer(&exchange);
	if (exchange.fd >= 0)
		close(exchange.fd);
	json_object_put(arguments);
	if (result)
		*result = exchange.result;
	else
		json_object_put(exchange.result);
	return code;
}
