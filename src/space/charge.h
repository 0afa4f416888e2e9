/* What one layer has been promised of a group's capacity. admission.h has the calls. */
#pragma once

#include "format/shape.h"
#include "space/capacity.h"
#include "util/list.h"

/* One for each allocation class that is charged at. Starts zeroed. */
struct charged_class {
	uint32_t filled_charges, writable_charges;
};

/* Starts zeroed. Sizes are in users' bytes. */
struct charge {
	struct list link;
	struct charged_class *class;
	uint64_t stored_bytes;
	uint64_t reserved_bytes;   /* for writes in flight */
	uint64_t guaranteed_bytes; /* for good, whether or not they are written */
	uint64_t overhang_bytes;   /* that frames may go on costing, with one block of each left */
	struct placement placement;
	uint32_t price;
	bool holds_entries; /* even those of zeroes take a segment */
	bool writable;	    /* it is a volume's top layer */
};

static inline uint64_t charge_promised_bytes(const struct charge *charge)
{
	return max_u64(charge->stored_bytes + charge->reserved_bytes,
		       charge->guaranteed_bytes ? charge->guaranteed_bytes + charge->overhang_bytes
						: 0);
}

/* Whether writing to it would give its group one more class with data. */
static inline bool charge_would_add_class(const struct charge *charge)
{
	return charge->class && !charge->class->filled_charges;
}

/* Enters it in its group's commitments, or with a sign of -1 takes it out. */
void charge_book(const struct charge *charge, struct commitments *made, int64_t sign);
/* Whether `to` could take over all that `from` stores, with so much free at its own parity. */
bool charge_may_hand_over(const struct charge *from, const struct charge *to, uint64_t free_bytes);
