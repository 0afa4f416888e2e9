/* What every file needs: fixed-width types, the block size, assertions and arithmetic. */
#pragma once

#include <errno.h>
#include <stdbool.h>
#include <stddef.h>
#include <stdint.h>

#define KIB (UINT64_C(1) << 10)
#define MIB (UINT64_C(1) << 20)
#define GIB (UINT64_C(1) << 30)

#define MICROSECOND_NS UINT64_C(1000)
#define MILLISECOND_NS UINT64_C(1000000)
#define SECOND_NS UINT64_C(1000000000)

/* The unit of mapping, checksums, parity and all device I/O. */
#define BLOCK_BYTES ((size_t)4096)

#define CACHE_LINE_BYTES 64

#define ARRAY_COUNT(array) (sizeof(array) / sizeof((array)[0]))
#define CONTAINER_OF(pointer, type, field)                                                         \
	((type *)(void *)((char *)(pointer)-offsetof(type, field)))
#define PRINTF_LIKE(format_index, first_index)                                                     \
	__attribute__((format(printf, format_index, first_index)))

/* For our own bugs, in every build. Never for what a device, a client or a guest does. */
#define ASSERT(condition)                                                                          \
	(__builtin_expect(!!(condition), 1) ? (void)0                                              \
					    : assert_failed(#condition, __FILE__, __LINE__))

_Noreturn void assert_failed(const char *condition, const char *file, int line);

struct uuid {
	uint8_t bytes[16];
};

/* Operations that have ended, and their sizes and latencies added up. */
struct traffic {
	uint64_t count, bytes, latency_ns;
};

static inline void traffic_add(struct traffic *traffic, uint64_t bytes, uint64_t latency_ns)
{
	traffic->count++;
	traffic->bytes += bytes;
	traffic->latency_ns += latency_ns;
}

static inline bool uuid_equal(const struct uuid *a, const struct uuid *b)
{
	return __builtin_memcmp(a->bytes, b->bytes, sizeof(a->bytes)) == 0;
}

static inline uint64_t min_u64(uint64_t a, uint64_t b)
{
	return a < b ? a : b;
}

static inline uint64_t max_u64(uint64_t a, uint64_t b)
{
	return a > b ? a : b;
}

static inline uint32_t min_u32(uint32_t a, uint32_t b)
{
	return a < b ? a : b;
}

static inline uint32_t max_u32(uint32_t a, uint32_t b)
{
	return a > b ? a : b;
}

static inline uint64_t clamp_u64(uint64_t value, uint64_t low, uint64_t high)
{
	return max_u64(low, min_u64(value, high));
}

static inline uint64_t divide_up(uint64_t value, uint64_t divisor)
{
	return (value + divisor - 1) / divisor;
}

static inline uint64_t round_up(uint64_t value, uint64_t multiple)
{
	return divide_up(value, multiple) * multiple;
}

static inline uint64_t round_down(uint64_t value, uint64_t multiple)
{
	return value - value % multiple;
}

static inline bool is_power_of_two(uint64_t value)
{
	return value && !(value & (value - 1));
}

/* Spreads any difference between two values over all the bits. */
static inline uint64_t hash_u64(uint64_t value)
{
	value = (value ^ value >> 32) * UINT64_C(0x9e3779b97f4a7c15);
	value = (value ^ value >> 29) * UINT64_C(0x9e3779b97f4a7c15);
	return value ^ value >> 32;
}
