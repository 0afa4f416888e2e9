/*
 * A module's own records about things that belong to another, such as a job's about segments. A
 * record is kept under the thing's id, and stamped: once the id has another stamp, because it was
 * used again or its owner says so, the record is as good as gone.
 */
#pragma once

#include "util/base.h"

/* Starts zeroed. All its records have one size. */
struct side_table {
	struct side_key *keys; /* by id */
	uint8_t *records;
	size_t count, key_capacity, record_capacity;
};

/* NULL if there is none. */
void *side_table_find(const struct side_table *table, size_t record_bytes, uint32_t id,
		      uint64_t stamp);
/* Makes a zeroed record if there is none, which may move the others. One task at a time. Waits. */
void *side_table_get(struct side_table *table, size_t record_bytes, uint32_t id, uint64_t stamp);
/* The id of the record at an index below `count`. They rise. */
uint32_t side_table_id(const struct side_table *table, size_t index);
/* Drops the records whose ids are no longer wanted. */
void side_table_prune(struct side_table *table, size_t record_bytes,
		      bool (*wanted)(const void *context, uint32_t id), const void *context);
void side_table_free(struct side_table *table);
