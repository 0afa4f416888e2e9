/* The hinted ranges of a manifest, each packed as its difference from the one before. */
#pragma once

#include "format/catalog.h"

#define HINT_MOST_BYTES 36

/*
 * Codes the range that follows `previous`, which for the first is zeroes. A writer needs room for
 * HINT_MOST_BYTES.
 */
void hint_code(struct codec *codec, const struct object_range *previous,
	       struct object_range *range);
