#include "runtime/platform.h"
#include "segment/store.h"

bool placement_equal(const struct placement *a, const struct placement *b)
{
	return a->class == b->class && a->group == b->group && a->affinity == b->affinity &&
	       a->parity.data == b->parity.data && a->parity.redundancy == b->parity.redundancy;
}

static struct family *find(struct store *store, const struct placement *placement)
{
	list_for_each(link, &store->families) {
		struct family *const family = CONTAINER_OF(link, struct family, link);

		if (placement_equal(&family->placement, placement))
			return family;
	}
	return NULL;
}

static void init_stream(struct stream *stream, struct family *family, uint8_t temperature)
{
	stream->family = family;
	stream->temperature = temperature;
	turn_init(&stream->turn);
}

static void init(struct family *family, const struct placement *placement)
{
	family->placement = *placement;
	list_init(&family->segments);
	for (uint32_t step = 0; step < FULLNESS_STEPS; step++)
		list_init(&family->by_fullness[step]);
	for (uint8_t temperature = 0; temperature < MAX_TEMPERATURES; temperature++) {
		init_stream(&family->streams[temperature], family, temperature);
		init_stream(&family->twins[temperature], family, temperature);
		family->streams[temperature].twin = &family->twins[temperature];
	}
}

struct family *family_get(struct store *store, const struct placement *placement)
{
	struct family *family = find(store, placement);

	if (!family) {
		struct family *const made = wait_allocate(sizeof(*made));

		family = find(store, placement);
		if (family) {
			platform_free(made);
		} else {
			family = made;
			init(family, placement);
			list_append(&store->families, &family->link);
		}
	}
	family->users++;
	return family;
}

void family_put(struct family *family)
{
	if (!family || --family->users)
		return;
	for (uint32_t temperature = 0; temperature < MAX_TEMPERATURES; temperature++) {
		list_remove(&family->streams[temperature].link);
		list_remove(&family->twins[temperature].link);
	}
	list_remove(&family->link);
	platform_free(family);
}
