#include "volume/read.h"

#include "segment/reader.h"
#include "volume/view.h"

/* A status request answers with what it has after this many look-ups. */
#define MOST_STATUS_STEPS 65536

int read_blocks(struct volume_set *set, struct layer *const *top, uint64_t address, uint64_t blocks,
		uint8_t *buffer)
{
	struct reader reader;
	struct extent extent;
	int result = 0;

	reader_init(&reader, set->store);
	for (uint64_t done = 0; done < blocks && !result; done += extent.blocks) {
		uint8_t *const part = buffer + done * BLOCK_BYTES;

		result = view_lookup(set, top, address + done, blocks - done, &extent);
		if (result || extent.location == LOCATION_LOST)
			result = -EIO;
		else if (location_is_data(extent.location))
			reader_add(&reader, &(struct read){ .location = extent.location,
							    .blocks = (uint32_t)extent.blocks,
							    .buffer = part });
		else
			memset(part, 0, extent.blocks * BLOCK_BYTES);
	}
	return reader_finish(&reader) ?: result;
}

int read_status(struct volume *volume, struct request *request)
{
	const uint64_t end_bytes = request->offset_bytes + request->length_bytes;
	const uint32_t room = request->extent_count;
	struct request_extent *const extents = request->extents;
	uint64_t at_bytes = request->offset_bytes;
	uint32_t count = 0;

	for (uint32_t steps = 0; at_bytes < end_bytes && steps < MOST_STATUS_STEPS; steps++) {
		const uint64_t address = at_bytes / BLOCK_BYTES;
		struct extent extent;

		if (view_lookup_once(volume->set, &volume->layer, address,
				     divide_up(end_bytes, BLOCK_BYTES) - address, &extent))
			return -EIO;

		const uint64_t bytes =
			min_u64((address + extent.blocks) * BLOCK_BYTES, end_bytes) - at_bytes;
		const bool allocated =
			location_is_data(extent.location) || extent.location == LOCATION_LOST;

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
