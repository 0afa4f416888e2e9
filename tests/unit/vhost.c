/* The vhost-user back end, with a mock front end and a guest that may be hostile. */
#include <string.h>
#include <sys/eventfd.h>
#include <unistd.h>

#include "../tools/ram_volume.h"
#include "../tools/vhost_mock.h"
#include "export/buffer.h"
#include "in_loop.h"
#include "runtime/wait.h"
#include "runtime/workers.h"
#include "util/log.h"

#define SIZE_BYTES MIB
#define FEATURES (1 << VIRTIO_BLK_F_FLUSH)
#define NEXT VRING_DESC_F_NEXT
#define WRITE VRING_DESC_F_WRITE
#define INDIRECT VRING_DESC_F_INDIRECT
#define UNANSWERED 0xff
#define WORKER_BYTES (48 * KIB) /* enough to be sent to one */

/* Where things lie in the guest. Each head has its own header and status byte. */
#define HEADER(head) (4096 + 16 * (uint64_t)(head))
#define STATUS(head) (5120 + (uint64_t)(head))
#define TABLE 6144
#define WORKER_DATA 8192
#define DATA (MOCK_RAM_BYTES / 2 - 700)

static struct vhost_mock mock;
static struct volume *volume;

static int set_up(void **state)
{
	(void)state;
	assert_int_equal(buffer_init(BUFFER_MINIMUM_BYTES), 0);
	vhost_mock_open(&mock, ram_volume_publish("tank/vm", SIZE_BYTES));
	volume = mock.published->volume;
	vhost_mock_start(&mock, FEATURES);
	return 0;
}

static int tear_down(void **state)
{
	(void)state;
	vhost_mock_close(&mock);
	ram_volume_withdraw(mock.published);
	buffer_exit();
	return 0;
}

static void offer(struct vring *ring, uint16_t head)
{
	ring->avail->ring[ring->avail->idx++ % MOCK_RING_SIZE] = head;
	vhost_mock_settle(&mock);
}

static void answer(uint32_t count)
{
	ram_volume_answer(volume, count);
	vhost_mock_settle(&mock);
}

/* Takes the three descriptors from `head` on. */
static void lay_out(struct vring_desc *table, uint16_t head, uint32_t type, uint64_t sector,
		    uint32_t bytes)
{
	const bool to_guest = type == VIRTIO_BLK_T_IN || type == VIRTIO_BLK_T_GET_ID;
	const struct virtio_blk_outhdr header = { .type = type, .sector = sector };

	memcpy(mock.ram + HEADER(head), &header, sizeof(header));
	mock.ram[STATUS(head)] = UNANSWERED;
	table[head] = (struct vring_desc){ HEADER(head), sizeof(header), NEXT, head + 1 };
	table[head + 1] =
		(struct vring_desc){ DATA, bytes, NEXT | (to_guest ? WRITE : 0), head + 2 };
	table[head + 2] = (struct vring_desc){ STATUS(head), 1, WRITE, 0 };
}

static uint8_t perform_on(struct vring *ring, uint32_t type, uint64_t sector, uint32_t bytes)
{
	lay_out(ring->desc, 0, type, sector, bytes);
	offer(ring, 0);
	answer(1);
	return mock.ram[STATUS(0)];
}

static uint8_t perform(uint32_t type, uint64_t sector, uint32_t bytes)
{
	return perform_on(&mock.rings[0], type, sector, bytes);
}

static uint8_t zero(uint32_t type, uint64_t sector, uint32_t sectors, uint32_t flags)
{
	const struct virtio_blk_discard_write_zeroes range = { sector, sectors, flags };

	memcpy(mock.ram + DATA, &range, sizeof(range));
	return perform(type, 0, sizeof(range));
}

static bool interrupted(void)
{
	eventfd_t count;

	return eventfd_read(mock.call_fd, &count) == 0;
}

