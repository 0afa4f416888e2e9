#include "export/vhost/memory.h"

#include <stdatomic.h>
#include <sys/mman.h>
#include <sys/stat.h>

int vhost_mapping_open(struct vhost_mapping *mapping, int fd, uint64_t offset, uint64_t bytes)
{
	struct stat file;
	size_t lead_bytes, page_bytes;
	int result;

	if (fstat(fd, &file))
		return -errno;
	if (!S_ISREG(file.st_mode) || !bytes || offset > (uint64_t)file.st_size ||
	    bytes > (uint64_t)file.st_size - offset)
		return -EINVAL;
	/* The block size of a file on hugetlbfs is its page size. */
	page_bytes = max_u64((uint64_t)file.st_blksize, BLOCK_BYTES);
	lead_bytes = offset % page_bytes;
	bytes = round_up(lead_bytes + bytes, page_bytes);
	result = mapping_open(&mapping->pages, fd, offset - lead_bytes, bytes, true);
	if (result)
		return result;
	madvise(mapping->pages.memory, bytes, MADV_DONTDUMP);
	/* A daemon that holds keys locks all that it maps, but this memory is the guest's. */
	munlock(mapping->pages.memory, bytes);
	mapping->start = (uint8_t *)mapping->pages.memory + lead_bytes;
	return 0;
}

void vhost_mapping_close(struct vhost_mapping *mapping)
{
	mapping_close(&mapping->pages);
	mapping->start = NULL;
}

bool vhost_memory_lost(const struct vhost_memory *memory)
{
	atomic_signal_fence(memory_order_seq_cst);
	for (uint32_t i = 0; i < memory->count; i++)
		if (memory->mappings[i].pages.lost)
			return true;
	return false;
}

int vhost_memory_add(struct vhost_memory *memory, const struct vhost_region *region, int fd)
{
	int result;

	ASSERT(memory->count < VHOST_MAX_REGIONS);
	result = vhost_mapping_open(&memory->mappings[memory->count], fd, region->file_offset,
				    region->bytes);
	if (!result)
		memory->regions[memory->count++] = *region;
	return result;
}

void vhost_memory_clear(struct vhost_memory *memory)
{
	while (memory->count)
		vhost_mapping_close(&memory->mappings[--memory->count]);
}

static struct iovec translate(const struct vhost_memory *memory, bool guest, uint64_t address,
			      uint64_t bytes)
{
	for (uint32_t i = 0; i < memory->count; i++) {
		const struct vhost_region *const region = &memory->regions[i];
		const uint64_t offset =
			address - (guest ? region->guest_address : region->front_address);

		if (offset < region->bytes)
			return (struct iovec){ memory->mappings[i].start + offset,
					       min_u64(bytes, region->bytes - offset) };
	}
	return (struct iovec){ 0 };
}

struct iovec vhost_memory_guest(const struct vhost_memory *memory, uint64_t address, uint64_t bytes)
{
	return translate(memory, true, address, bytes);
}

void *vhost_memory_front(const struct vhost_memory *memory, uint64_t address, uint64_t bytes,
			 size_t alignment)
{
	const struct iovec range = translate(memory, false, address, bytes);

	return range.iov_len == bytes && (uintptr_t)range.iov_base % alignment == 0 ? range.iov_base
										    : NULL;
}
