#include "daemon/core/call.h"

#include <poll.h>
#include <stdarg.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>
#include <sys/socket.h>

#include "daemon/core/daemon.h"
#include "runtime/loop.h"
#include "runtime/platform.h"

#define ELEMENT_STEPS 256 /* the work of printing and freeing one report */

/* Waits in short spells, so that an idle client cannot hold up the daemon's exit. */
static int await_socket(struct call *call, uint32_t events, uint64_t deadline_ns,
			struct error *error)
{
	while (loop_wait_fd(call->fd, events, CALL_TICK_NS) < 0) {
		if (daemon_check_running(error))
			return -ESHUTDOWN;
		if (platform_now_ns() >= deadline_ns)
			return error_set(
				error, -ETIMEDOUT,
				"no whole request came in %u seconds; end it with a newline",
				(unsigned)(PROTOCOL_PATIENCE_NS / SECOND_NS));
	}
	return 0;
}

/* Stops at a newline, at the end of the stream, or one byte past the limit. */
static int receive_line(struct call *call, char *line, size_t *length)
{
	const uint64_t deadline_ns = platform_now_ns() + PROTOCOL_PATIENCE_NS;
	int result = 0;

	while (!result && *length <= PROTOCOL_MAX_REQUEST_BYTES) {
		const ssize_t count = recv(call->fd, line + *length,
					   PROTOCOL_MAX_REQUEST_BYTES + 1 - *length, MSG_DONTWAIT);

		if (count < 0 && errno == EAGAIN) {
			result = await_socket(call, POLLIN, deadline_ns, &call->error);
			continue;
		}
		if (count < 0)
			return error_set(&call->error, -EIO, "cannot read the request: %m");

		const char *const end = memchr(line + *length, '\n', count);

		*length = end ? (size_t)(end - line) : *length + count;
		if (end || count == 0)
			break;
	}
	return result;
}

int call_receive(struct call *call)
{
	char *const line = malloc(PROTOCOL_MAX_REQUEST_BYTES + 1);
	size_t length = 0;
	int result;

	if (!line)
		return error_set(&call->error, -ENOMEM, "shaled is out of memory");
	result = receive_line(call, line, &length);
	if (!result)
		result = protocol_parse(line, length, &call->request, &call->error);
	explicit_bzero(line, length);
	free(line);
	return result;
}

bool call_has_turn(const struct call *call, const char *pool, const char *other)
{
	return named_turn_has(&call->turn, pool) && named_turn_has(&call->turn, other ?: pool);
}

int call_take_turn(struct call *call, const char *pool, const char *other)
{
	if (call_has_turn(call, pool, other))
		return 0;
	daemon_release_turn(&call->turn);
	return daemon_take_turn(&call->turn, pool, other, &call->error);
}

void call_note(struct call *call, const char *format, ...)
{
	char text[1024];
	va_list arguments;

	va_start(arguments, format);
	vsnprintf(text, sizeof(text), format, arguments);
	va_end(arguments);
	if (!call) {
		log_warning("%s", text);
		return;
	}
	if (!call->notes)
		call->notes = json_object_new_array();
	document_add_text(call->notes, NULL, text);
}

void call_drop_notes(struct call *call)
{
	json_object_put(call->notes);
	call->notes = NULL;
}

static void print_value(FILE *stream, json_object *value)
{
	const size_t count = document_length(value);

	if (!count) {
		fputs(document_print(value, false), stream);
		return;
	}
	for (size_t i = 0; i < count; i++) {
		fputc(i ? ',' : '[', stream);
		fputs(document_print(document_at(value, i), false), stream);
		json_object_array_put_idx(value, i, NULL);
		wait_pace(ELEMENT_STEPS);
	}
	fputc(']', stream);
}

/* The caller frees the line. An array is emptied as it is printed, and that waits if it is long. */
static char *format_line(const char *kind, json_object *value)
{
	char *line = NULL;
	size_t length;
	FILE *const stream = open_memstream(&line, &length);

	if (stream) {
		fprintf(stream, "{\"%s\":", kind);
		print_value(stream, value);
		fputs("}\n", stream);
		if (ferror(stream) | fclose(stream)) {
			free(line);
			line = NULL;
		}
	}
	json_object_put(value);
	return line;
}

void call_send(struct call *call, const char *kind, json_object *value)
{
	const uint64_t deadline_ns = platform_now_ns() + PROTOCOL_PATIENCE_NS;
	char *const line = format_line(kind, value);
	const size_t length = line ? strlen(line) : 0;

	for (size_t sent = 0; sent < length && !call->broken;) {
		const ssize_t count =
			send(call->fd, line + sent, length - sent, MSG_NOSIGNAL | MSG_DONTWAIT);

		if (count >= 0)
			sent += count;
		else if (errno != EAGAIN || await_socket(call, POLLOUT, deadline_ns, NULL))
			call->broken = true;
	}
	free(line);
}

void call_announce(void *call, const char *text)
{
	log_warning("%s", text);
	if (call)
		call_send(call, "note", json_object_new_string(text));
}

int call_check_alive(struct call *call)
{
	struct pollfd peer = { .fd = call->fd };

	if (call->broken || poll(&peer, 1, 0) > 0)
		return error_set(&call->error, -EPIPE, "the client has gone");
	return daemon_check_running(&call->error);
}

static json_object *describe_error(const struct error *error)
{
	json_object *const object = json_object_new_object();

	document_add_text(object, "code", strerrorname_np(-error->code));
	document_add_number(object, "errno", -error->code);
	document_add_text(object, "message", error->text);
	return object;
}

void call_answer(struct call *call, int result)
{
	for (size_t i = 0; i < document_length(call->notes); i++)
		call_send(call, "note", json_object_get(document_at(call->notes, i)));
	call_drop_notes(call);
	if (result) {
		/* The sentence was written where the cause was known, whatever code came back. */
		if (!call->error.code)
			error_set(&call->error, result, "%s", strerror(-result));
		json_object_put(call->result);
		call_send(call, "error", describe_error(&call->error));
	} else {
		call_send(call, "result", call->result ? call->result : json_object_new_object());
	}
	protocol_request_free(&call->request);
}

void call_refuse(int fd, const struct error *error)
{
	char *const line = format_line("error", describe_error(error));

	if (line)
		send(fd, line, strlen(line), MSG_NOSIGNAL | MSG_DONTWAIT);
	free(line);
}
