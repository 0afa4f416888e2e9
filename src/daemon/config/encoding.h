/* Text files as editors save them: with a byte-order mark, in UTF-16 or UTF-32, with CR or CRLF. */
#pragma once

#include "util/error.h"

struct encoding {
	const char *charset; /* for iconv */
	bool marked;
	const char *newline;
};

/*
 * Gives terminated text with no mark, in UTF-8, or as it was if it has one byte to a character.
 * Line ends stay as they are. The caller frees `*text`.
 */
int encoding_decode(const char *bytes, size_t length, struct encoding *encoding, char **text,
		    struct error *error);

/* The reverse. The caller frees `*bytes`. Returns 0 or a negative errno. */
int encoding_encode(const struct encoding *encoding, const char *text, char **bytes,
		    size_t *length);

/* Where the line after this one starts. */
const char *encoding_next_line(const char *line);
