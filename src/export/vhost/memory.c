#include "export/vhost/memory.h"

#include <signal.h>
#include <stdatomic.h>
#include <sys/mman.h>
#include <sys/stat.h>

static struct list mappings = { &mappings, &mappings };
static struct sigaction other_handler;

/* The front end can shorten its file, and a guest can touch a huge page when none is left. */
static void survive_bus_error(int number, siginfo_t *fault, void *context)
{
	(void)context;
	list_for_each(link, &mappings) {
		struct vhost_mapping *const mapping =
			CONTAINER_OF(link, struct vhost_mapping, link);
		const struct iovec pages = mapping->pages;

		if ((uintptr_t)fault->si_addr - (uintptr_t)pages.iov_base >= pages.iov_len)
			continue;
		mapping->lost = true;
		if (mmap(pages.iov_base, pages.iov_len, PROT_READ | PROT_WRITE,
			 MAP_FIXED | MAP_PRIVATE | MAP_ANONYMOUS | MAP_NORESERVE, -1,
			 0) != MAP_FAILED)
			return;
	}
	/* Not ours: the instruction runs again, and faults into whatever was there before. */
	sigaction(number, &other_handler, NULL);
}

int vhost_mapping_open(struct vhost_mapping *mapping, int fd, uint64_t offset, uint64_t bytes)
{
	const struct sigaction handler = { .sa_sigaction = survive_bus_error,
					   .sa_flags = SA_SIGINFO };
	struct stat file;
	size_t lead_bytes, page_bytes;
	uint8_t *base;

	if (fstat(fd, &file))
		return -errno;
	if (!S_ISREG(file.st_mode) || !bytes || offset > (uint64_t)file.st_size ||
	    bytes > (uint64_t)file.st_size - offset)
		return -EINVAL;
	/* The block size of a file on hugetlbfs is its page size. */
	page_bytes = max_u64((uint64_t)file.st_blksize, BLOCK_BYTES);
	lead_bytes = offset % page_bytes;
	bytes = round_up(lead_bytes + bytes, page_bytes);
	base = mmap(NULL, bytes, PROT_READ | PROT_WRITE, MAP_SHARED | MAP_NORESERVE, fd,
		    (off_t)(offset - lead_bytes));
	if (base == MAP_FAILED)
		return -errno;
	madvise(base, bytes, MADV_DONTDUMP);
	*mapping = (struct vhost_mapping){ .start = base + lead_bytes, .pages = { base, bytes } };
	if (list_empty(&mappings))
		sigaction(SIGBUS, &handler, &other_handler);
	list_append(&mappings, &mapping->link);
	return 0;
}

void vhost_mapping_close(struct vhost_mapping *mapping)
{
	if (!mapping->start)
		return;
	list_remove(&mapping->link);
	if (list_empty(&mappings))
		sigaction(SIGBUS, &other_handler, NULL);
	munmap(mapping->pages.iov_base, mapping->pages.iov_len);
	*mapping = (struct vhost_mapping){ 0 };
}

bool vhost_memory_lost(const struct vhost_memory *memory)
{
	atomic_signal_fence(memory_order_seq_cst);
	for (uint32_t i = 0; i < memory->count; i++)
		if (memory->mappings[i].lost)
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
