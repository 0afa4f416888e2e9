#include "volume/transform/compressor.h"

#include <errno.h>
#include <lz4.h>
#include <malloc.h>
#include <pthread.h>
#include <stdlib.h>
#include <string.h>
#define ZSTD_STATIC_LINKING_ONLY /* for an allocator of our own; the shared library has that too   \
				  */
#include <zstd.h>

#include "util/list.h"

/* Of so many bytes of noise, 57 are distinct, give or take 2. */
#define SAMPLES 64
#define SAMPLE_STRIDE 63
#define NOISE_LEAST_DISTINCT 49

/* A frame must save this part of its blocks, to be worth expanding at every read. */
#define LEAST_SAVING_DIVISOR 16

/* What one thread works with. The contexts are made when they are first needed. */
struct bench {
	struct list link;
	pthread_mutex_t in_use; /* wanted by another thread only to wipe it */
	ZSTD_CCtx *shrinking;
	ZSTD_DCtx *expanding;
	LZ4_stream_t lz4;
	uint8_t scratch[FRAME_MOST_BYTES];
};

static pthread_key_t bench_key;
static struct list benches = { &benches, &benches };
static pthread_mutex_t benches_lock = PTHREAD_MUTEX_INITIALIZER;

static void *allocate_for_zstd(void *unused, size_t bytes)
{
	(void)unused;
	return malloc(bytes);
}

static void free_for_zstd(void *unused, void *memory)
{
	(void)unused;
	if (memory)
		explicit_bzero(memory, malloc_usable_size(memory));
	free(memory);
}

static const ZSTD_customMem wiped_memory = { allocate_for_zstd, free_for_zstd, NULL };

static void wipe_bench(struct bench *bench)
{
	pthread_mutex_lock(&bench->in_use);
	ZSTD_freeCCtx(bench->shrinking);
	ZSTD_freeDCtx(bench->expanding);
	bench->shrinking = NULL;
	bench->expanding = NULL;
	explicit_bzero(&bench->lz4, sizeof(bench->lz4));
	explicit_bzero(bench->scratch, sizeof(bench->scratch));
	pthread_mutex_unlock(&bench->in_use);
}

void compressor_wipe(void)
{
	pthread_mutex_lock(&benches_lock);
	list_for_each(link, &benches)
		wipe_bench(CONTAINER_OF(link, struct bench, link));
	pthread_mutex_unlock(&benches_lock);
}

static void free_bench(void *argument)
{
	struct bench *const bench = argument;

	pthread_mutex_lock(&benches_lock);
	list_remove(&bench->link);
	pthread_mutex_unlock(&benches_lock);
	wipe_bench(bench);
	free(bench);
}

static void make_key(void)
{
	ASSERT(!pthread_key_create(&bench_key, free_bench));
}

static struct bench *make_bench(void)
{
	struct bench *const bench = calloc(1, sizeof(*bench));

	if (!bench || pthread_setspecific(bench_key, bench)) {
		free(bench);
		return NULL;
	}
	pthread_mutex_init(&bench->in_use, NULL);
	pthread_mutex_lock(&benches_lock);
	list_append(&benches, &bench->link);
	pthread_mutex_unlock(&benches_lock);
	return bench;
}

/* The thread's own, or NULL if memory is short. The caller leaves it. */
static struct bench *take_bench(void)
{
	static pthread_once_t once = PTHREAD_ONCE_INIT;

	pthread_once(&once, make_key);

	struct bench *const bench = pthread_getspecific(bench_key) ?: make_bench();

	if (bench)
		pthread_mutex_lock(&bench->in_use);
	return bench;
}

static void leave_bench(struct bench *bench)
{
	pthread_mutex_unlock(&bench->in_use);
}

static uint32_t count_distinct(const uint8_t *block)
{
	bool seen[UINT8_MAX + 1] = { false };
	uint32_t distinct = 0;

	for (size_t i = 0; i < SAMPLES; i++) {
		distinct += !seen[block[i * SAMPLE_STRIDE]];
		seen[block[i * SAMPLE_STRIDE]] = true;
	}
	return distinct;
}

