#include "runtime/side_table.h"

#include <string.h>

#include "runtime/platform.h"
#include "runtime/wait.h"

struct side_key {
	uint32_t id;
	uint64_t stamp;
};

/* Where the id is, or would be. */
static size_t search(const struct side_table *table, uint32_t id)
{
	size_t low = 0;

	for (size_t high = table->count; low < high;) {
		const size_t middle = (low + high) / 2;

		if (table->keys[middle].id < id)
			low = middle + 1;
		else
			high = middle;
	}
	return low;
}

void *side_table_find(const struct side_table *table, size_t record_bytes, uint32_t id,
		      uint64_t stamp)
{
	const size_t at = search(table, id);

	if (at == table->count || table->keys[at].id != id || table->keys[at].stamp != stamp)
		return NULL;
	return table->records + at * record_bytes;
}

static void make_gap(struct side_table *table, size_t record_bytes, size_t at)
{
	const size_t after = table->count - at;

	table->keys = wait_grow(table->keys, &table->key_capacity, table->count + 1,
				sizeof(*table->keys));
	table->records =
		wait_grow(table->records, &table->record_capacity, table->count + 1, record_bytes);
	memmove(&table->keys[at + 1], &table->keys[at], after * sizeof(*table->keys));
	memmove(table->records + (at + 1) * record_bytes, table->records + at * record_bytes,
		after * record_bytes);
	table->count++;
}

void *side_table_get(struct side_table *table, size_t record_bytes, uint32_t id, uint64_t stamp)
{
	void *const found = side_table_find(table, record_bytes, id, stamp);
	const size_t at = search(table, id);

	if (found)
		return found;
	if (at == table->count || table->keys[at].id != id)
		make_gap(table, record_bytes, at);
	ASSERT(table->records);
	table->keys[at] = (struct side_key){ id, stamp };
	return memset(table->records + at * record_bytes, 0, record_bytes);
}

uint32_t side_table_id(const struct side_table *table, size_t index)
{
	return table->keys[index].id;
}

void side_table_prune(struct side_table *table, size_t record_bytes,
		      bool (*wanted)(const void *context, uint32_t id), const void *context)
{
	size_t kept = 0;

	for (size_t at = 0; at < table->count; at++) {
		if (!wanted(context, table->keys[at].id))
			continue;
		memmove(table->records + kept * record_bytes, table->records + at * record_bytes,
			record_bytes);
		table->keys[kept++] = table->keys[at];
	}
	table->count = kept;
}

void side_table_free(struct side_table *table)
{
	platform_free(table->keys);
	platform_free(table->records);
	*table = (struct side_table){ 0 };
}
