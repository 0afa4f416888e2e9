/*
 * Telling space/ what volumes ask for, and what their layers hold.
 *
 * A layer with a cold group is charged there alone. Its blocks borrow room in the faster group, and
 * can always be moved down to give it back.
 */
#pragma once

#include "space/admission.h"
#include "volume/volume.h"

/* The placement that a layer is charged at: its cold one, if it has any. */
const struct placement *account_placement(const struct layer *layer);
/* Has the jobs look again for blocks that the children of a removed snapshot have since hidden. */
void account_prune_again(struct volume_set *set);

/* To be called after volumes came, went or changed. Changes of members are noticed unasked. */
void account_declare(struct volume_set *set);
/*
 * The same, with a volume that is not listed yet. Wider stripes or more copies may shrink any
 * group. Returns false if one is then further overcommitted; account_declare() takes that back.
 */
bool account_declare_newcomer(struct volume_set *set, const struct volume_description *newcomer);

/* Each group's overcommit, and whether any has grown since. */
void account_note_overcommits(const struct volume_set *set, uint64_t bytes[MAX_GROUPS]);
bool account_overcommits_more(const struct volume_set *set, const uint64_t bytes[MAX_GROUPS]);
/* A group's room, were it all written with this parity; and the same where a layer is charged. */
struct room account_room(const struct volume_set *set, uint8_t group, struct parity parity);
uint64_t account_free_blocks(const struct volume_set *set, const struct layer *layer);
/* The device bytes that layers with a cold group have in this one. */
uint64_t account_borrowed_bytes(const struct volume_set *set, uint8_t group);

/* Promises room for a layer to grow by. Returns 0 or -ENOSPC. */
int account_reserve(struct volume_set *set, struct layer *layer, uint64_t bytes);
void account_release(struct volume_set *set, struct layer *layer, uint64_t bytes);
/* Charges the layer for what its map holds now. */
void account_settle(struct volume_set *set, struct layer *layer);
/* Gives a layer another destination, and carries its charge over. */
void account_move_layer(struct volume_set *set, struct layer *layer,
			const struct destination *destination);
/* Reports the thresholds that metadata has crossed; `refused` if something was refused for that. */
void account_watch(struct volume_set *set, bool refused);

/*
 * Whether there is room to write all of a layer's blocks once more, beside what the layers that
 * were asked about before would take. It adds its own to `promised_bytes`, which starts zeroed.
 */
bool account_affords_copy(const struct layer *layer, uint64_t promised_bytes[MAX_GROUPS]);