static void data_crosses_regions_queues_and_indirect_tables(void **state)
{
	uint8_t expected[2048];

	(void)state;
	for (size_t i = 0; i < sizeof(expected); i++)
		expected[i] = mock.ram[DATA + i] = (uint8_t)(i % 251);
	assert_int_equal(perform(VIRTIO_BLK_T_OUT, 7, sizeof(expected)), VIRTIO_BLK_S_OK);
	assert_memory_equal(volume->bytes + 7 * 512, expected, sizeof(expected));
	memset(mock.ram + DATA, 0, sizeof(expected));
	lay_out((void *)(mock.ram + TABLE), 0, VIRTIO_BLK_T_IN, 7, sizeof(expected));
	mock.rings[1].desc[5] =
		(struct vring_desc){ TABLE, 3 * sizeof(struct vring_desc), INDIRECT, 0 };
	offer(&mock.rings[1], 5);
	answer(1);
	assert_memory_equal(mock.ram + DATA, expected, sizeof(expected));
	assert_int_equal(mock.rings[1].used->ring[0].id, 5);
	assert_int_equal(mock.rings[1].used->ring[0].len, sizeof(expected) + 1);
	assert_int_equal(perform(VIRTIO_BLK_T_GET_ID, 0, VIRTIO_BLK_ID_BYTES), VIRTIO_BLK_S_OK);
	assert_memory_equal(mock.ram + DATA, "0123456789abcdef1032", VIRTIO_BLK_ID_BYTES);
}

static void the_engine_gets_a_copy_of_the_guests_data(void **state)
{
	(void)state;
	mock.ram[DATA] = 1;
	lay_out(mock.rings[0].desc, 0, VIRTIO_BLK_T_OUT, 0, 512);
	offer(&mock.rings[0], 0);
	mock.ram[DATA] = 2;
	assert_int_equal(*request_data(&volume->last), 1);
}

static void writes_are_durable_if_the_guest_declines_flush(void **state)
{
	(void)state;
	assert_int_equal(perform(VIRTIO_BLK_T_OUT, 0, 512), VIRTIO_BLK_S_OK);
	assert_int_equal(volume->last.flags, 0);
	assert_int_equal(perform(VIRTIO_BLK_T_FLUSH, 0, 0), VIRTIO_BLK_S_OK);
	assert_int_equal(volume->last.kind, REQUEST_FLUSH);
	vhost_mock_reconnect(&mock);
	vhost_mock_start(&mock, 0);
	assert_int_equal(perform(VIRTIO_BLK_T_OUT, 0, 512), VIRTIO_BLK_S_OK);
	assert_int_equal(volume->last.flags, REQUEST_FUA);
}

static void discard_and_write_zeroes_follow_their_flags(void **state)
{
	const uint32_t unmap = VIRTIO_BLK_WRITE_ZEROES_FLAG_UNMAP;

	(void)state;
	assert_int_equal(zero(VIRTIO_BLK_T_WRITE_ZEROES, 8, 16, 0), VIRTIO_BLK_S_OK);
	assert_true(volume->allocated[8] && volume->allocated[23] && !volume->allocated[24]);
	assert_int_equal(zero(VIRTIO_BLK_T_WRITE_ZEROES, 8, 1, unmap), VIRTIO_BLK_S_OK);
	assert_int_equal(zero(VIRTIO_BLK_T_DISCARD, 23, 1, 0), VIRTIO_BLK_S_OK);
	assert_true(!volume->allocated[8] && volume->allocated[9] && !volume->allocated[23]);
	assert_int_equal(zero(VIRTIO_BLK_T_DISCARD, 0, 1, unmap), VIRTIO_BLK_S_UNSUPP);
}

static void bad_requests_fail_and_reach_no_volume(void **state)
{
	(void)state;
	assert_int_equal(perform(VIRTIO_BLK_T_OUT, SIZE_BYTES / 512 - 1, 1024), VIRTIO_BLK_S_IOERR);
	assert_int_equal(perform(VIRTIO_BLK_T_IN, UINT64_C(1) << 55, 512), VIRTIO_BLK_S_IOERR);
	assert_int_equal(perform(VIRTIO_BLK_T_IN, 0, 100), VIRTIO_BLK_S_IOERR);
	assert_int_equal(zero(VIRTIO_BLK_T_DISCARD, UINT64_MAX, 2, 0), VIRTIO_BLK_S_IOERR);
	assert_int_equal(perform(VIRTIO_BLK_T_DISCARD, 0, 8), VIRTIO_BLK_S_UNSUPP);
	assert_int_equal(perform(77, 0, 512), VIRTIO_BLK_S_UNSUPP);
	lay_out(mock.rings[0].desc, 0, VIRTIO_BLK_T_IN, 0, 512);
	mock.rings[0].desc[0].len += 512;
	offer(&mock.rings[0], 0);
	assert_int_equal(mock.ram[STATUS(0)], VIRTIO_BLK_S_IOERR);
	volume->read_only = true;
	assert_int_equal(perform(VIRTIO_BLK_T_OUT, 0, 512), VIRTIO_BLK_S_IOERR);
	assert_int_equal(volume->submitted, 0);
	assert_int_equal(perform(VIRTIO_BLK_T_IN, 0, 512), VIRTIO_BLK_S_OK);
}

