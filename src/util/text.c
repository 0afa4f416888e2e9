#include "util/text.h"

#include <ctype.h>
#include <string.h>
#include <strings.h>

#define MAX_WORD 64

static bool alike(char a, char b)
{
	return tolower((unsigned char)a) == tolower((unsigned char)b);
}

/* Insertions, deletions, substitutions and swaps of neighbours. */
static uint32_t edit_distance(const char *a, size_t a_length, const char *b, size_t b_length)
{
	uint32_t cost[MAX_WORD + 1][MAX_WORD + 1];

	for (size_t i = 0; i <= a_length; i++) {
		for (size_t j = 0; j <= b_length; j++) {
			if (i == 0 || j == 0) {
				cost[i][j] = i + j;
				continue;
			}
			cost[i][j] = min_u32(min_u32(cost[i - 1][j], cost[i][j - 1]) + 1,
					     cost[i - 1][j - 1] + !alike(a[i - 1], b[j - 1]));
			if (i > 1 && j > 1 && alike(a[i - 1], b[j - 2]) &&
			    alike(a[i - 2], b[j - 1]))
				cost[i][j] = min_u32(cost[i][j], cost[i - 2][j - 2] + 1);
		}
	}
	return cost[a_length][b_length];
}

void text_guess_consider(struct text_guess *guess, const char *candidate)
{
	const size_t typed_length = strlen(guess->typed), length = strlen(candidate);

	if (typed_length > MAX_WORD || length > MAX_WORD)
		return;

	const uint32_t allowed = max_u32(1, max_u32(typed_length, length) / 3);
	uint32_t distance = edit_distance(guess->typed, typed_length, candidate, length);

	if (typed_length >= 3 && strncasecmp(guess->typed, candidate, typed_length) == 0)
		distance = min_u32(distance, allowed);
	if (distance <= allowed && (!guess->best || distance < guess->distance)) {
		guess->best = candidate;
		guess->distance = distance;
	}
}

const char *text_guess_phrase(struct text_guess *guess)
{
	if (guess->best)
		snprintf(guess->phrase, sizeof(guess->phrase), " (did you mean '%s'?)",
			 guess->best);
	return guess->phrase;
}

void text_print_plain(FILE *stream, const char *text)
{
	for (const unsigned char *byte = (const unsigned char *)text; *byte; byte++) {
		/* U+0080 to U+009F are control characters too. */
		if (byte[0] == 0xc2 && byte[1] >= 0x80 && byte[1] < 0xa0)
			fprintf(stream, "\\x%02x", *++byte);
		else if (*byte < ' ' || *byte == 0x7f)
			fprintf(stream, "\\x%02x", *byte);
		else
			fputc(*byte, stream);
	}
}

/* The second byte's range rules out overlong forms, surrogates, and all past U+10FFFF. */
size_t text_character_bytes(const char *text)
{
	const unsigned char *const byte = (const unsigned char *)text;
	const size_t length = *byte < 0xe0 ? 2 : *byte < 0xf0 ? 3 : 4;
	const unsigned char least = *byte == 0xe0 ? 0xa0 : *byte == 0xf0 ? 0x90 : 0x80;
	const unsigned char most = *byte == 0xed ? 0x9f : *byte == 0xf4 ? 0x8f : 0xbf;

	if (*byte < 0x80)
		return *byte != 0;
	if (*byte < 0xc2 || *byte > 0xf4 || byte[1] < least || byte[1] > most)
		return 0;
	for (size_t i = 2; i < length; i++)
		if ((byte[i] & 0xc0) != 0x80)
			return 0;
	return length;
}

bool text_is_plain(const char *text)
{
	for (size_t bytes; *text; text += bytes) {
		const unsigned char first = (unsigned char)*text;

		bytes = text_character_bytes(text);
		if (!bytes || first < ' ' || first == 0x7f ||
		    (first == 0xc2 && (unsigned char)text[1] < 0xa0))
			return false;
	}
	return true;
}

bool text_has_word(const char *words, const char *word)
{
	while (words && *words) {
		const size_t length = strcspn(words, " ");

		if (length == strlen(word) && memcmp(words, word, length) == 0)
			return true;
		words += length + strspn(words + length, " ");
	}
	return false;
}

bool text_starts_with(const char *text, const char *prefix)
{
	return strncmp(text, prefix, strlen(prefix)) == 0;
}

bool text_copy(char *to, size_t to_bytes, const char *from)
{
	return (size_t)snprintf(to, to_bytes, "%s", from) < to_bytes;
}
