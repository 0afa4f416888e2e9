/* Sorting large arrays on the owner thread, without holding up its I/O. */
#pragma once

#include "util/base.h"

/* Stable, and in linear time. Waits. */
void sort_by_key(void *array, size_t count, size_t element_bytes,
		 uint64_t (*key)(const void *element));
