/* What small requests cost, by counts: of tasks, of devices' bytes and of flushes. A real pool. */
#include "pool_helpers.h"
#include "segment/read/read_cache.h"
#include "volume/batch.h"

#define CACHES 2
#define MEMBERS 6
#define COUNT 48

/* Stands before every member. */
static struct {
	struct device_filter filter;
	uint32_t flushes, fua_writes, most_tasks;
	bool spoils_next_read;
} seen;

static struct volume *volume;
static struct call calls[COUNT];
static uint8_t *buffer;

static struct device *device_in(uint32_t slot)
{
	return member_device(store_member(&pool->store, slot));
}

static void observe(struct device_filter *filter, struct device_io *io)
{
	(void)filter;
	seen.flushes += io->operation == DEVICE_FLUSH;
	seen.fua_writes += io->fua;
	seen.most_tasks = max_u32(seen.most_tasks, task_count());
	if (io->operation == DEVICE_READ && seen.spoils_next_read) {
		seen.spoils_next_read = false;
		memset(io->vectors->iov_base, 0xee, io->vectors->iov_len);
		device_complete(io, 0);
		return;
	}
	io->device->backend->submit(io->device, io);
}

static uint64_t bytes_read(void)
{
	uint64_t bytes = 0;

	for (uint32_t slot = 0; slot < MEMBERS; slot++)
		bytes += device_in(slot)->counters.bytes_read;
	return bytes;
}

static uint8_t *block_of(uint32_t call)
{
	return buffer + call * BLOCK_BYTES;
}

static void expect_filled(const uint8_t *at, size_t bytes, uint32_t value)
{
	for (size_t i = 0; i < bytes; i++)
		assert_int_equal(at[i], value);
}

static void finish(uint32_t count)
{
	for (uint32_t i = 0; i < count; i++)
		call_finish(&calls[i]);
}

/* Every third block is written with its number, or read and compared. Returns the tasks it took. */
static uint32_t scatter(enum request_kind kind)
{
	const uint32_t tasks = seen.most_tasks = task_count();

	for (uint32_t i = 0; i < COUNT; i++) {
		memset(block_of(i), kind == REQUEST_WRITE ? (int)i + 1 : 0, BLOCK_BYTES);
		call_start(&calls[i], volume, kind, BLOCK_BYTES * 3 * (i + 1), BLOCK_BYTES,
			   block_of(i));
	}
	finish(COUNT);
	for (uint32_t i = 0; i < COUNT; i++)
		expect_filled(block_of(i), BLOCK_BYTES, i + 1);
	return seen.most_tasks - tasks;
}

static void drain(void)
{
	assert_int_equal(pool_run_job(pool, POOL_JOB_DRAIN, &(struct error){ 0 }), 0);
}

static void small_requests_share_a_task(void **state)
{
	(void)state;
	scatter(REQUEST_WRITE);
	drain();
	assert_in_range(scatter(REQUEST_READ), 1, COUNT / 4);
	assert_in_range(scatter(REQUEST_WRITE), 1, COUNT / 4);
}

static void the_write_buffer_serves_reads_and_destaging(void **state)
{
	struct pool_stats before, after;

	(void)state;
	scatter(REQUEST_WRITE);

	const uint64_t bytes = bytes_read();

	scatter(REQUEST_READ);
	transfer(volume, REQUEST_READ, 0, COUNT * BLOCK_BYTES, buffer);
	expect_filled(block_of(3), BLOCK_BYTES, 1);
	assert_int_equal(bytes_read(), bytes);
	pool_get_stats(pool, &before);
	drain();
	pool_get_stats(pool, &after);
	assert_int_equal(after.destaged_bytes - before.destaged_bytes, COUNT * BLOCK_BYTES);
	assert_in_range(bytes_read() - bytes, 0, COUNT / 4 * BLOCK_BYTES);
	scatter(REQUEST_READ);
}

/* Their checksums wrap round the mover's ring, where the blocks themselves do not. */
static void long_writes_are_destaged_with_their_own_checksums(void **state)
{
	const size_t bytes = BATCH_MOST_BLOCKS * BLOCK_BYTES;
	const uint32_t count = 250;

	(void)state;
	for (uint32_t i = 0; i < count; i++)
		transfer(volume, REQUEST_WRITE, bytes * 2 * i, bytes,
			 memset(buffer, (int)i, bytes));
	drain();
	for (uint32_t i = 0; i < count; i++) {
		transfer(volume, REQUEST_READ, bytes * 2 * i, bytes, buffer);
		assert_int_equal(buffer[bytes - 1], i);
	}
}

static void a_wrong_block_in_a_batch_is_worked_out(void **state)
{
	(void)state;
	scatter(REQUEST_WRITE);
	drain();
	seen.spoils_next_read = true;
	scatter(REQUEST_READ);
	assert_false(seen.spoils_next_read);
}

