/*
 * A running pool's space. This file applies capacity.h to the members as they are now; admission.h
 * promises that capacity to volumes, and pressure.h watches the free zones.
 *
 * Nothing here is stored. It all follows from the members, the maps and what volumes ask for, and
 * is worked out again whenever the members have changed.
 */
#pragma once

#include "format/shape.h"
#include "space/capacity.h"

struct member;
struct store;

/* What the volumes ask of one group. Zeroes if it has none. */
struct demand {
	uint32_t widest; /* stripe, counting cold blocks' */
	uint32_t copies; /* the most M+1 */
};

/* Waits. */
void space_init(struct store *store);
/* Every charge must have been closed. */
void space_free(struct store *store);

void space_set_demands(struct store *store, const struct demand demands[MAX_GROUPS]);
/* Measures again at once, for a caller that is trying out a change to the members. */
void space_measure(const struct store *store);

/* True until the task next waits. */
const struct capacity *space_capacity(const struct store *store, uint8_t group);
/* The widest stripe that a group or its volumes ask for. */
uint32_t space_widest(const struct store *store, uint8_t group);
/* The parity of a new segment, as capacity_parity() has it. */
struct parity space_parity(const struct store *store, const struct placement *placement,
			   uint32_t members, uint64_t live_bytes);
/* How many columns a new segment goes without, because only absent members have room for them. */
uint32_t space_columns_to_omit(const struct store *store, const struct shape *shape);
uint32_t space_chunk_rows(const struct store *store, const struct member *member,
			  struct parity parity);

/* The live blocks that a segment is sure to hold once cleaning has packed it. */
uint32_t space_payload_blocks(const struct store *store, const struct shape *shape);
/* What its zones would hold if they were written again with another parity. */
uint32_t space_repacked_blocks(const struct store *store, const struct shape *shape,
			       struct parity parity);
/* The users' blocks in a full segment, and the length of an e-region volume's home ranges. */
uint64_t space_segment_blocks(const struct store *store, const struct placement *placement);
uint64_t space_home_blocks(const struct store *store, const struct placement *placement);

/* How many copies the journal keeps of small writes to a volume with this parity. */
uint32_t space_journal_copies(const struct store *store, struct parity parity);
/* Metadata is mirrored, with one copy more than the pool's largest M, and two at least. */
struct placement space_metadata_placement(const struct store *store);
/* The most pages that the zones kept for checkpoints can take. */
uint32_t space_checkpoint_pages(const struct store *store);
