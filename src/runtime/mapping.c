#include "runtime/mapping.h"

#include <signal.h>
#include <stdatomic.h>
#include <sys/mman.h>

static struct list mappings = { &mappings, &mappings };
static struct sigaction earlier_action;

/* A worker may fault while the owner changes the list. Nobody touches a mapping while holding this.
 */
static atomic_flag list_in_use = ATOMIC_FLAG_INIT;

static void take_list(void)
{
	while (atomic_flag_test_and_set(&list_in_use))
		continue;
}

static void release_list(void)
{
	atomic_flag_clear(&list_in_use);
}

static bool replace_with_zeroes(struct mapping *mapping)
{
	mapping->lost = true;
	return mmap(mapping->memory, mapping->bytes, PROT_READ | PROT_WRITE,
		    MAP_PRIVATE | MAP_ANONYMOUS | MAP_FIXED | MAP_NORESERVE, -1, 0) != MAP_FAILED;
}

static bool rescue(const void *address)
{
	bool rescued = false;

	take_list();
	list_for_each(link, &mappings) {
		struct mapping *const mapping = CONTAINER_OF(link, struct mapping, link);

		if ((uintptr_t)address - (uintptr_t)mapping->memory < mapping->bytes)
			rescued = replace_with_zeroes(mapping);
	}
	release_list();
	return rescued;
}

static void catch_bus_error(int number, siginfo_t *details, void *context)
{
	const int saved_errno = errno;

	(void)context;
	if (details->si_code > 0 && rescue(details->si_addr)) {
		errno = saved_errno;
		return;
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
	take_list();
	list_append(&mappings, &mapping->link);
	claim_bus_errors();
	release_list();
	return 0;
}

void mapping_close(struct mapping *mapping)
{
	take_list();
	list_remove(&mapping->link);
	release_list();
	if (mapping->memory)
		munmap(mapping->memory, mapping->bytes);
	*mapping = (struct mapping){ 0 };
}
