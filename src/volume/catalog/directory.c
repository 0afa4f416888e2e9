#include "volume/catalog/directory.h"

#include "runtime/platform.h"
#include "volume/volume.h"

#define LEAST_CAPACITY 16

void directory_init(struct directory *directory)
{
	list_init(&directory->writable);
}

void directory_free(struct directory *directory)
{
	platform_free(directory->by_id);
}

static uint32_t hash_text(uint32_t hash, const char *text)
{
	for (; *text; text++)
		hash = (hash ^ (uint8_t)*text) * UINT32_C(0x01000193);
	return hash;
}

static uint32_t bucket_of(const struct directory *directory, const char *name, const char *snapshot)
{
	const uint32_t hash = hash_text(hash_text(1, name), snapshot);

	return (hash ^ hash >> 16) % directory->capacity;
}

static struct volume **bucket_by_name(const struct volume *volume)
{
	const struct directory *const directory = &volume->set->directory;

	return &directory->by_name[bucket_of(directory, volume->description.name,
					     volume->description.snapshot)];
}

/* The link to the family's oldest, or the one that ends its bucket. */
static struct volume **find_family(const struct directory *directory, const char *name)
{
	struct volume **link = &directory->by_family[bucket_of(directory, name, "")];

	while (*link && strcmp((*link)->description.name, name) != 0)
		link = &(*link)->listing.next_by_family;
	return link;
}

static struct volume *relative_at(const struct list *link)
{
	return CONTAINER_OF(link, struct volume, listing.relatives);
}

static void hash_name(struct volume *volume)
{
	struct volume **const bucket = bucket_by_name(volume);

	volume->listing.next_by_name = *bucket;
	*bucket = volume;
}

/* `volume` takes the place of the family's oldest, if it has one. */
static void make_oldest(struct volume **link, struct volume *volume)
{
	volume->listing.next_by_family = *link ? (*link)->listing.next_by_family : NULL;
	*link = volume;
}

static void join_family(struct volume *volume)
{
	struct volume **const oldest =
		find_family(&volume->set->directory, volume->description.name);
	struct list *const link = &volume->listing.relatives;

	if (!*oldest) {
		list_init(link);
		make_oldest(oldest, volume);
		return;
	}

	struct list *after = &(*oldest)->listing.relatives;

	if (volume->description.id < (*oldest)->description.id)
		make_oldest(oldest, volume);
	else
		while (relative_at(after->previous)->description.id > volume->description.id)
			after = after->previous;
	list_append(after, link);
}

static void leave_family(struct volume *volume)
{
	struct volume **const oldest =
		find_family(&volume->set->directory, volume->description.name);

	if (list_empty(&volume->listing.relatives))
		*oldest = volume->listing.next_by_family;
	else if (*oldest == volume)
		make_oldest(oldest, relative_at(volume->listing.relatives.next));
	list_remove(&volume->listing.relatives);
}

static void add_name(struct volume *volume)
{
	hash_name(volume);
	join_family(volume);
}

static void drop_name(struct volume *volume)
{
	struct volume **link = bucket_by_name(volume);

	while (*link != volume)
		link = &(*link)->listing.next_by_name;
	*link = volume->listing.next_by_name;
	leave_family(volume);
}

/* In order of id, the first of each family that it meets is the oldest. */
static void move_to(struct directory *directory, struct volume **tables, uint32_t capacity)
{
	if (directory->count)
		memcpy(tables, directory->by_id, directory->count * sizeof(void *));
	platform_free(directory->by_id);
	directory->by_id = tables;
	directory->by_name = tables + capacity;
	directory->by_family = tables + 2 * (size_t)capacity;
	directory->capacity = capacity;
	for (uint32_t i = 0; i < directory->count; i++) {
		struct volume **const oldest = find_family(directory, tables[i]->description.name);

		hash_name(tables[i]);
		if (!*oldest)
			make_oldest(oldest, tables[i]);
	}
}

void directory_make_room(struct directory *directory)
{
	for (directory->made++; directory->made > directory->capacity;) {
		const uint32_t capacity = max_u32(2 * directory->capacity, LEAST_CAPACITY);
		struct volume **const tables = wait_allocate(3 * (size_t)capacity * sizeof(void *));

		if (capacity > directory->capacity)
			move_to(directory, tables, capacity);
		else
			platform_free(tables);
	}
}

void directory_give_back_room(struct directory *directory)
{
	directory->made--;
}

static void tally(const struct volume *volume, int32_t sign)
{
	const struct volume_description *const description = &volume->description;
	struct layout_tally *const layouts = volume->set->directory.layouts;
	struct layout_tally *const own = &layouts[description->group];
	struct layout_tally *const cold = &layouts[description->handling.cold_group];
	const uint8_t redundancy = description->parity.redundancy;

	own->widths[parity_width(description->parity)] += (uint32_t)sign;
	own->own[redundancy] += (uint32_t)sign;
	if (!volume_is_snapshot(description))
		own->writable[redundancy] += (uint32_t)sign;
	if (!description->handling.cold_group)
		return;
	cold->widths[parity_width(description->handling.cold_parity)] += (uint32_t)sign;
	cold->cold[redundancy] += (uint32_t)sign;
}