static void check_only_first_ring_stopped(void)
{
	assert_int_equal(volume->submitted, 0);
	assert_int_equal(perform(VIRTIO_BLK_T_IN, 0, 512), UNANSWERED);
	assert_int_equal(perform_on(&mock.rings[1], VIRTIO_BLK_T_IN, 0, 512), VIRTIO_BLK_S_OK);
	volume->submitted = 0;
	mock.rings[0].avail->idx = 0;
	vhost_mock_reconnect(&mock);
	vhost_mock_start(&mock, FEATURES);
}

static void a_malformed_chain_stops_its_own_queue(void **state)
{
	/* Each replaces one descriptor of a good write. */
	static const struct {
		uint16_t index;
		struct vring_desc descriptor;
	} faults[] = {
		{ 1, { DATA, 512, NEXT, 1 } },
		{ 1, { DATA, 0, NEXT, 1 } },
		{ 1, { DATA, 512, NEXT, MOCK_RING_SIZE } },
		{ 1, { MOCK_RAM_BYTES - 511, 512, NEXT, 2 } },
		{ 1, { UINT64_MAX - 255, 512, NEXT, 2 } },
		{ 1, { DATA, UINT32_MAX, NEXT, 2 } },
		{ 0, { HEADER(0), 16, NEXT | WRITE, 1 } },
		{ 0, { HEADER(0), 8, NEXT, 2 } },
		{ 2, { STATUS(0), 1, 0, 0 } },
		{ 0, { 0, 16, INDIRECT, 0 } },
		{ 0, { TABLE, 0, INDIRECT, 0 } },
		{ 0, { TABLE, 32, INDIRECT, 0 } },
		{ 0, { TABLE, 49, INDIRECT, 0 } },
		{ 0, { TABLE, 48, INDIRECT | NEXT, 1 } },
		{ 0, { MOCK_RAM_BYTES - 16, 32, INDIRECT, 0 } },
	};
	struct vring *const ring = &mock.rings[0];

	(void)state;
	for (size_t i = 0; i < ARRAY_COUNT(faults); i++) {
		lay_out((void *)(mock.ram + TABLE), 0, VIRTIO_BLK_T_OUT, 0, 512);
		lay_out(ring->desc, 0, VIRTIO_BLK_T_OUT, 0, 512);
		ring->desc[faults[i].index] = faults[i].descriptor;
		offer(ring, 0);
		check_only_first_ring_stopped();
	}
	offer(ring, MOCK_RING_SIZE);
	check_only_first_ring_stopped();
	ring->avail->idx = MOCK_RING_SIZE;
	offer(ring, 0);
	check_only_first_ring_stopped();
}

static void memory_that_vanishes_harms_neither_daemon_nor_volume(void **state)
{
	(void)state;
	/* cmocka has replaced the handler of SIGBUS since set_up(). */
	vhost_mock_reconnect(&mock);
	vhost_mock_start(&mock, FEATURES);
	assert_int_equal(ftruncate(mock.ram_fd, MOCK_RAM_BYTES / 2), 0);
	assert_int_equal(perform(VIRTIO_BLK_T_OUT, 0, 2048), VIRTIO_BLK_S_IOERR);
	assert_int_equal(volume->submitted, 0);
}

/* Lets the loop run until the request is answered. */
static uint8_t perform_by_worker(uint32_t type)
{
	lay_out(mock.rings[0].desc, 0, type, 0, WORKER_BYTES);
	mock.rings[0].desc[1].addr = WORKER_DATA;
	offer(&mock.rings[0], 0);
	answer(1);
	assert_int_equal(mock.ram[STATUS(0)], UNANSWERED);
	while (!vhost_device_idle(mock.device)) {
		wait_briefly();
		answer(1);
	}
	return mock.ram[STATUS(0)];
}