/* The third is no part of a batch, and lies between two that are. */
static void overlapping_writes_keep_their_order(void **state)
{
	static const struct {
		uint64_t offset_bytes, length_bytes;
	} writes[] = { { MIB, BLOCK_BYTES },	 { 2 * MIB, BLOCK_BYTES }, { 3 * MIB, 512 },
		       { 3 * MIB, BLOCK_BYTES }, { MIB, BLOCK_BYTES },	   { 2 * MIB, 512 } };

	(void)state;
	for (uint32_t i = 0; i < ARRAY_COUNT(writes); i++) {
		memset(block_of(i), (int)i + 1, BLOCK_BYTES);
		call_start(&calls[i], volume, REQUEST_WRITE, writes[i].offset_bytes,
			   writes[i].length_bytes, block_of(i));
	}
	finish(ARRAY_COUNT(writes));
	for (uint32_t i = 0; i < 3; i++)
		transfer(volume, REQUEST_READ, (i + 1) * MIB, BLOCK_BYTES, block_of(i));
	expect_filled(block_of(0), BLOCK_BYTES, 5);
	expect_filled(block_of(1), 512, 6);
	expect_filled(block_of(1) + 512, BLOCK_BYTES - 512, 2);
	expect_filled(block_of(2), BLOCK_BYTES, 4);
}

/* Returns how many flushes it took. */
static uint32_t write_durably(uint64_t address)
{
	const uint32_t before = seen.flushes;

	calls[0] = (struct call){ .request = { .kind = REQUEST_WRITE,
					       .flags = REQUEST_FUA,
					       .offset_bytes = address * BLOCK_BYTES,
					       .length_bytes = BLOCK_BYTES,
					       .buffer = buffer,
					       .done = call_take_answer } };
	countdown_add(&calls[0].unanswered);
	volume_submit(volume, &calls[0].request);
	finish(1);
	return seen.flushes - before;
}

static void a_durable_write_flushes_its_own_members_or_none(void **state)
{
	(void)state;
	write_durably(1000);
	transfer(volume, REQUEST_WRITE, 16 * MIB, 4 * MIB, buffer);
	hold_jobs();
	assert_int_equal(write_durably(1002), CACHES);
	for (uint32_t slot = 0; slot < MEMBERS; slot++)
		device_in(slot)->geometry.fua = true;
	seen.fua_writes = 0;
	assert_int_equal(write_durably(1004), 0);
	assert_int_equal(write_durably(1005), 0);
	assert_int_equal(seen.fua_writes, 2 * CACHES);
	/* Recovery would not get past this one, if it were lost. */
	transfer(volume, REQUEST_WRITE, 1007 * BLOCK_BYTES, BLOCK_BYTES, buffer);
	assert_int_equal(write_durably(1009), CACHES);
	assert_int_equal(write_durably(1011), 0);
	release_jobs();
}

/* Returns how many of so many uniformly random reads of so many blocks the read cache copied. */
static uint64_t offer_at_random(uint64_t serial, uint32_t blocks, uint32_t reads)
{
	const struct read_cache *const cache = &store_segments(&pool->store)->read_cache;
	const struct segment segment = { .shape.serial = serial };
	const uint64_t before = cache->end;

	for (uint32_t i = 0; i < reads; i++) {
		const uint32_t position = (uint32_t)(hash_u64(i + serial) % blocks);

		if (!read_cache_has(&pool->store, &segment, position, 1))
			read_cache_offer(&pool->store, serial, position, 1, buffer);
		read_cache_tend(&pool->store);
	}
	return cache->end - before;
}

static void uniformly_random_reads_are_seldom_copied(void **state)
{
	const struct read_cache *const cache = &store_segments(&pool->store)->read_cache;

	(void)state;
	hold_jobs();
	read_cache_tend(&pool->store);

	const uint32_t capacity = cache->most_zones * cache->zone_blocks;

	assert_in_range(offer_at_random(1000000, 6 * capacity, 6 * capacity), 0,
			6 * capacity / 100);
	assert_in_range(offer_at_random(2000000, capacity / 16, capacity), capacity / 17,
			capacity / 15);
	release_jobs();
}

static int make_pool(void **state)
{
	static const enum device_kind kinds[MEMBERS] = { DEVICE_CACHE, DEVICE_CACHE, DEVICE_ZNS,
							 DEVICE_ZNS,   DEVICE_ZNS,   DEVICE_ZNS };

	(void)state;
	make_image_pool(kinds, MEMBERS);
	volume = make_shared_volume("v", 64 * MIB);
	buffer = memset(wait_allocate_blocks(4 * MIB / BLOCK_BYTES), 0, 4 * MIB);
	seen.filter.submit = observe;
	for (uint32_t slot = 0; slot < MEMBERS; slot++)
		device_in(slot)->filter = &seen.filter;
	return 0;
}

static int tear_down(void **state)
{
	platform_free(buffer);
	return stop_pool(state);
}

#define TEST(name) cmocka_unit_test_setup_teardown(name, make_pool, tear_down)

static int run_groups(void)
{
	const struct CMUnitTest tests[] = {
		TEST(small_requests_share_a_task),
		TEST(the_write_buffer_serves_reads_and_destaging),
		TEST(long_writes_are_destaged_with_their_own_checksums),
		TEST(a_wrong_block_in_a_batch_is_worked_out),
		TEST(overlapping_writes_keep_their_order),
		TEST(a_durable_write_flushes_its_own_members_or_none),
		TEST(uniformly_random_reads_are_seldom_copied),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}

int main(void)
{
	return in_loop(run_groups);
}