/* The first whose id is not below `id`. */
static uint32_t index_by_id(const struct directory *directory, uint32_t id)
{
	uint32_t low = 0;

	for (uint32_t high = directory->count; low < high;) {
		const uint32_t middle = (low + high) / 2;

		if (directory->by_id[middle]->description.id < id)
			low = middle + 1;
		else
			high = middle;
	}
	return low;
}

bool directory_has(const struct volume *volume)
{
	return list_linked(&volume->listing.relatives);
}

void directory_add(struct volume *volume)
{
	struct directory *const directory = &volume->set->directory;
	const uint32_t index = index_by_id(directory, volume->description.id);

	memmove(&directory->by_id[index + 1], &directory->by_id[index],
		(directory->count++ - index) * sizeof(void *));
	directory->by_id[index] = volume;
	add_name(volume);
	tally(volume, 1);
	if (volume_is_snapshot(&volume->description))
		directory->snapshot_count++;
	else
		list_append(&directory->writable, &volume->listing.writable_link);
}

void directory_remove(struct volume *volume)
{
	struct directory *const directory = &volume->set->directory;

	if (!directory_has(volume))
		return;

	const uint32_t index = index_by_id(directory, volume->description.id);

	memmove(&directory->by_id[index], &directory->by_id[index + 1],
		(--directory->count - index) * sizeof(void *));
	drop_name(volume);
	tally(volume, -1);
	directory->snapshot_count -= volume_is_snapshot(&volume->description);
	list_remove(&volume->listing.writable_link);
}

void directory_redescribe(struct volume *volume, const struct volume_description *description)
{
	const struct volume_description *const old = &volume->description;
	const bool listed = directory_has(volume);
	const bool renamed = listed && (strcmp(old->name, description->name) != 0 ||
					strcmp(old->snapshot, description->snapshot) != 0);

	ASSERT(old->id == description->id &&
	       volume_is_snapshot(old) == volume_is_snapshot(description));
	if (renamed)
		drop_name(volume);
	tally(volume, -(int32_t)listed);
	volume->description = *description;
	tally(volume, listed);
	if (renamed)
		add_name(volume);
}

struct volume *volume_find_id(const struct volume_set *set, uint32_t id)
{
	const struct directory *const directory = &set->directory;
	const uint32_t index = index_by_id(directory, id);

	return index < directory->count && directory->by_id[index]->description.id == id
		       ? directory->by_id[index]
		       : NULL;
}

struct volume *volume_find(const struct volume_set *set, const char *name, const char *snapshot)
{
	const struct directory *const directory = &set->directory;
	struct volume *volume =
		directory->count ? directory->by_name[bucket_of(directory, name, snapshot)] : NULL;

	while (volume && (strcmp(volume->description.name, name) != 0 ||
			  strcmp(volume->description.snapshot, snapshot) != 0))
		volume = volume->listing.next_by_name;
	return volume;
}

struct volume *volume_oldest_named(const struct volume_set *set, const char *name)
{
	return set->directory.count ? *find_family(&set->directory, name) : NULL;
}

struct volume *volume_next_relative(const struct volume *volume)
{
	struct volume *const next = relative_at(volume->listing.relatives.next);

	work_count(1);
	return next->description.id > volume->description.id ? next : NULL;
}

struct volume *volume_newest_relative(const struct volume *volume)
{
	return relative_at(volume_oldest_named(volume->set, volume->description.name)
				   ->listing.relatives.previous);
}

struct volume *volume_previous_relative(const struct volume *volume)
{
	struct volume *const previous = relative_at(volume->listing.relatives.previous);

	work_count(1);
	return previous->description.id < volume->description.id ? previous : NULL;
}

struct volume *volume_next_writable(const struct volume_set *set, const struct volume *volume)
{
	const struct list *const all = &set->directory.writable;
	const struct list *const link = (volume ? &volume->listing.writable_link : all)->next;

	work_count(1);
	return link == all ? NULL : CONTAINER_OF(link, struct volume, listing.writable_link);
}

/* One more than the highest index with a count, or 0. */
static uint32_t reach(const uint32_t *counts, uint32_t length)
{
	while (length && !counts[length - 1])
		length--;
	return length;
}

struct layout_extremes volume_set_extremes(const struct volume_set *set, uint8_t group)
{
	const struct layout_tally *const tallied = &set->directory.layouts[group];

	return (struct layout_extremes){ reach(tallied->widths + 1, MAX_WIDTH),
					 reach(tallied->own, MAX_PARITY + 1),
					 reach(tallied->writable, MAX_PARITY + 1),
					 reach(tallied->cold, MAX_PARITY + 1) };
}

uint32_t volume_count(const struct volume_set *set)
{
	return set->directory.count;
}

struct volume *volume_at(const struct volume_set *set, uint32_t index)
{
	work_count(1);
	return set->directory.by_id[index];
}

uint32_t volume_set_snapshot_count(const struct volume_set *set)
{
	return set->directory.snapshot_count;
}
