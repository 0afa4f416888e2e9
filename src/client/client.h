/* The inside of libshale. Every call has a connection of its own. */
#pragma once

#include <json-c/json.h>
#include <shale.h>

#include "util/paths.h"

#define CLIENT_NO_DEADLINE UINT64_MAX

struct shale {
	struct paths paths;
	struct error bad_root;
	struct error error;
	shale_listener_fn *listener;
	void *context;
};

/* Takes over `arguments`, which may be NULL, as `result` may. */
int client_exchange(struct shale *shale, const char *command, json_object *arguments,
		    uint64_t deadline_ms, json_object **result);

/* `key` is "volume", or "device" for the kernel's name of an attached one. */
int client_hint(struct shale *shale, const char *key, const char *name,
		const struct shale_range *ranges, size_t count, enum shale_lifetime lifetime);

uint64_t client_now_ms(void);
