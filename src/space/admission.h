/*
 * Promising a group's capacity to volumes. A block is charged from the moment that it is first
 * written, wherever it waits, and at its volume's parity. An overwrite costs nothing more.
 *
 * That is what lets free space be written. Charges never pass the capacity, so the live data would
 * leave the spare share free if it were packed. Whenever free zones run out, that share is garbage,
 * and cleaning can have it back. admission_holds() states this, and the simulator checks it.
 *
 * Sizes are in users' bytes, unless they are said to be device bytes.
 */
#pragma once

#include "space/charge.h"
#include "space/space.h"

struct room {
	uint64_t size_bytes, used_bytes, free_bytes;
	uint64_t reserved_bytes, class_bytes, overflow_bytes; /* these make up the rest */
	bool full; /* it has refused new data, or is about to */
};

/* Opens a charge, or carries it over to another class. It is not checked that it fits. */
void admission_place(struct store *store, struct charge *charge, const struct placement *placement,
		     struct charged_class *class);
void admission_close(struct store *store, struct charge *charge);

/* Promises room for new data. Returns 0 or -ENOSPC. */
int admission_reserve(struct store *store, struct charge *charge, uint64_t bytes);
void admission_release(struct store *store, struct charge *charge, uint64_t bytes);
/* Charges for what is stored now. Returns whether that is a change. */
bool admission_settle(struct store *store, struct charge *charge, uint64_t bytes,
		      uint64_t overhang_bytes, bool holds_entries);
/* Keeps room for so much, written or not. The caller looks at the overcommit. */
void admission_guarantee(struct store *store, struct charge *charge, uint64_t bytes);
void admission_set_writable(struct store *store, struct charge *charge, bool writable);
/* Whether some volume's next write would give the group one more class with data. */
bool admission_has_empty_class(const struct store *store, uint8_t group);
/* Tells a group that entries of zeroes tie up more device bytes, or fewer. */
void admission_note_zeroings(struct store *store, uint8_t group, int64_t device_bytes);

/* A group's room, were it all written with this parity, and perhaps to one more class. */
struct room admission_room(const struct store *store, uint8_t group, struct parity parity,
			   bool another_class);
/* The device bytes promised beyond a group's capacity, as they may be once it loses a member. */
uint64_t admission_overcommit(const struct store *store, uint8_t group);
/* The device bytes that its volumes' promises will cost once its absent members are back. */
uint64_t admission_lasting_bytes(const struct store *store, uint8_t group);
/* Whether metadata has outgrown its own room, and what data had left of it too. */
bool admission_lacks_metadata_room(const struct store *store);
/* Whether a group is nearly full, counting device bytes that are charged to a colder one. */
bool admission_is_crowded(const struct store *store, uint8_t group, uint64_t borrowed_bytes);
/* How many segments a group can afford to keep open, and so partly empty. */
uint64_t admission_open_segments(const struct store *store, uint8_t group);

/* Reports a threshold of fullness that has been crossed, if any. A refusal counts as the last. */
bool admission_watch(struct store *store, uint8_t group, bool refused);

/*
 * The invariant. `packed_zones` is what the group's contents would take with no garbage, counted
 * from the segments and not from the charges. That must leave every member a zone above its floor,
 * unless the group is known to be overcommitted or lacks a member.
 */
bool admission_holds(const struct store *store, uint8_t group, uint64_t packed_zones);