static void workers_copy_the_data_and_outlive_memory_that_vanishes(void **state)
{
	static uint8_t expected[WORKER_BYTES];
	struct error error;

	(void)state;
	assert_int_equal(workers_set_threads(3, &error), 0);
	vhost_mock_reconnect(&mock);
	vhost_mock_start(&mock, FEATURES);
	for (size_t i = 0; i < WORKER_BYTES; i++)
		expected[i] = mock.ram[WORKER_DATA + i] = (uint8_t)(i % 251);
	assert_int_equal(perform_by_worker(VIRTIO_BLK_T_OUT), VIRTIO_BLK_S_OK);
	memset(mock.ram + WORKER_DATA, 0, WORKER_BYTES);
	assert_int_equal(perform_by_worker(VIRTIO_BLK_T_IN), VIRTIO_BLK_S_OK);
	assert_memory_equal(mock.ram + WORKER_DATA, expected, WORKER_BYTES);
	assert_int_equal(ftruncate(mock.ram_fd, MOCK_RAM_BYTES / 2), 0);
	assert_int_equal(perform_by_worker(VIRTIO_BLK_T_OUT), VIRTIO_BLK_S_IOERR);
	assert_int_equal(volume->submitted, 2);
	assert_int_equal(workers_set_threads(1, &error), 0);
}

static void interrupts_come_when_the_guest_asks(void **state)
{
	struct vring *const ring = &mock.rings[0];

	(void)state;
	assert_true(interrupted());
	ring->avail->flags = VRING_AVAIL_F_NO_INTERRUPT;
	perform(VIRTIO_BLK_T_IN, 0, 512);
	assert_false(interrupted());
	vhost_mock_reconnect(&mock);
	vhost_mock_start(&mock, FEATURES | 1 << VIRTIO_RING_F_EVENT_IDX);
	assert_true(interrupted());
	vring_used_event(ring) = 2;
	perform(VIRTIO_BLK_T_IN, 0, 512);
	assert_false(interrupted());
	perform(VIRTIO_BLK_T_IN, 0, 512);
	assert_true(interrupted());
	assert_memory_equal(&ring->used->ring[MOCK_RING_SIZE], &ring->avail->idx, 2);
}

/* Puts the shared memory back as it was before the device finished its requests: as after a kill.
 */
static void crash_and_restart(void)
{
	static uint8_t ram[MOCK_RAM_BYTES], log[4096];
	const ssize_t log_bytes = pread(mock.inflight_fd, log, sizeof(log), 0);

	memcpy(ram, mock.ram, sizeof(ram));
	vhost_mock_reconnect(&mock);
	memcpy(mock.ram, ram, sizeof(ram));
	assert_int_equal(pwrite(mock.inflight_fd, log, log_bytes, 0), log_bytes);
	volume->submitted = 0;
	vhost_mock_start(&mock, FEATURES);
	vhost_mock_settle(&mock);
}

static void a_restart_redoes_just_what_was_unanswered_in_order(void **state)
{
	static const uint16_t heads[] = { 6, 0, 3, 9 }, answered[] = { 3, 9, 0, 6 };
	struct vring *const ring = &mock.rings[0];

	(void)state;
	for (size_t i = 0; i < ARRAY_COUNT(heads); i++) {
		if (i == 3) {
			answer(1);
			crash_and_restart();
			assert_int_equal(volume->submitted, 2);
		}
		lay_out(ring->desc, heads[i], VIRTIO_BLK_T_OUT, i, 512);
		offer(ring, heads[i]);
	}
	crash_and_restart();
	assert_int_equal(volume->submitted, 3);
	answer(UINT32_MAX);
	assert_int_equal(ring->used->idx, 4);
	for (size_t i = 0; i < ARRAY_COUNT(answered); i++)
		assert_int_equal(ring->used->ring[i].id, answered[i]);
}

static void a_death_just_after_an_answer_does_not_repeat_it(void **state)
{
	const struct vhost_inflight_log log = { .last_head = 0, .used_index = 0 };
	const struct vhost_inflight_entry entry = { .in_flight = 1 };

	(void)state;
	perform(VIRTIO_BLK_T_OUT, 0, 512);
	assert_int_equal(pwrite(mock.inflight_fd, &log, sizeof(log), 0), sizeof(log));
	assert_int_equal(pwrite(mock.inflight_fd, &entry, sizeof(entry), sizeof(log)),
			 sizeof(entry));
	crash_and_restart();
	assert_int_equal(volume->submitted, 0);
	assert_int_equal(perform(VIRTIO_BLK_T_IN, 0, 512), VIRTIO_BLK_S_OK);
}

