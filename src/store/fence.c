#include "store/fence.h"

#include "runtime/platform.h"

/* Until it reaches its back end, an I/O is linked by the room that is kept for that. */
static struct list *link_of(struct device_io *io)
{
	return (struct list *)(void *)io->backend;
}

static struct device_io *take_held(struct fence *fence)
{
	return CONTAINER_OF(list_pop(&fence->held), struct device_io, backend);
}

static void pass(struct device_io *io)
{
	io->device->backend->submit(io->device, io);
}

/* A flush changes nothing, but its answer would promise a write that the next host may not see. */
static void submit(struct device_filter *filter, struct device_io *io)
{
	struct fence *const fence = CONTAINER_OF(filter, struct fence, filter);

	if (io->operation == DEVICE_READ || io->operation == DEVICE_REPORT || fence_is_open(fence))
		pass(io);
	else if (fence->closed)
		device_complete(io, -EIO);
	else
		list_append(&fence->held, link_of(io));
}

void fence_raise(struct fence *fence)
{
	*fence = (struct fence){ .filter.submit = submit };
	list_init(&fence->held);
}

void fence_enclose(struct fence *fence, struct device *device)
{
	if (fence->filter.submit && device)
		device->filter = &fence->filter;
}

void fence_exclude(const struct fence *fence, struct device *device)
{
	if (fence->filter.submit && device)
		device->filter = NULL;
}

bool fence_is_open(const struct fence *fence)
{
	return !fence->closed && platform_boot_ns() < fence->lease_end_ns;
}

void fence_extend_lease(struct fence *fence, uint64_t end_ns)
{
	fence->lease_end_ns = max_u64(fence->lease_end_ns, end_ns);
	while (!list_empty(&fence->held) && fence_is_open(fence))
		pass(take_held(fence));
}

void fence_close(struct fence *fence)
{
	fence->closed = true;
	while (!list_empty(&fence->held))
		device_complete(take_held(fence), -EIO);
}
