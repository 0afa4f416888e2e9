#include "tighten.h"

#include "pool/internal.h"
#include "volume/space.h"

#define LIVE_PERCENT 90

void tighten(struct pool *pool)
{
	for (uint8_t group = CACHE_GROUP + 1; group < MAX_GROUPS; group++)
		for (uint32_t i = 0; i < SPACE_CLEANINGS_AVERAGED; i++)
			space_note_cleaning(&pool->set, group, LIVE_PERCENT);
}