static void the_configuration_is_as_long_as_was_asked(void **state)
{
	const union vhost_payload ask = { .config = { .bytes = 200 } };
	const struct vhost_header header = { VHOST_GET_CONFIG, VHOST_VERSION, 12 + 200 };
	const uint64_t sectors = SIZE_BYTES / 512;

	(void)state;
	assert_int_equal(vhost_mock_send(&mock, header, &ask, -1, 0), 0);
	assert_int_equal(mock.reply.header.payload_bytes, header.payload_bytes);
	assert_memory_equal(mock.reply.payload.config.data, &sectors, sizeof(sectors));
}

static void malformed_messages_are_refused(void **state)
{
	static const struct {
		uint32_t request, bytes, fd_count;
		union vhost_payload payload;
	} cases[] = {
		{ 999, 0, 0, { 0 } },
		{ VHOST_SET_FEATURES, 4, 0, { 0 } },
		{ VHOST_SET_RING_SIZE, 8, 0, { .ring = { 256, 16 } } },
		{ VHOST_SET_RING_SIZE, 8, 0, { .ring = { 2, 24 } } },
		{ VHOST_SET_RING_SIZE, 8, 0, { .ring = { 2, 2048 } } },
		{ VHOST_SET_RING_SIZE, 8, 0, { .ring = { 0, 32 } } },
		{ VHOST_SET_RING_ADDRESSES, 40, 0, { .addresses = { .descriptors = 4096 } } },
		{ VHOST_SET_RING_KICK, 8, 0, { .number = VHOST_RING_NO_FD } },
		{ VHOST_SET_MEMORY, 40, 0, { .memory = { .count = 1 } } },
		{ VHOST_SET_MEMORY, 8, 0, { .memory = { .count = 0 } } },
		{ VHOST_SET_MEMORY,
		  40,
		  1,
		  { .memory = { 1, 0, { { 0, MOCK_RAM_BYTES, MOCK_FRONT_ADDRESS, 1 } } } } },
		{ VHOST_GET_CONFIG, 12, 0, { .config = { .bytes = VHOST_MAX_CONFIG_BYTES + 1 } } },
		{ VHOST_GET_INFLIGHT, 24, 0, { .inflight = { 0, 0, 1, 2048 } } },
		{ VHOST_SET_INFLIGHT, 24, 1, { .inflight = { 0, 0, 1, 16 } } },
	};

	(void)state;
	for (size_t i = 0; i < ARRAY_COUNT(cases); i++) {
		const struct vhost_header header = { cases[i].request,
						     VHOST_VERSION | VHOST_NEEDS_REPLY,
						     cases[i].bytes };

		assert_true(vhost_mock_send(&mock, header, &cases[i].payload, mock.ram_fd,
					    cases[i].fd_count) < 0);
		assert_int_equal(mock.reply.payload.number, 1);
		vhost_mock_reconnect(&mock);
		vhost_mock_start(&mock, FEATURES);
	}
}

#define TEST(function) cmocka_unit_test_setup_teardown(function, set_up, tear_down)

static int run_groups(void)
{
	const struct CMUnitTest tests[] = {
		TEST(data_crosses_regions_queues_and_indirect_tables),
		TEST(the_engine_gets_a_copy_of_the_guests_data),
		TEST(writes_are_durable_if_the_guest_declines_flush),
		TEST(discard_and_write_zeroes_follow_their_flags),
		TEST(bad_requests_fail_and_reach_no_volume),
		TEST(a_malformed_chain_stops_its_own_queue),
		TEST(memory_that_vanishes_harms_neither_daemon_nor_volume),
		TEST(workers_copy_the_data_and_outlive_memory_that_vanishes),
		TEST(interrupts_come_when_the_guest_asks),
		TEST(a_restart_redoes_just_what_was_unanswered_in_order),
		TEST(a_death_just_after_an_answer_does_not_repeat_it),
		TEST(the_configuration_is_as_long_as_was_asked),
		TEST(malformed_messages_are_refused),
	};

	log_set_level(LOG_LEVEL_ERROR);
	return cmocka_run_group_tests(tests, NULL, NULL);
}

int main(void)
{
	return in_loop(run_groups);
}
