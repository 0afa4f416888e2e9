/*
 * What the groups can hold, and what is promised. A block is charged to its layer's group from the
 * moment it is written, wherever it waits, and at its layer's parity. The limit leaves cleaning
 * enough garbage to work with, so whatever is admitted here can in the end be written.
 *
 * A layer with a cold group is charged there alone. Its blocks borrow room in the faster group, and
 * can always be moved down to give it back.
 */
#pragma once

#include "volume/volume.h"

#define BLOCK_SHARES (UINT64_C(1) << 16)

struct space {
	uint64_t size_blocks, used_blocks, free_blocks;
};

/* Works out the limits again, after volumes came or went. Changes of members are noticed unasked.
 */
void space_measure(struct volume_set *set);

/* The account of a group, up to date. */
struct account *space_account(struct volume_set *set, uint8_t group);

/* The shares that one of a user's blocks takes. */
uint64_t space_block_price(const struct account *account, struct parity asked);

/* The same, and all that a group's layers are promised, once its missing members are back. */
uint64_t space_lasting_price(const struct account *account, struct parity asked);
uint64_t space_lasting_shares(struct volume_set *set, uint8_t group);

/* A group's space in users' blocks, were it all written with this parity. */
struct space space_of_group(struct volume_set *set, uint8_t group, struct parity parity);

/* Whether a group has been promised more than it can hold, as it may after losing a member. */
bool space_overdrawn(struct volume_set *set, uint8_t group);

/* By how many shares. */
uint64_t space_debt(struct volume_set *set, uint8_t group);

/* Keeps room for so many blocks of a layer, written or not. The caller looks at the debt. */
void space_guarantee(struct volume_set *set, struct layer *layer, uint64_t blocks);

/* Whether metadata has outgrown its own room, and what data had left of it too. */
bool space_lacks_metadata_room(struct volume_set *set);

/* Promises room for new blocks of a layer. Returns 0 or -ENOSPC. */
int space_reserve(struct volume_set *set, struct layer *layer, uint64_t blocks);
void space_release(struct volume_set *set, struct layer *layer, uint64_t blocks);

/* Charges the layer for what its map holds now. */
void space_settle(struct volume_set *set, struct layer *layer);

/* Gives a layer another siting, and carries its charges over. */
void space_move_layer(struct volume_set *set, struct layer *layer, const struct siting *siting);

/* Reports the thresholds that metadata has crossed; `refused` if something was refused for that. */
void space_watch(struct volume_set *set, bool refused);

/* The users' blocks in a full segment, and the length of an e-region volume's home ranges. */
uint64_t space_segment_blocks(struct volume_set *set, const struct placement *placement);
uint64_t space_home_blocks(struct volume_set *set, const struct placement *placement);

/* Tells a group how full a segment was that it cleaned. It acts on the average of so many at most.
 */
#define SPACE_CLEANINGS_AVERAGED 256
void space_note_cleaning(struct volume_set *set, uint8_t group, uint32_t live_percent);

/* Whether a group is being cleaned, or soon will be. */
bool space_is_short(struct volume_set *set, uint8_t group);

/* Whether a group has the room, and the active zones, for a stream that it could do without. */
bool space_allows_stream(struct volume_set *set, uint8_t group);

/* Whether a group is nearly full, counting the blocks that are charged to a colder one. */
bool space_crowded_by_tiers(struct volume_set *set, uint8_t group);

/* How long writers to a group should pause for each block, to let the jobs keep up. */
uint64_t space_pause_ns(struct volume_set *set, uint8_t index);
