/* Where hints send the blocks that a move takes out of the journal. */
#pragma once

#include "jobs/move/survey.h"

/* The hint that an item follows, or NULL. Shortens `*blocks` to where that stops being so. */
const struct object_range *steering_hint(struct volume_set *set, const struct item *item,
					 uint64_t *blocks);

/* If it has a hint, gives an item its temperature and shortens it to the hint's range. */
bool steering_sort_out(struct volume_set *set, struct item *item);

/*
 * Sends the parts of objects that are too little to pad a stripe for with the others of their
 * lifetime. Each object's items must stand together. Returns whether there were any. Waits.
 */
bool steering_join_small_parts(struct survey *survey, struct volume_set *set);
