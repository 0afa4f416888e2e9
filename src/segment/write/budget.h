/*
 * Sharing a group's active zones among classes that keep to themselves. There may be hundreds, and
 * a drive keeps a dozen zones open. If they took turns, each would leave a nearly empty segment and
 * a finish behind. So only a few are *admitted*, and the others' blocks wait in the shared journal.
 */
#pragma once

#include "segment/class.h"

/* Whether the class may write to its own segments. It is admitted if there is a place. */
bool budget_admits(struct store *store, struct allocation_class *class);
/*
 * The same for one that could fill a segment at once, and so is worth a finish or the place of a
 * class that has long been idle. If that one has segments open, `*displaced` is set to it.
 */
bool budget_admits_busy(struct store *store, struct allocation_class *class,
			struct allocation_class **displaced);

/* Whether one more would be admitted now; and how many times one has been refused. */
bool budget_has_place(const struct store *store, uint8_t group);
uint64_t budget_refusals(const struct store *store, uint8_t group);
