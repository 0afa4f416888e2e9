#include "pool/admin/defaults.h"

/* 0+0 if the pool was left to choose. */
static struct parity asked_parity(const struct pool *pool)
{
	const struct extension record =
		extensions_find(&pool->root.extensions, EXTENSION_ASKED_PARITY);
	const uint8_t *const bytes = record.value;

	return record.bytes == 2 ? (struct parity){ bytes[0], bytes[1] } : (struct parity){ 0 };
}

uint32_t pool_usual_redundancy(const struct pool *pool)
{
	uint32_t least = 0;

	if (parity_valid(asked_parity(pool)))
		return asked_parity(pool).redundancy;
	for (uint8_t index = CACHE_GROUP + 1; index < MAX_GROUPS; index++) {
		const uint32_t redundancy = store_group(&pool->store, index)->parity.redundancy;

		if (store_has_group(&pool->store, index) && redundancy)
			least = min_u32(least ?: redundancy, redundancy);
	}
	return least;
}

/* Higher is better. A group that is wide enough for a given parity beats all that are not. */
static uint32_t rank(const struct pool *pool, uint8_t index, struct parity parity)
{
	const struct parity own = store_group(&pool->store, index)->parity,
			    asked = asked_parity(pool);

	if (parity_width(parity))
		return min_u32(pool_group_members(pool, index), parity_width(parity));
	if (own.data == asked.data && own.redundancy == asked.redundancy)
		return MAX_PARITY + 1;
	return min_u32(own.redundancy, pool_usual_redundancy(pool));
}

/* Of equals, the first is the fastest. */
int defaults_group(const struct pool *pool, struct parity parity)
{
	char name[NAME_BYTES] = "";

	extensions_find_name(&pool->root.extensions, EXTENSION_DEFAULT_GROUP, name);

	int best = pool_find_group(pool, name);

	if (best >= 0 && pool_group_members(pool, (uint8_t)best) >= parity_width(parity))
		return best;
	for (uint8_t index = CACHE_GROUP + 1; index < MAX_GROUPS; index++)
		if (store_present_members(&pool->store, index) &&
		    (best < 0 || rank(pool, index, parity) > rank(pool, (uint8_t)best, parity)))
			best = index;
	return best;
}

const char *pool_default_group(const struct pool *pool)
{
	const int index = defaults_group(pool, (struct parity){ 0 });

	return index < 0 ? "" : store_group(&pool->store, (uint8_t)index)->name;
}

struct parity defaults_parity(uint32_t devices, uint32_t redundancy)
{
	const uint32_t usual = devices >= 6 ? 2 : devices >= 2;
	const uint32_t chosen = min_u32(max_u32(usual, redundancy), devices - 1);

	return (struct parity){ (uint8_t)min_u32(devices - chosen, 8), (uint8_t)chosen };
}
