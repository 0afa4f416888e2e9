#include "store/finisher.h"

/* What is parked on a member. Zone 0 holds a label, and stands for none. */
struct parking {
	uint32_t cheapest, cheapest_blocks;
	uint32_t changing;
	bool any_dead;
};

static struct parking look(const struct member *member, bool with_dead)
{
	struct parking parking = { .cheapest_blocks = UINT32_MAX };

	for (uint32_t zone = 0, seen = 0; seen < member->parked_zones; zone++) {
		if (!member_zone_is(member, zone, ZONE_PARKED))
			continue;

		/* A free zone is reset instead. */
		const uint32_t blocks = member_zone_is(member, zone, ZONE_QUEUED)
						? 0
						: member_padding_blocks(member, zone);

		seen++;
		parking.any_dead |= member_zone_is(member, zone, ZONE_DEAD);
		if (member_zone_is(member, zone, ZONE_CHANGING)) {
			parking.changing = zone;
		} else if (blocks < parking.cheapest_blocks &&
			   (with_dead || !member_zone_is(member, zone, ZONE_DEAD))) {
			parking.cheapest = zone;
			parking.cheapest_blocks = blocks;
		}
	}
	return parking;
}

/* The zone that is worth its cost now, or 0. */
static uint32_t choose(struct member *member)
{
	if (!member->active_budget || !member_takes_data(member) ||
	    !store_is_serving(member->store) || store_halted(member->store))
		return 0;

	const bool is_short = !member_spare_slots(member);
	const struct parking parking = look(member, is_short && member->slot_is_awaited);

	member->slot_is_awaited &= is_short;
	if (finisher_is_cheap(member, parking.cheapest_blocks))
		return parking.cheapest;
	if (!is_short || parking.changing)
		return 0;
	if (parking.any_dead && !member->slot_is_awaited) {
		store_want_checkpoint(member->store);
		return 0;
	}
	return parking.cheapest;
}

static void run(void *argument)
{
	struct member *const member = argument;

	for (uint32_t zone; (zone = choose(member)) && !member_unpark_zone(member, zone);)
		continue;
	member->finishing = member->slot_is_awaited = false;
	member_count_columns(member, -1);
	if (member_evacuating(member))
		store_want_checkpoint(member->store);
	countdown_done(&member->store->finishers);
}

/* If there is no memory for the task, whoever needs a slot does its work. */
void finisher_wake(struct member *member, bool urgent)
{
	member->slot_is_awaited |= urgent;
	if (member->finishing || !choose(member) || task_spawn(run, member))
		return;
	member->finishing = true;
	member_count_columns(member, 1);
	countdown_add(&member->store->finishers);
}

bool finisher_free_slot(struct member *member)
{
	if (member_free_label_slot(member))
		return true;

	const struct parking parking = look(member, true);

	if (!parking.changing)
		return parking.cheapest && !member_unpark_zone(member, parking.cheapest);
	member_await_zone(member, parking.changing);
	return true;
}

void finisher_await_all(struct store *store)
{
	countdown_wait(&store->finishers);
}
