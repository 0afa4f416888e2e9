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

uint64_t client_now_ms(void);
