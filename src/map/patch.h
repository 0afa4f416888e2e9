/*
 * Patches, which let many scattered edits share the writing of one page. Private to map/.
 *
 * A small edit of a clean leaf is made in memory, and leaves it clean: what is dirtied is a page
 * high above, which notes the edit. When that page is full, the patches of the child that has the
 * most go down one level together. At the bottom the leaf is dirtied, and its patches are dropped.
 *
 * A leaf that is read gets its patches again, in order, and so comes out as it was. Any other
 * change of a leaf, such as a split, dirties it. Patches are part of the tree: a crash leaves
 * nothing to do.
 */
#pragma once

#include "map/node.h"

/* Before an edit within a leaf. Returns false if the leaf has to be dirtied instead. */
bool patch_note(struct node *leaf, uint64_t address, uint64_t blocks, location_t location);

/*
 * One step towards room for a patch of those addresses. Returns false if no more is needed, or can
 * be done. Waits.
 */
bool patch_make_room(struct map *map, uint64_t address, uint64_t blocks);
