#include "volume/claim.h"

/* A longer claim is not counted. Looking at the others then costs little beside its data. */
#define MOST_COUNTED_BLOCKS 32

static uint16_t *count_of(const struct volume *volume, uint64_t address)
{
	const uint64_t hash = hash_u64(address ^ (uint64_t)volume->description.id << 40);

	return &volume->set->claim_counts[hash % CLAIM_COUNTS];
}

static bool is_long(const struct claim *claim)
{
	return claim->end - claim->address > MOST_COUNTED_BLOCKS;
}

static void count(struct volume *volume, const struct claim *claim, int change)
{
	if (is_long(claim)) {
		volume->long_claims += (uint32_t)change;
		return;
	}
	for (uint64_t address = claim->address; address < claim->end; address++)
		*count_of(volume, address) += (uint16_t)change;
}

static bool is_surely_alone(const struct volume *volume, const struct claim *claim)
{
	if (volume->long_claims)
		return false;
	for (uint64_t address = claim->address; address < claim->end; address++)
		if (*count_of(volume, address) > 1)
			return false;
	return true;
}

/* The first that overlaps the claim, from `link` up to `end`; or NULL. */
static struct claim *find_overlap(const struct claim *claim, struct list *link,
				  const struct list *end)
{
	for (; link != end; link = link->next) {
		struct claim *const other = CONTAINER_OF(link, struct claim, link);

		if (other->address < claim->end && claim->address < other->end)
			return other;
	}
	return NULL;
}

static bool overlaps_earlier(const struct volume *volume, const struct claim *claim)
{
	return !is_surely_alone(volume, claim) &&
	       find_overlap(claim, volume->changes.next, &claim->link);
}

static struct claim *find_later(const struct volume *volume, const struct claim *claim)
{
	return is_surely_alone(volume, claim)
		       ? NULL
		       : find_overlap(claim, claim->link.next, &volume->changes);
}

void claim_enter(struct volume *volume, struct claim *claim, const struct request *request)
{
	*claim = (struct claim){
		.address = request->offset_bytes / BLOCK_BYTES,
		.end = divide_up(request->offset_bytes + request->length_bytes, BLOCK_BYTES),
		.whole = request->kind == REQUEST_WRITE &&
			 (request->offset_bytes | request->length_bytes) % BLOCK_BYTES == 0
	};
	list_append(&volume->changes, &claim->link);
	count(volume, claim, 1);
}

void claim_await(struct volume *volume, struct claim *claim)
{
	while (volume->paused || overlaps_earlier(volume, claim))
		condition_wait(&volume->change_ended);
	volume->changing++;
}

void claim_range(struct volume *volume, struct claim *claim, const struct request *request)
{
	claim_enter(volume, claim, request);
	claim_await(volume, claim);
}

bool claim_try(struct volume *volume, struct claim *claim)
{
	if (volume->paused || overlaps_earlier(volume, claim) || find_later(volume, claim))
		return false;
	volume->changing++;
	return true;
}

void claim_release(struct volume *volume, struct claim *claim)
{
	volume->changing--;
	list_remove(&claim->link);
	count(volume, claim, -1);
	condition_broadcast(&volume->change_ended);
}

struct claim *claim_successor(const struct volume *volume, const struct claim *claim)
{
	struct claim *const later = find_later(volume, claim);

	return later && later->whole && later->address == claim->address && later->end == claim->end
		       ? later
		       : NULL;
}

void claim_settle(struct claim *claim, int result)
{
	for (; claim; claim = claim->superseded) {
		claim->result = result;
		claim->settled = true;
	}
}

bool claim_covers(const struct volume *volume, uint64_t address, uint64_t *blocks)
{
	list_for_each(link, &volume->changes) {
		const struct claim *const claim = CONTAINER_OF(link, struct claim, link);

		if (claim->address > address) {
			*blocks = min_u64(*blocks, claim->address - address);
		} else if (claim->end > address) {
			*blocks = min_u64(*blocks, claim->end - address);
			return true;
		}
	}
	return false;
}
