#include "daemon/config/encoding.h"

#include <iconv.h>
#include <stdio.h>
#include <stdlib.h>
#include <string.h>

#define UTF8_MARK "\xef\xbb\xbf"

/* Longest first, since the mark of UTF-32LE starts with that of UTF-16LE. */
static const struct {
	const char *charset;
	const char *mark;
	size_t mark_bytes;
} marks[] = {
	{ "UTF-32LE", "\xff\xfe\0\0", 4 }, { "UTF-32BE", "\0\0\xfe\xff", 4 },
	{ "UTF-8", UTF8_MARK, 3 },	   { "UTF-16LE", "\xff\xfe", 2 },
	{ "UTF-16BE", "\xfe\xff", 2 },
};

/* Returns the length of the mark. Without one, a first character in ASCII gives UTF-16 away. */
static size_t detect(const char *bytes, size_t length, struct encoding *encoding)
{
	for (size_t i = 0; i < ARRAY_COUNT(marks); i++) {
		if (length >= marks[i].mark_bytes &&
		    memcmp(bytes, marks[i].mark, marks[i].mark_bytes) == 0) {
			*encoding =
				(struct encoding){ .charset = marks[i].charset, .marked = true };
			return marks[i].mark_bytes;
		}
	}
	*encoding = (struct encoding){ .charset = "UTF-8" };
	if (length >= 2 && !bytes[0] != !bytes[1])
		encoding->charset = bytes[0] ? "UTF-16LE" : "UTF-16BE";
	return 0;
}

static int convert(const char *to, const char *from, const char *bytes, size_t length, char *out,
		   size_t *out_length)
{
	iconv_t converter = iconv_open(to, from);
	char *in = (char *)bytes;
	size_t room = *out_length;

	if (converter == (iconv_t)-1)
		return -errno;

	const size_t result = iconv(converter, &in, &length, &out, &room);

	iconv_close(converter);
	*out_length -= room;
	return result == (size_t)-1 ? -EILSEQ : 0;
}

/* UTF-8 passes through unchecked, so that a comment in a legacy code page does no harm. */
static int recode(const char *to, const char *from, const char *bytes, size_t length, char **out,
		  size_t *out_length)
{
	int result = 0;

	*out = calloc(length + 1, 4);
	if (!*out)
		return -ENOMEM;
	if (strcmp(to, from) != 0) {
		*out_length = length * 4;
		result = convert(to, from, bytes, length, *out, out_length);
	} else {
		*out_length = length;
		if (length)
			memcpy(*out, bytes, length);
	}
	if (result) {
		free(*out);
		*out = NULL;
	}
	return result;
}

int encoding_decode(const char *bytes, size_t length, struct encoding *encoding, char **text,
		    struct error *error)
{
	const size_t mark_bytes = detect(bytes, length, encoding);
	const int result = recode("UTF-8", encoding->charset, length ? bytes + mark_bytes : "",
				  length - mark_bytes, text, &length);

	if (result)
		return error_set(error, result, "cannot read it as %s; save it as UTF-8",
				 encoding->charset);
	if (strlen(*text) != length) {
		free(*text);
		*text = NULL;
		return error_set(error, -EILSEQ, "it is not a text file; save it as UTF-8");
	}

	const char *const end = *text + strcspn(*text, "\r\n");

	encoding->newline = *end != '\r' ? "\n" : end[1] == '\n' ? "\r\n" : "\r";
	return 0;
}

int encoding_encode(const struct encoding *encoding, const char *text, char **bytes, size_t *length)
{
	char *marked;
	const int count = asprintf(&marked, "%s%s", encoding->marked ? UTF8_MARK : "", text);
	int result;

	if (count < 0)
		return -ENOMEM;
	result = recode(encoding->charset, "UTF-8", marked, count, bytes, length);
	free(marked);
	return result;
}

const char *encoding_next_line(const char *line)
{
	line += strcspn(line, "\r\n");
	line += *line == '\r';
	return line + (*line == '\n');
}
