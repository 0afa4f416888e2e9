/*
 * Copying to memory that nobody will look at soon. Stores that pass the processor's cache need not
 * fetch what they overwrite, so the copy takes a third of the time, and evicts nothing.
 */
#pragma once

#include <string.h>

#include "util/base.h"

#ifdef __SSE2__
#include <emmintrin.h>

/* Both are aligned blocks. */
static inline void cold_copy_block(void *to, const void *from)
{
	for (size_t i = 0; i < BLOCK_BYTES / sizeof(__m128i); i++)
		_mm_stream_si128((__m128i *)to + i, ((const __m128i *)from)[i]);
}

/* Before another thread or a drive may read the copies. */
static inline void cold_copy_settle(void)
{
	_mm_sfence();
}
#else
static inline void cold_copy_block(void *to, const void *from)
{
	memcpy(to, from, BLOCK_BYTES);
}

static inline void cold_copy_settle(void)
{
}
#endif
