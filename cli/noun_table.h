/* Every noun, in the order in which help lists them. */
#pragma once

#include "cli/command/command.h"

extern const struct noun *const noun_table[]; /* ends with NULL */

/* NULL if there is none. */
const struct noun *noun_table_find(const char *name);
