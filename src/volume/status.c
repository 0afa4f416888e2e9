#include "volume/status.h"

#include "volume/diff.h"
#include "volume/view.h"

/* A request is answered with what it has after this many look-ups. */
#define MOST_STEPS 65536

/* What holds data differs from an empty volume. The view is quicker to ask than a new diff. */
static int look(struct volume *volume, struct diff *diff, uint64_t address, uint64_t blocks,
		struct difference *difference)
{
	struct extent extent;

	if (diff->older)
		return diff_step(diff, address, difference);
	if (view_lookup_once(volume->set, &volume->layer, address, blocks, &extent))
		return -EIO;
	difference->blocks = extent.blocks;
	difference->kind = location_is_data(extent.location) || extent.location == LOCATION_LOST
				   ? DIFFERENCE_DATA
				   : DIFFERENCE_NONE;
	return 0;
}

static int list_extents(struct volume *volume, struct diff *diff, struct request *request)
{
	const uint64_t end_bytes = request->offset_bytes + request->length_bytes;
	const uint32_t room = request->extent_count;
	struct request_extent *const extents = request->extents;
	uint64_t at_bytes = request->offset_bytes;
	uint32_t count = 0;

	for (uint32_t steps = 0; at_bytes < end_bytes && steps < MOST_STEPS; steps++) {
		const uint64_t address = at_bytes / BLOCK_BYTES;
		struct difference found;

		if (look(volume, diff, address, divide_up(end_bytes, BLOCK_BYTES) - address,
			 &found))
			return -EIO;

		const uint64_t bytes =
			min_u64((address + found.blocks) * BLOCK_BYTES, end_bytes) - at_bytes;
		const bool allocated = found.kind != DIFFERENCE_NONE;

		if (count && extents[count - 1].allocated == allocated)
			extents[count - 1].bytes += bytes;
		else if (count < room)
			extents[count++] = (struct request_extent){ bytes, allocated };
		else
			break;
		at_bytes += bytes;
	}
	request->extent_count = count;
	return 0;
}

int status_serve(struct volume *volume, struct request *request)
{
	struct volume *const since =
		request->since ? volume_find_id(volume->set, request->since) : NULL;
	struct diff diff;

	if (request->since && !since)
		return -EINVAL;
	diff_begin(&diff, since, volume);

	const int result = list_extents(volume, &diff, request);

	diff_end(&diff);
	return result;
}
