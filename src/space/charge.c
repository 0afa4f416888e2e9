#include "space/charge.h"

static void count_class(const struct charged_class *class, struct commitments *made, int32_t sign)
{
	if (class->filled_charges)
		made->classes += (uint32_t)sign;
	else if (class->writable_charges)
		made->empty_classes += (uint32_t)sign;
}

void charge_book(const struct charge *charge, struct commitments *made, int64_t sign)
{
	const uint64_t stored = capacity_cost_bytes(charge->stored_bytes, charge->price);
	const uint64_t promised = capacity_cost_bytes(charge_promised_bytes(charge), charge->price);

	made->stored_bytes += (uint64_t)sign * stored;
	made->reserved_bytes += (uint64_t)sign * (promised - stored);
	if (!charge->class)
		return;
	count_class(charge->class, made, -1);
	if (promised || charge->holds_entries)
		charge->class->filled_charges += (uint32_t)sign;
	if (charge->writable)
		charge->class->writable_charges += (uint32_t)sign;
	count_class(charge->class, made, 1);
}

bool charge_may_hand_over(const struct charge *from, const struct charge *to, uint64_t free_bytes)
{
	const uint32_t refund = from->placement.group == to->placement.group ? from->price : 0;

	return to->price <= refund || to->guaranteed_bytes ||
	       capacity_user_bytes(capacity_cost_bytes(from->stored_bytes, to->price - refund),
				   to->price) < free_bytes;
}
