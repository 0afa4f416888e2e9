#include "runtime/heap.h"

#include <malloc.h>

/* The C library maps every block above this separately, whatever it is told. */
#define LARGEST_KEPT_BLOCK_BYTES (32 * MIB)

void heap_set_budget(uint64_t budget_bytes)
{
	const int block_bytes = (int)min_u64(budget_bytes / 32, LARGEST_KEPT_BLOCK_BYTES);

	mallopt(M_MMAP_THRESHOLD, block_bytes);
	mallopt(M_TRIM_THRESHOLD, 2 * block_bytes);
}
