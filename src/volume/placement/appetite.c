#include "volume/placement/appetite.h"

#include <string.h>

#include "runtime/platform.h"
#include "space/space.h"
#include "volume/volume.h"

/* A volume that fills a segment more slowly would keep an active zone from one that is quicker. */
#define PATIENCE_NS (600 * SECOND_NS)

static bool is_automatic(const struct volume *volume)
{
	return !volume->description.affinity && !strcmp(volume->description.affinity_name, "auto");
}

static bool is_in_time(const struct appetite *appetite)
{
	return appetite->began_ns && platform_now_ns() - appetite->began_ns < PATIENCE_NS;
}

void appetite_note_write(struct volume *volume, uint64_t blocks)
{
	struct appetite *const appetite = &volume->appetite;

	if (blocks < appetite->blocks_left) {
		appetite->blocks_left -= blocks;
		return;
	}

	const uint64_t whole = space_segment_blocks(volume->set->store, &volume->layer->placement);
	uint64_t held = 0;

	for (const struct layer *layer = volume->layer; layer && held < whole;
	     layer = layer->parent)
		held += layer_data_blocks(layer);
	*appetite = (struct appetite){ whole, platform_now_ns(),
				       is_in_time(appetite) && held >= whole / 2 };
}

/* A pool's only volume has all the zones to itself as it is. */
bool appetite_deserves_stream(const struct volume *volume)
{
	return volume->appetite.is_large &&
	       volume->set->directory.count - volume->set->directory.snapshot_count > 1 &&
	       is_automatic(volume) && is_in_time(&volume->appetite);
}
