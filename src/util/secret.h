/* Passphrases and the contents of key files, and keeping them out of swap and core dumps. */
#pragma once

#include "util/error.h"

#define SECRET_MOST_BYTES (64 * KIB)

/* Zeroed, it stands for none. */
struct secret {
	uint8_t *bytes;
	size_t length;
};

/*
 * For the rest of its life, the process dumps no core, and no page that it touches is swapped out.
 * Returns false if it lacks the privilege for the latter, on a machine that has swap.
 */
bool secret_protect_process(void);

/* These refuse an empty secret and one that is too long, and then leave nothing to free. */
int secret_copy(struct secret *secret, const void *bytes, size_t length, struct error *error);
/* Blocks. Reads to the end, or only a line. `source` names the file in messages. */
int secret_read(struct secret *secret, int fd, bool one_line, const char *source,
		struct error *error);

/* Wipes it too. */
void secret_free(struct secret *secret);

/* Whether a person might have typed it: it has no control characters but tabs and line ends. */
bool secret_is_text(const struct secret *secret);

/* How much of it counts: text goes without its last line end, and all else is whole. */
size_t secret_length(const struct secret *secret);
