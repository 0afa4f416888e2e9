/* One busy volume cannot starve another. A real pool; what is judged is the order of answers. */
#include "pool_helpers.h"
#include "volume/volume.h"

#define VOLUME_BYTES (256 * MIB)
#define MOST_REQUESTS 4096

struct client {
	struct volume *volume;
	struct countdown unanswered;
	uint64_t answered_bytes;
	uint64_t others_bytes; /* that the other client had been answered, at this one's last answer
				*/
	const struct client *other;
	uint32_t count;
	struct client_call {
		struct request request;
		struct client *client;
	} calls[MOST_REQUESTS];
};

static struct client busy, modest;
static uint8_t *buffer;

static void take_answer(struct request *request)
{
	struct client *const client = CONTAINER_OF(request, struct client_call, request)->client;

	client->answered_bytes += request->result ? 0 : request->length_bytes;
	client->others_bytes = client->other->answered_bytes;
	countdown_done(&client->unanswered);
}

/* From the top down, so that small writes do not count as sequential. */
static void submit(struct client *client, enum request_kind kind, uint32_t count, uint64_t bytes)
{
	for (uint32_t i = 0; i < count; i++) {
		struct client_call *const call = &client->calls[client->count++];

		call->client = client;
		call->request = (struct request){ .kind = kind,
						  .offset_bytes = (count - 1 - i) * bytes + MIB,
						  .length_bytes = bytes,
						  .buffer = buffer,
						  .done = take_answer };
		countdown_add(&client->unanswered);
		volume_submit(client->volume, &call->request);
	}
}

/* Returns how much the busy volume had done when the modest one had finished. */
static uint64_t race(enum request_kind kind, uint32_t busy_count, uint64_t busy_bytes,
		     uint32_t modest_count, uint64_t modest_bytes)
{
	submit(&busy, kind, busy_count, busy_bytes);
	submit(&modest, kind, modest_count, modest_bytes);
	countdown_wait(&modest.unanswered);
	countdown_wait(&busy.unanswered);
	assert_int_equal(busy.answered_bytes, busy_count * busy_bytes);
	assert_int_equal(modest.answered_bytes, modest_count * modest_bytes);
	return modest.others_bytes;
}

static void writes_pass_a_flood_of_small_writes(void **state)
{
	(void)state;
	assert_in_range(race(REQUEST_WRITE, 4096, BLOCK_BYTES, 64, BLOCK_BYTES), 0,
			1024 * BLOCK_BYTES);
}

static void reads_pass_a_flood_of_reads(void **state)
{
	(void)state;
	assert_in_range(race(REQUEST_READ, 4096, BLOCK_BYTES, 64, BLOCK_BYTES), 0,
			1024 * BLOCK_BYTES);
}

static void a_write_passes_many_long_writes_in_its_queue(void **state)
{
	(void)state;
	assert_in_range(race(REQUEST_WRITE, 64, MIB, 1, MIB), 0, 16 * MIB);
}

static void a_write_passes_one_very_long_write_in_its_queue(void **state)
{
	(void)state;
	assert_int_equal(race(REQUEST_WRITE, 1, REQUEST_MAX_BYTES, 1, MIB), 0);
}

static void writes_pass_a_volume_whose_writes_are_stuck(void **state)
{
	(void)state;
	volume_pause(busy.volume);
	submit(&busy, REQUEST_WRITE, 1024, BLOCK_BYTES);
	submit(&modest, REQUEST_WRITE, 64, BLOCK_BYTES);
	for (int waits = 0; modest.unanswered.pending && waits < 10000; waits++)
		wait_ns(MILLISECOND_NS);

	const uint64_t answered_bytes = modest.answered_bytes;

	volume_resume(busy.volume);
	countdown_wait(&busy.unanswered);
	countdown_wait(&modest.unanswered);
	assert_int_equal(answered_bytes, 64 * BLOCK_BYTES);
}

static int forget_requests(void **state)
{
	(void)state;
	busy.count = modest.count = 0;
	busy.answered_bytes = modest.answered_bytes = 0;
	return 0;
}

static void add_client(struct client *client, const char *name, const struct client *other)
{
	client->volume = make_shared_volume(name, VOLUME_BYTES);
	client->other = other;
}

static int make_pool(void **state)
{
	static const enum device_kind kinds[] = { DEVICE_CACHE, DEVICE_CACHE, DEVICE_ZNS,
						  DEVICE_ZNS };

	(void)state;
	make_image_pool(kinds, ARRAY_COUNT(kinds));
	add_client(&busy, "busy", &modest);
	add_client(&modest, "modest", &busy);
	buffer = wait_allocate_blocks(REQUEST_MAX_BYTES / BLOCK_BYTES);
	memset(buffer, 0x5a, REQUEST_MAX_BYTES);
	return 0;
}

static int tear_down(void **state)
{
	platform_free(buffer);
	return stop_pool(state);
}

static int run_groups(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test_setup(writes_pass_a_flood_of_small_writes, forget_requests),
		cmocka_unit_test_setup(reads_pass_a_flood_of_reads, forget_requests),
		cmocka_unit_test_setup(a_write_passes_many_long_writes_in_its_queue,
				       forget_requests),
		cmocka_unit_test_setup(a_write_passes_one_very_long_write_in_its_queue,
				       forget_requests),
		cmocka_unit_test_setup(writes_pass_a_volume_whose_writes_are_stuck,
				       forget_requests),
	};

	return cmocka_run_group_tests(tests, make_pool, tear_down);
}

int main(void)
{
	return in_loop(run_groups);
}
