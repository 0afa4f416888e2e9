#include "export/vhost/memory.h"

#include <sys/mman.h>
#include <sys/stat.h>

int vhost_mapping_open(struct vhost_mapping *mapping, int fd, uint64_t offset, uint64_t bytes)
{
	struct stat file;
	size_t lead_bytes;
	uint8_t *base;

	if (fstat(fd, &file))
		return -errno;
	if (!S_ISREG(file.st_mode) || !bytes || offset > (uint64_t)file.st_size ||
	    bytes > (uint64_t)file.st_size - offset)
		return -EINVAL;
	/* The block size of a file on hugetlbfs is its page size. */
	lead_bytes = offset % (uint64_t)file.st_blksize;
	base = mmap(NULL, lead_bytes + bytes, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_NORESERVE,
		    fd, (off_t)(offset - lead_bytes));
	if (base == MAP_FAILED)
		return -errno;
	madvise(base, lead_bytes + bytes, MADV_DONTDUMP);
	*mapping = (struct vhost_mapping){ base + lead_bytes, bytes, lead_bytes };
	return 0;
}

void vhost_mapping_close(struct vhost_mapping *mapping)
{
	if (mapping->start)
		munmap(mapping->start - mapping->lead_bytes, mapping->lead_bytes + mapping->bytes);
	*mapping = (struct vhost_mapping){ 0 };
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
