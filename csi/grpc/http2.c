#include "csi/grpc/http2.h"

#include <nghttp2/nghttp2.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#include "util/list.h"

#define MOST_STREAMS 64
#define MOST_HEADER_BYTES (16 * KIB)
#define GRPC_TYPE "application/grpc"

struct http2 {
	nghttp2_session *session;
	const struct http2_host *host;
	void *context;
	struct list streams;
};

struct stream {
	struct list link;
	int32_t id;
	struct rpc *rpc;
	const struct rpc_method *method;
	size_t header_bytes;
	bool is_post, is_grpc;
	bool is_received, is_answered;
};

/* The headers of an answer, and then its trailers. */
struct fields {
	nghttp2_nv all[5];
	size_t count;
	char code[4], message[3 * 1024];
};

static void add_field(struct fields *fields, const char *name, const char *value)
{
	fields->all[fields->count++] =
		(nghttp2_nv){ (uint8_t *)name, (uint8_t *)value, strlen(name), strlen(value), 0 };
}

static void add_headers(struct fields *fields, const struct stream *stream)
{
	fields->count = 0;
	add_field(fields, ":status", !stream->is_post ? "405" : stream->is_grpc ? "200" : "415");
	add_field(fields, "content-type", GRPC_TYPE);
	add_field(fields, "grpc-accept-encoding", "identity");
}

/* A header's value may not begin or end with a space, so those are escaped too. */
static void add_trailers(struct fields *fields, const struct stream *stream, enum grpc_code code)
{
	const char *const text = rpc_explanation(stream->rpc);
	char *end = fields->message;

	snprintf(fields->code, sizeof(fields->code), "%u", (uint8_t)code);
	add_field(fields, "grpc-status", fields->code);
	if (code == GRPC_OK)
		return;
	for (const char *at = text; *at; at++) {
		const unsigned char byte = (unsigned char)*at;

		if (byte > '~' || byte == '%' || (byte == ' ' && (at == text || !at[1])))
			end += sprintf(end, "%%%02X", byte);
		else
			*end++ = *at;
	}
	*end = '\0';
	add_field(fields, "grpc-message", fields->message);
}

static ssize_t read_replies(nghttp2_session *session, int32_t id, uint8_t *bytes, size_t room,
			    uint32_t *flags, nghttp2_data_source *source, void *connection)
{
	const struct stream *const stream = source->ptr;
	const size_t count = rpc_take_output(stream->rpc, bytes, room);
	const struct rpc_progress progress = rpc_progress(stream->rpc);
	struct fields fields = { .count = 0 };

	(void)connection;
	if (!progress.has_ended || progress.has_output)
		return count ? (ssize_t)count : NGHTTP2_ERR_DEFERRED;
	*flags |= NGHTTP2_DATA_FLAG_EOF | NGHTTP2_DATA_FLAG_NO_END_STREAM;
	add_trailers(&fields, stream, progress.code);
	if (nghttp2_submit_trailer(session, id, fields.all, fields.count))
		return NGHTTP2_ERR_TEMPORAL_CALLBACK_FAILURE;
	return (ssize_t)count;
}

/* A call that fails before its first reply is answered by one frame. */
static int answer(struct http2 *connection, struct stream *stream)
{
	const nghttp2_data_provider replies = { .source.ptr = stream,
						.read_callback = read_replies };
	const struct rpc_progress progress = rpc_progress(stream->rpc);
	struct fields fields;

	if (!progress.has_output && !progress.has_ended)
		return 0;
	if (stream->is_answered)
		return nghttp2_session_resume_data(connection->session, stream->id);
	stream->is_answered = true;
	add_headers(&fields, stream);
	if (!progress.has_output)
		add_trailers(&fields, stream, progress.code);
	return nghttp2_submit_response(connection->session, stream->id, fields.all, fields.count,
				       progress.has_output ? &replies : NULL);
}

static bool opens_stream(const nghttp2_frame *frame)
{
	return frame->hd.type == NGHTTP2_HEADERS && frame->headers.cat == NGHTTP2_HCAT_REQUEST;
}

/* A client takes a refused stream as a reason to try again. */
static int on_headers(nghttp2_session *session, const nghttp2_frame *frame, void *context)
{
	struct http2 *const connection = context;
	struct stream *const stream = opens_stream(frame) ? calloc(1, sizeof(*stream)) : NULL;

	if (!opens_stream(frame))
		return 0;
	if (!stream || !(stream->rpc = rpc_open(connection->host->wake_fd))) {
		free(stream);
		return nghttp2_submit_rst_stream(session, 0, frame->hd.stream_id,
						 NGHTTP2_REFUSED_STREAM);
	}
	stream->id = frame->hd.stream_id;
	list_append(&connection->streams, &stream->link);
	return nghttp2_session_set_stream_user_data(session, stream->id, stream);
}

static bool says(const uint8_t *bytes, size_t length, const char *text)
{
	return length == strlen(text) && memcmp(bytes, text, length) == 0;
}

static const struct rpc_method *find_method(const struct http2 *connection, const uint8_t *path,
					    size_t length)
{
	for (const struct rpc_method *method = connection->host->methods; method->path; method++)
		if (says(path, length, method->path))
			return method;
	return NULL;
}

static int on_header(nghttp2_session *session, const nghttp2_frame *frame, const uint8_t *name,
		     size_t name_length, const uint8_t *value, size_t length, uint8_t flags,
		     void *connection)
{
	struct stream *const stream =
		nghttp2_session_get_stream_user_data(session, frame->hd.stream_id);

	(void)flags;
	if (!stream || !opens_stream(frame))
		return 0;
	stream->header_bytes += name_length + length;
	if (stream->header_bytes > MOST_HEADER_BYTES)
		return NGHTTP2_ERR_TEMPORAL_CALLBACK_FAILURE;
	if (says(name, name_length, ":path"))
		stream->method = find_method(connection, value, length);
	else if (says(name, name_length, ":method"))
		stream->is_post = says(value, length, "POST");
	else if (says(name, name_length, "content-type"))
		stream->is_grpc =
			says(value, length, GRPC_TYPE) || says(value, length, GRPC_TYPE "+proto");
	return 0;
}