bool compressor_sees_pattern(const uint8_t *data, uint32_t blocks)
{
	for (uint32_t i = 0; i < blocks; i++)
		if (count_distinct(data + i * BLOCK_BYTES) < NOISE_LEAST_DISTINCT)
			return true;
	return false;
}

/* Returns how much of the scratch space it has used, or 0. */
static size_t shrink(struct bench *bench, struct compression compression, const uint8_t *data,
		     size_t bytes, size_t most)
{
	if (compression.compressor == COMPRESSOR_LZ4)
		return (size_t)LZ4_compress_fast_extState(&bench->lz4, (const char *)data,
							  (char *)bench->scratch, (int)bytes,
							  (int)most, 1);
	bench->shrinking = bench->shrinking ?: ZSTD_createCCtx_advanced(wiped_memory);
	if (!bench->shrinking)
		return 0;

	const size_t made = ZSTD_compressCCtx(bench->shrinking, bench->scratch, most, data, bytes,
					      compression.level ?: ZSTD_USUAL_LEVEL);

	return ZSTD_isError(made) ? 0 : made;
}

uint32_t compressor_shrink(struct compression compression, uint8_t *data, uint32_t blocks)
{
	const size_t bytes = blocks * BLOCK_BYTES;
	const size_t most =
		round_down(bytes - bytes / LEAST_SAVING_DIVISOR - FRAME_ENTRY_BYTES, GRAIN_BYTES) -
		FRAME_HEADING_BYTES;
	struct bench *const bench = take_bench();

	if (!bench)
		return 0;

	const size_t made = shrink(bench, compression, data, bytes, most);

	if (made >= FRAME_LEAST_BODY_BYTES) {
		memset(data, 0, FRAME_HEADING_BYTES);
		memcpy(data + FRAME_HEADING_BYTES, bench->scratch, made);
		memset(data + FRAME_HEADING_BYTES + made, 0,
		       frame_grains(made) * GRAIN_BYTES - FRAME_HEADING_BYTES - made);
	}
	leave_bench(bench);
	return made >= FRAME_LEAST_BODY_BYTES ? (uint32_t)made : 0;
}

static int expand(struct bench *bench, const struct frame_heading *heading, const uint8_t *body,
		  uint8_t *buffer)
{
	const size_t bytes = heading->blocks * BLOCK_BYTES;

	if (heading->compressor == COMPRESSOR_LZ4)
		return LZ4_decompress_safe((const char *)body, (char *)buffer, (int)heading->bytes,
					   (int)bytes) == (int)bytes
			       ? 0
			       : -EBADMSG;
	bench->expanding = bench->expanding ?: ZSTD_createDCtx_advanced(wiped_memory);
	if (!bench->expanding)
		return -ENOMEM;
	return ZSTD_decompressDCtx(bench->expanding, buffer, bytes, body, heading->bytes) == bytes
		       ? 0
		       : -EBADMSG;
}

int compressor_expand(const struct frame_heading *heading, const uint8_t *frame, uint32_t skipped,
		      uint32_t blocks, uint8_t *buffer)
{
	if (skipped >= heading->blocks || blocks > heading->blocks - skipped)
		return -EBADMSG;

	struct bench *const bench = take_bench();
	const bool whole = blocks == heading->blocks;

	if (!bench)
		return -ENOMEM;

	const int result = expand(bench, heading, frame + FRAME_HEADING_BYTES,
				  whole ? buffer : bench->scratch);

	if (!result && !whole)
		memcpy(buffer, bench->scratch + skipped * BLOCK_BYTES, blocks * BLOCK_BYTES);
	leave_bench(bench);
	return result;
}

uint32_t compressor_effort(struct compression compression)
{
	if (compression.compressor == COMPRESSOR_LZ4)
		return 4;
	return compression.level > 2 * ZSTD_USUAL_LEVEL ? 256 : 16;
}
