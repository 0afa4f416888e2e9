/* shale_file_hint(). */
#include "client/client.h"
#include "client/file_ranges.h"

struct file_hint {
	struct file_ranges file;
	struct shale *shale;
	enum shale_lifetime lifetime;
};

static int send_ranges(struct file_ranges *file, const struct shale_range *ranges, size_t count)
{
	const struct file_hint *const hint = CONTAINER_OF(file, struct file_hint, file);

	return client_hint(hint->shale, "device", file->disk, ranges, count, hint->lifetime);
}

int shale_file_hint(struct shale *shale, int fd, enum shale_lifetime lifetime)
{
	struct file_hint hint = { { .fd = fd, .syncs = true, .take = send_ranges },
				  shale,
				  lifetime };

	return file_ranges_find_disk(&hint.file, &shale->error)
		       ?: file_ranges_walk(&hint.file, &shale->error);
}