static int on_data(nghttp2_session *session, uint8_t flags, int32_t id, const uint8_t *bytes,
		   size_t count, void *connection)
{
	struct stream *const stream = nghttp2_session_get_stream_user_data(session, id);

	(void)flags;
	(void)connection;
	if (stream && !stream->is_received)
		rpc_receive(stream->rpc, bytes, count);
	return 0;
}

static int on_frame(nghttp2_session *session, const nghttp2_frame *frame, void *context)
{
	const struct http2 *const connection = context;
	struct stream *const stream =
		nghttp2_session_get_stream_user_data(session, frame->hd.stream_id);

	if (!stream || stream->is_received ||
	    (frame->hd.type != NGHTTP2_HEADERS && frame->hd.type != NGHTTP2_DATA))
		return 0;
	if (!stream->is_post || !stream->is_grpc)
		rpc_refuse(stream->rpc, GRPC_INTERNAL, "this socket speaks only gRPC");
	else if (!stream->method)
		rpc_refuse(stream->rpc, GRPC_UNIMPLEMENTED, "shale-csi does not have this call");
	stream->is_received = frame->hd.flags & NGHTTP2_FLAG_END_STREAM;
	if (stream->is_received && rpc_start(stream->rpc, stream->method))
		connection->host->launch(stream->rpc);
	return 0;
}

static void free_stream(struct stream *stream)
{
	list_remove(&stream->link);
	rpc_close(stream->rpc);
	free(stream);
}

static int on_close(nghttp2_session *session, int32_t id, uint32_t cause, void *connection)
{
	struct stream *const stream = nghttp2_session_get_stream_user_data(session, id);

	(void)cause;
	(void)connection;
	nghttp2_session_set_stream_user_data(session, id, NULL);
	if (stream)
		free_stream(stream);
	return 0;
}

static ssize_t on_send(nghttp2_session *session, const uint8_t *bytes, size_t count, int flags,
		       void *context)
{
	const struct http2 *const connection = context;
	const ssize_t sent = connection->host->send(connection->context, bytes, count);

	(void)session;
	(void)flags;
	return sent > 0 ? sent : sent ? NGHTTP2_ERR_CALLBACK_FAILURE : NGHTTP2_ERR_WOULDBLOCK;
}

/* HTTP's own rules are off: they would refuse the socket's path that Go sends as :authority. */
static int make_session(struct http2 *connection)
{
	nghttp2_session_callbacks *callbacks = NULL;
	nghttp2_option *option = NULL;
	int result = nghttp2_session_callbacks_new(&callbacks) ?: nghttp2_option_new(&option);

	if (!result) {
		nghttp2_session_callbacks_set_on_begin_headers_callback(callbacks, on_headers);
		nghttp2_session_callbacks_set_on_header_callback(callbacks, on_header);
		nghttp2_session_callbacks_set_on_data_chunk_recv_callback(callbacks, on_data);
		nghttp2_session_callbacks_set_on_frame_recv_callback(callbacks, on_frame);
		nghttp2_session_callbacks_set_on_stream_close_callback(callbacks, on_close);
		nghttp2_session_callbacks_set_send_callback(callbacks, on_send);
		nghttp2_option_set_no_http_messaging(option, 1);
		nghttp2_option_set_no_closed_streams(option, 1);
		result = nghttp2_session_server_new2(&connection->session, callbacks, connection,
						     option);
	}
	nghttp2_option_del(option);
	nghttp2_session_callbacks_del(callbacks);
	return result;
}

struct http2 *http2_open(const struct http2_host *host, void *context)
{
	static const nghttp2_settings_entry settings[] = {
		{ NGHTTP2_SETTINGS_MAX_CONCURRENT_STREAMS, MOST_STREAMS },
		{ NGHTTP2_SETTINGS_MAX_HEADER_LIST_SIZE, MOST_HEADER_BYTES },
	};
	struct http2 *const connection = malloc(sizeof(*connection));

	if (!connection)
		return NULL;
	*connection = (struct http2){ .host = host, .context = context };
	list_init(&connection->streams);
	if (!make_session(connection) &&
	    !nghttp2_submit_settings(connection->session, 0, settings, ARRAY_COUNT(settings)))
		return connection;
	http2_close(connection);
	return NULL;
}

void http2_close(struct http2 *connection)
{
	nghttp2_session_del(connection->session);
	list_for_each_safe(link, &connection->streams)
		free_stream(CONTAINER_OF(link, struct stream, link));
	free(connection);
}

bool http2_receive(struct http2 *connection, const uint8_t *bytes, size_t count)
{
	return nghttp2_session_mem_recv(connection->session, bytes, count) >= 0;
}

bool http2_send(struct http2 *connection)
{
	list_for_each(link, &connection->streams)
		if (nghttp2_is_fatal(answer(connection, CONTAINER_OF(link, struct stream, link))))
			return false;
	return !nghttp2_session_send(connection->session) &&
	       (nghttp2_session_want_read(connection->session) || http2_has_output(connection));
}

bool http2_has_output(struct http2 *connection)
{
	return nghttp2_session_want_write(connection->session);
}

bool http2_is_busy(struct http2 *connection)
{
	list_for_each(link, &connection->streams)
		if (CONTAINER_OF(link, struct stream, link)->is_received)
			return true;
	return false;
}
