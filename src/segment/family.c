#include "runtime/platform.h"
#include "runtime/sort.h"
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
	for (enum temperature temperature = 0; temperature < MAX_TEMPERATURES; temperature++) {
		init_stream(&family->streams[temperature], family, temperature);
		init_stream(&family->twins[temperature], family, temperature);
		family->streams[temperature].twin = &family->twins[temperature];
	}
	for (uint32_t index = MAX_TEMPERATURES; index < FAMILY_STREAMS; index++)
		init_stream(&family->streams[index], family, TEMPERATURE_RUN);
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
	for (uint32_t index = 0; index < FAMILY_STREAMS; index++)
		list_remove(&family->streams[index].link);
	for (uint32_t index = 0; index < MAX_TEMPERATURES; index++)
		list_remove(&family->twins[index].link);
	list_remove(&family->link);
	platform_free(family);
}

static uint64_t serial_key(const void *element)
{
	return (*(const struct segment *const *)element)->shape.serial;
}

void family_number_births(struct store *store)
{
	struct segment **const sorted = wait_allocate((store->table.capacity + 1) * sizeof(void *));
	size_t count = 0;

	for (uint32_t id = 0; id < store->table.capacity; id++)
		if (store->table.segments[id])
			sorted[count++] = store->table.segments[id];
	sort_by_key(sorted, count, sizeof(void *), serial_key);
	list_for_each(link, &store->families)
		CONTAINER_OF(link, struct family, link)->births = 0;
	for (size_t i = 0; i < count; i++)
		sorted[i]->birth = sorted[i]->family->births++;
	platform_free(sorted);
}
