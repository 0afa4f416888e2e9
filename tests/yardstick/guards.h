/* Limits that belong to one box: for figures that have no target, or that fall short of theirs. */
#pragma once

#define NO_LIMIT 0

/* For a figure whose name starts with `what`. NO_LIMIT if its target is all that counts. */
double guards_find(const char *part, const char *what);
