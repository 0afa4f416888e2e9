/* Names as people type them. */
#pragma once

#include "util/base.h"

/* Part of a longer text. */
struct name_span {
	const char *start;
	int length;
};

/* The POOL or POOL/VOL in a word that may end in a slash, or be a path that attach printed. */
struct name_span names_find(const char *typed);

/* The one of the space-separated `words` that was typed in any letter case, or else `typed`. */
struct name_span names_match(const char *words, const char *typed);
