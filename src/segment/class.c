#include "segment/class.h"
#include "runtime/platform.h"
#include "runtime/sort.h"
#include "segment/table.h"

bool placement_equal(const struct placement *a, const struct placement *b)
{
	return a->role == b->role && a->group == b->group && a->affinity == b->affinity &&
	       a->parity.data == b->parity.data && a->parity.redundancy == b->parity.redundancy;
}

static struct allocation_class *find(struct store *store, const struct placement *placement)
{
	list_for_each(link, &store_segments(store)->classes) {
		struct allocation_class *const class =
			CONTAINER_OF(link, struct allocation_class, link);

		if (placement_equal(&class->placement, placement))
			return class;
	}
	return NULL;
}

static void init_stream(struct stream *stream, struct allocation_class *class, uint8_t temperature)
{
	stream->class = class;
	stream->temperature = temperature;
	turn_init(&stream->turn);
}

static void init(struct allocation_class *class, const struct placement *placement)
{
	class->placement = *placement;
	list_init(&class->segments);
	for (uint32_t step = 0; step < FULLNESS_STEPS; step++)
		list_init(&class->by_fullness[step]);
	for (enum temperature temperature = 0; temperature < MAX_TEMPERATURES; temperature++) {
		init_stream(&class->streams[temperature], class, temperature);
		init_stream(&class->twins[temperature], class, temperature);
		class->streams[temperature].twin = &class->twins[temperature];
	}
	for (uint32_t index = MAX_TEMPERATURES; index < CLASS_STREAMS; index++)
		init_stream(&class->streams[index], class, TEMPERATURE_RUN);
}

struct allocation_class *class_get(struct store *store, const struct placement *placement)
{
	struct allocation_class *class = find(store, placement);

	if (!class) {
		struct allocation_class *const made = wait_allocate(sizeof(*made));

		class = find(store, placement);
		if (class) {
			platform_free(made);
		} else {
			class = made;
			init(class, placement);
			list_append(&store_segments(store)->classes, &class->link);
		}
	}
	class->users++;
	return class;
}

void class_put(struct allocation_class *class)
{
	if (!class || --class->users)
		return;
	for (uint32_t index = 0; index < CLASS_STREAMS; index++)
		list_remove(&class->streams[index].link);
	for (uint32_t index = 0; index < MAX_TEMPERATURES; index++)
		list_remove(&class->twins[index].link);
	list_remove(&class->link);
	list_remove(&class->admitted_link);
	platform_free(class);
}

static uint64_t serial_key(const void *element)
{
	return (*(const struct segment *const *)element)->shape.serial;
}

void class_number_births(struct store *store)
{
	struct segment **const sorted =
		wait_allocate((store_segments(store)->table.capacity + 1) * sizeof(void *));
	size_t count = 0;

	for (uint32_t id = 0; id < store_segments(store)->table.capacity; id++)
		if (store_segments(store)->table.segments[id])
			sorted[count++] = store_segments(store)->table.segments[id];
	sort_by_key(sorted, count, sizeof(void *), serial_key);
	list_for_each(link, &store_segments(store)->classes)
		CONTAINER_OF(link, struct allocation_class, link)->births = 0;
	for (size_t i = 0; i < count; i++)
		sorted[i]->birth = sorted[i]->class->births++;
	platform_free(sorted);
}

struct allocation_class *class_next(const struct store *store, const struct allocation_class *class)
{
	const struct list *const head = &store_segments(store)->classes;
	struct list *const next = class ? class->link.next : head->next;

	return next == head ? NULL : CONTAINER_OF(next, struct allocation_class, link);
}

struct segment *class_next_segment(const struct allocation_class *class,
				   const struct segment *segment)
{
	struct list *const next = segment ? segment->class_link.next : class->segments.next;

	return next == &class->segments ? NULL : CONTAINER_OF(next, struct segment, class_link);
}

struct segment *class_next_at_fullness(const struct allocation_class *class, uint32_t step,
				       const struct segment *segment)
{
	const struct list *const head = &class->by_fullness[step];
	struct list *const next = segment ? segment->link.next : head->next;

	return next == head ? NULL : CONTAINER_OF(next, struct segment, link);
}
