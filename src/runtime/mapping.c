#include "runtime/mapping.h"

#include <signal.h>
#include <sys/mman.h>

static struct list mappings = { &mappings, &mappings };
static struct sigaction earlier_action;

static bool replace_with_zeroes(struct mapping *mapping)
{
	mapping->lost = true;
	return mmap(mapping->memory, mapping->bytes, PROT_READ | PROT_WRITE,
		    MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED | MAP_NORESERVE, -1, 0) != MAP_FAILED;
}

static void catch_bus_error(int number, siginfo_t *details, void *context)
{
	const int saved_errno = errno;

	(void)context;
	list_for_each(link, &mappings) {
		struct mapping *const mapping = CONTAINER_OF(link, struct mapping, link);

		if ((uintptr_t)details->si_addr - (uintptr_t)mapping->memory < mapping->bytes &&
		    replace_with_zeroes(mapping)) {
			errno = saved_errno;
			return;
		}
	}
	/* Not ours. A fault comes again by itself, to whoever had the signal before. */
	sigaction(number, &earlier_action, NULL);
	if (details->si_code <= 0)
		raise(number);
}

static void claim_bus_errors(void)
{
	const struct sigaction action = { .sa_sigaction = catch_bus_error, .sa_flags = SA_SIGINFO };
	struct sigaction current;

	if (!sigaction(SIGBUS, NULL, &current) && current.sa_sigaction != catch_bus_error)
		sigaction(SIGBUS, &action, &earlier_action);
}

int mapping_open(struct mapping *mapping, int fd, uint64_t offset_bytes, size_t bytes,
		 bool writable)
{
	void *const memory = mmap(NULL, bytes, PROT_READ | (writable ? PROT_WRITE : 0),
				  MAP_SHARED | MAP_NORESERVE, fd, (off_t)offset_bytes);

	if (memory == MAP_FAILED)
		return -errno;
	*mapping = (struct mapping){ .memory = memory, .bytes = bytes };
	list_append(&mappings, &mapping->link);
	claim_bus_errors();
	return 0;
}

void mapping_close(struct mapping *mapping)
{
	list_remove(&mapping->link);
	if (mapping->memory)
		munmap(mapping->memory, mapping->bytes);
	*mapping = (struct mapping){ 0 };
}
