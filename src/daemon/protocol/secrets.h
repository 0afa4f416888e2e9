/* Secrets in requests. Parsing takes them out of the document, so that nothing can record them. */
#pragma once

#include <json-c/json.h>

#include "util/secret.h"

/* One is given in one of three ways: as `passphrase`, as `key` in hexadecimal, or as `key_file`. */
struct protocol_secret {
	struct secret given;
	const char *file;
};

/* `prefix` starts the three names. `file` has been read already. */
int protocol_take_secret(json_object *arguments, const char *prefix, struct protocol_secret *secret,
			 struct error *error);

static inline bool protocol_has_secret(const struct protocol_secret *secret)
{
	return secret->given.bytes || secret->file;
}

/* For the tool: adds a secret as the argument `name`, in hexadecimal. */
int protocol_add_secret(json_object *arguments, const char *name, const struct secret *secret,
			struct error *error);
