#include "volume/note.h"

#include "volume/lane.h"

/* Notes bypass the journal, so as to outlive the cache. */
static int commit(struct volume_set *set, uint8_t group, struct parity parity,
		  struct change *change)
{
	const struct placement placement = { SEGMENT_DATA, group, parity, 0 };
	struct lane *const lane = lane_get(set, &placement);

	change->layer = volume_set_layer(set, NOTES_LAYER);
	change->blocks = 1;

	const int result = lane_commit(lane, change);

	lane_put(lane);
	return result;
}

int note_write(struct volume_set *set, const struct volume_description *description)
{
	_Alignas(BLOCK_BYTES) uint8_t block[BLOCK_BYTES];
	const struct block_address address = store_address(set->store, NULL, description->layer);
	struct change change = { .kind = ENTRY_DATA, .address = description->layer, .data = block };

	note_encode(description, block);
	block_seal(block, BLOCK_NOTE, &address);
	return commit(set, description->group, description->parity, &change);
}

int note_erase(struct volume_set *set, const struct volume_description *description)
{
	struct change change = { .kind = ENTRY_ZERO, .address = description->layer };

	return commit(set, description->group, description->parity, &change);
}
