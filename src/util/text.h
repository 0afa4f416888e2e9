/* Words that came from outside: guessing what was meant, and printing them harmlessly. */
#pragma once

#include <stdio.h>

#include "util/base.h"

/* Finds the candidate nearest to a mistyped word. Starts zeroed, with `typed` set. */
struct text_guess {
	const char *typed;
	const char *best; /* NULL while nothing is near enough */
	uint32_t distance;
	char phrase[160];
};

void text_guess_consider(struct text_guess *guess, const char *candidate);

/* " (did you mean 'BEST'?)", or "". */
const char *text_guess_phrase(struct text_guess *guess);

/* Writes control characters as \xNN, so that a name cannot forge a line or steer a terminal. */
void text_print_plain(FILE *stream, const char *text);

/* The bytes of the UTF-8 character that the text starts with, or 0 if it starts with none. */
size_t text_character_bytes(const char *text);

/* Whether it is UTF-8, with no control characters. */
bool text_is_plain(const char *text);

/* Whether `word` is among the space-separated `words`. */
bool text_has_word(const char *words, const char *word);

bool text_starts_with(const char *text, const char *prefix);

/* Copies as much as fits, and terminates it. Returns false if it was cut short. */
bool text_copy(char *to, size_t to_bytes, const char *from);
