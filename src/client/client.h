/* The inside of libshale. Every call has a connection of its own. */
#pragma once

#include <json-c/json.h>
#include <shale.h>

#include "util/paths.h"

#define CLIENT_NO_DEADLINE UINT64_MAX

/* The caller's end of a send stream. Starts zeroed, but for the descriptor. */
struct client_stream {
	int fd;
	bool copies; /* the descriptor is no pipe */
	bool feeding;
	uint8_t *buffer;   /* for the owner to free */
	size_t start, end; /* of what has been read, and not yet sent */
};

struct shale {
	struct paths paths;
	struct error bad_root;
	struct error error;
	shale_listener_fn *listener;
	void *context;
	struct client_stream *stream; /* of the call in progress, or NULL */
};

/* Takes over `arguments`, which may be NULL, as `result` may. */
int client_exchange(struct shale *shale, const char *command, json_object *arguments,
		    uint64_t deadline_ms, json_object **result);

/* `key` is "volume", or "device" for the kernel's name of an attached one. */
int client_hint(struct shale *shale, const char *key, const char *name,
		const struct shale_range *ranges, size_t count, enum shale_lifetime lifetime);

/* Passes so many bytes from the daemon on to the descriptor. */
int client_stream_pour(struct client_stream *stream, int socket, uint64_t bytes,
		       struct error *error);
/* The other way. The second returns when the daemon has something to say, or the input has ended.
 */
int client_stream_begin_feeding(struct client_stream *stream, int socket, struct error *error);
int client_stream_feed(struct client_stream *stream, int socket, struct error *error);

uint64_t client_now_ms(void);
