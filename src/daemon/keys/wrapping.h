/*
 * Reading secrets, and wrapping and unwrapping keys, away from the owner thread. All of these wait.
 * One derivation runs at a time, since scrypt takes much memory.
 */
#pragma once

#include "format/key.h"

/* Only from a regular file. */
int wrapping_read_secret(const char *path, struct secret *secret, struct error *error);

int wrapping_wrap(const struct key *key, const struct secret *secret, struct wrapped_key *wrapped,
		  struct error *error);

/* `name` is the volume's, for the message. */
int wrapping_unwrap(const char *name, const struct wrapped_key *wrapped,
		    const struct secret *secret, struct key *key, struct error *error);
