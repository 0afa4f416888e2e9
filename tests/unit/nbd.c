/* The NBD server's protocol and its use of memory, against a volume in RAM. */
#include <setjmp.h>
#include <stdarg.h>
#include <stddef.h>
#include <stdlib.h>
#include <unistd.h>

#include <cmocka.h>

#include "../tools/nbd_mock.h"
#include "../tools/ram_volume.h"
#include "export/buffer.h"
#include "export/nbd/handshake.h"
#include "export/nbd/protocol.h"
#include "runtime/timer.h"

#define NAME "tank/db"
#define SIZE_BYTES (64 * MIB)
#define GO_DATA "\0\0\0\7" NAME "\0\0"
#define CONTEXT_DATA "\0\0\0\7" NAME "\0\0\0\1\0\0\0\17base:allocation"
#define ASK(mock, option, data) ask(mock, option, data, sizeof(data) - 1)

static struct published *published;
static struct volume *volume;
static struct nbd_mock client;
static uint8_t pattern[REQUEST_MAX_BYTES];

static void greet(struct nbd_mock *mock)
{
	nbd_mock_open(mock);
	assert_memory_equal(nbd_mock_take(mock, 18), "NBDMAGICIHAVEOPT\0\3", 18);
	nbd_mock_send_number(mock, NBD_FIXED_NEWSTYLE | NBD_NO_ZEROES, 4);
}

static int set_up(void **state)
{
	(void)state;
	assert_int_equal(buffer_init(BUFFER_MINIMUM_BYTES), 0);
	published = ram_volume_publish(NAME, SIZE_BYTES);
	volume = published->volume;
	greet(&client);
	return 0;
}

/* These assert that every buffer and hold came back. */
static int tear_down(void **state)
{
	(void)state;
	ram_volume_answer(volume, UINT32_MAX);
	nbd_mock_close(&client);
	ram_volume_withdraw(published);
	buffer_exit();
	return 0;
}

static void send_option_header(struct nbd_mock *mock, uint32_t option, size_t bytes)
{
	nbd_mock_send_number(mock, NBD_MAGIC_OPTION, 8);
	nbd_mock_send_number(mock, option, 4);
	nbd_mock_send_number(mock, bytes, 4);
}

static uint32_t take_answer(struct nbd_mock *mock, uint32_t option)
{
	uint32_t type;

	assert_int_equal(nbd_mock_take_number(mock, 8), NBD_MAGIC_OPTION_REPLY);
	assert_int_equal(nbd_mock_take_number(mock, 4), option);
	type = nbd_mock_take_number(mock, 4);
	nbd_mock_take(mock, nbd_mock_take_number(mock, 4));
	return type;
}

/* Returns the type of the last answer. */
static uint32_t ask(struct nbd_mock *mock, uint32_t option, const char *data, size_t bytes)
{
	uint32_t type = 0;

	send_option_header(mock, option, bytes);
	nbd_mock_send(mock, data, bytes);
	while (mock->taken_bytes < mock->heard_bytes)
		type = take_answer(mock, option);
	return type;
}

static void go(struct nbd_mock *mock)
{
	assert_int_equal(ASK(mock, NBD_OPTION_GO, GO_DATA), NBD_ANSWER_ACK);
}

static void send_header(struct nbd_mock *mock, uint16_t command, uint16_t flags, uint64_t offset,
			uint32_t length)
{
	uint8_t header[NBD_REQUEST_BYTES];
	uint8_t *const at =
		nbd_put(nbd_put(nbd_put(header, NBD_MAGIC_REQUEST, 4), flags, 2), command, 2);

	/* The offset serves as the cookie. */
	nbd_put(nbd_put(nbd_put(at, offset, 8), offset, 8), length, 4);
	nbd_mock_send(mock, header, sizeof(header));
}

static void answer_all(struct nbd_mock *mock)
{
	do
		nbd_mock_settle(mock);
	while (ram_volume_answer(volume, UINT32_MAX));
}

static uint32_t take_simple_reply(struct nbd_mock *mock, uint64_t cookie)
{
	uint32_t error;

	assert_int_equal(nbd_mock_take_number(mock, 4), NBD_MAGIC_SIMPLE_REPLY);
	error = nbd_mock_take_number(mock, 4);
	assert_int_equal(nbd_mock_take_number(mock, 8), cookie);
	return error;
}

/* Returns the length of the chunk's payload. */
static uint32_t take_chunk(enum nbd_chunk type, uint64_t cookie)
{
	assert_int_equal(nbd_mock_take_number(&client, 4), NBD_MAGIC_STRUCTURED_REPLY);
	assert_int_equal(nbd_mock_take_number(&client, 2), NBD_CHUNK_IS_LAST);
	assert_int_equal(nbd_mock_take_number(&client, 2), type);
	assert_int_equal(nbd_mock_take_number(&client, 8), cookie);
	return nbd_mock_take_number(&client, 4);
}

/* Writes send the pattern. Returns the error of a simple reply. */
static uint32_t perform(struct nbd_mock *mock, uint16_t command, uint16_t flags, uint64_t offset,
			uint32_t length)
{
	send_header(mock, command, flags, offset, length);
	if (command == NBD_COMMAND_WRITE)
		assert_int_equal(nbd_mock_send(mock, pattern, length), length);
	answer_all(mock);
	return take_simple_reply(mock, offset);
}

static void check_round_trip(struct nbd_mock *mock, uint64_t offset, uint32_t length)
{
	assert_int_equal(perform(mock, NBD_COMMAND_WRITE, 0, offset, length), 0);
	assert_int_equal(memcmp(volume->bytes + offset, pattern, length), 0);
	assert_int_equal(perform(mock, NBD_COMMAND_READ, 0, offset, length), 0);
	assert_int_equal(memcmp(nbd_mock_take(mock, length), pattern, length), 0);
}

static void bad_options_are_refused_and_the_handshake_goes_on(void **state)
{
	(void)state;
	assert_int_equal(ASK(&client, 99, "abc"), NBD_ANSWER_UNSUPPORTED);
	assert_int_equal(ASK(&client, NBD_OPTION_LIST, "x"), NBD_ANSWER_INVALID);
	assert_int_equal(ASK(&client, NBD_OPTION_GO, "\0\0"), NBD_ANSWER_INVALID);
	assert_int_equal(ASK(&client, NBD_OPTION_GO, "\377\377\377\377\0\0"), NBD_ANSWER_INVALID);
	assert_int_equal(ASK(&client, NBD_OPTION_GO, GO_DATA "x"), NBD_ANSWER_INVALID);
	assert_int_equal(ASK(&client, NBD_OPTION_GO, "\0\0\0\4tank\0\0"), NBD_ANSWER_UNKNOWN);
	assert_int_equal(ASK(&client, NBD_OPTION_GO, "\0\0\0\10" NAME "\0\0\0"),
			 NBD_ANSWER_UNKNOWN);
	assert_int_equal(ASK(&client, NBD_OPTION_SET_META_CONTEXT, CONTEXT_DATA),
			 NBD_ANSWER_INVALID);
	assert_int_equal(ASK(&client, NBD_OPTION_INFO, GO_DATA), NBD_ANSWER_ACK);
	assert_int_equal(published->clients, 0);
	go(&client);
	assert_int_equal(published->writers, 1);
}

static void a_long_option_is_refused_before_it_arrives(void **state)
{
	(void)state;
	send_option_header(&client, NBD_OPTION_GO, NBD_OPTION_MAX_BYTES + 1);
	assert_int_equal(take_answer(&client, NBD_OPTION_GO), NBD_ANSWER_TOO_BIG);
	assert_true(nbd_session_finished(client.session));
}

static void the_oldest_way_of_choosing_an_export_works(void **state)
{
	(void)state;
	send_option_header(&client, NBD_OPTION_EXPORT_NAME, strlen(NAME));
	nbd_mock_send(&client, NAME, strlen(NAME));
	assert_int_equal(nbd_mock_take_number(&client, 8), SIZE_BYTES);
	assert_int_equal(nbd_mock_take_number(&client, 2), nbd_export_flags(true, false));
	check_round_trip(&client, 0, 512);
}

static void data_survives_any_alignment_and_any_splitting(void **state)
{
	static const size_t pieces[] = { 1, 27, 29, 4097, 70000, SIZE_MAX };
	static const uint32_t lengths[] = { 512, 4096, 4608, 65536, 300 * KIB };

	(void)state;
	go(&client);
	for (size_t i = 0; i < ARRAY_COUNT(pieces); i++) {
		client.piece_bytes = pieces[i];
		for (size_t j = 0; j < ARRAY_COUNT(lengths) - (pieces[i] < 4096 ? 2 : 0); j++)
			check_round_trip(&client, (i * 8 + j) * MIB + j * 512, lengths[j]);
	}
	check_round_trip(&client, 3584, REQUEST_MAX_BYTES);
}

static void bad_commands_get_their_errors_and_reach_no_volume(void **state)
{
	static const struct {
		uint16_t command, flags;
		uint32_t length;
		uint64_t offset;
		enum nbd_error error;
	} cases[] = {
		{ NBD_COMMAND_READ, 0, 1024, SIZE_BYTES - 512, NBD_ERROR_INVALID },
		{ NBD_COMMAND_TRIM, 0, 1024, SIZE_BYTES - 512, NBD_ERROR_INVALID },
		{ NBD_COMMAND_WRITE, 0, 1024, SIZE_BYTES - 512, NBD_ERROR_NO_SPACE },
		{ NBD_COMMAND_WRITE, 0, MIB, UINT64_MAX - 511, NBD_ERROR_NO_SPACE },
		{ NBD_COMMAND_WRITE_ZEROES, 0, 512, SIZE_BYTES, NBD_ERROR_NO_SPACE },
		{ NBD_COMMAND_WRITE, 0, 100, 0, NBD_ERROR_INVALID },
		{ NBD_COMMAND_READ, 0, 512, 1, NBD_ERROR_INVALID },
		{ NBD_COMMAND_READ, 0, 0, 0, NBD_ERROR_INVALID },
		{ NBD_COMMAND_READ, 0, REQUEST_MAX_BYTES + 512, 0, NBD_ERROR_INVALID },
		{ NBD_COMMAND_READ, NBD_WITH_DONT_FRAGMENT, 512, 0, NBD_ERROR_INVALID },
		{ NBD_COMMAND_WRITE, NBD_WITH_NO_HOLE, 512, 0, NBD_ERROR_INVALID },
		{ NBD_COMMAND_WRITE_ZEROES, NBD_WITH_NO_HOLE | NBD_WITH_FAST_ZERO, 512, 0,
		  NBD_ERROR_UNSUPPORTED },
		{ NBD_COMMAND_BLOCK_STATUS, 0, 512, 0, NBD_ERROR_INVALID },
		{ 5, 0, 512, 0, NBD_ERROR_INVALID },
		{ 999, 0, 512, 0, NBD_ERROR_INVALID },
	};

	(void)state;
	go(&client);
	for (size_t i = 0; i < ARRAY_COUNT(cases); i++)
		assert_int_equal(perform(&client, cases[i].command, cases[i].flags, cases[i].offset,
					 cases[i].length),
				 cases[i].error);
	assert_int_equal(volume->submitted, 0);
	check_round_trip(&client, SIZE_BYTES - 512, 512);
}

static void flags_and_failures_pass_through(void **state)
{
	(void)state;
	go(&client);
	assert_int_equal(perform(&client, NBD_COMMAND_WRITE, NBD_WITH_FUA, 0, 512), 0);
	assert_int_equal(volume->last.flags, REQUEST_FUA);
	assert_int_equal(perform(&client, NBD_COMMAND_WRITE_ZEROES, NBD_WITH_NO_HOLE, 0, 512), 0);
	assert_int_equal(volume->last.flags, REQUEST_NO_HOLE);
	assert_int_equal(perform(&client, NBD_COMMAND_TRIM, NBD_WITH_FUA, 0, SIZE_BYTES), 0);
	assert_int_equal(volume->last.flags, REQUEST_FUA);
	volume->failure = -ENOSPC;
	assert_int_equal(perform(&client, NBD_COMMAND_WRITE, 0, 0, 512), NBD_ERROR_NO_SPACE);
	volume->failure = -EIO;
	assert_int_equal(perform(&client, NBD_COMMAND_READ, 0, 0, 512), NBD_ERROR_IO);
	assert_int_equal(perform(&client, NBD_COMMAND_FLUSH, 0, 0, 0), NBD_ERROR_IO);
	assert_int_equal(volume->last.kind, REQUEST_FLUSH);
}

static void structured_replies_carry_reads_errors_and_extents(void **state)
{
	(void)state;
	assert_int_equal(ASK(&client, NBD_OPTION_STRUCTURED_REPLY, ""), NBD_ANSWER_ACK);
	assert_int_equal(ASK(&client, NBD_OPTION_SET_META_CONTEXT, CONTEXT_DATA), NBD_ANSWER_ACK);
	go(&client);
	assert_int_equal(perform(&client, NBD_COMMAND_WRITE, 0, 4096, 1024), 0);
	send_header(&client, NBD_COMMAND_READ, 0, 4608, 512);
	answer_all(&client);
	assert_int_equal(take_chunk(NBD_CHUNK_DATA, 4608), 8 + 512);
	assert_int_equal(nbd_mock_take_number(&client, 8), 4608);
	assert_memory_equal(nbd_mock_take(&client, 512), pattern + 512, 512);
	send_header(&client, NBD_COMMAND_READ, 0, SIZE_BYTES, 512);
	assert_int_equal(take_chunk(NBD_CHUNK_ERROR, SIZE_BYTES), 6);
	assert_memory_equal(nbd_mock_take(&client, 6), "\0\0\0\26\0\0", 6);
	send_header(&client, NBD_COMMAND_BLOCK_STATUS, 0, 0, 5120);
	answer_all(&client);
	assert_int_equal(take_chunk(NBD_CHUNK_BLOCK_STATUS, 0), 20);
	assert_memory_equal(nbd_mock_take(&client, 20), "\0\0\0\1\0\0\20\0\0\0\0\3\0\0\4\0\0\0\0\0",
			    20);
	send_header(&client, NBD_COMMAND_BLOCK_STATUS, NBD_WITH_ONE_EXTENT, 0, 5120);
	answer_all(&client);
	assert_int_equal(take_chunk(NBD_CHUNK_BLOCK_STATUS, 0), 12);
}

static void a_client_of_an_attached_volume_only_reads(void **state)
{
	(void)state;
	published->attached = true;
	go(&client);
	published->attached = false;
	assert_int_equal(published->writers, 0);
	assert_int_equal(perform(&client, NBD_COMMAND_WRITE, 0, 0, 512), NBD_ERROR_PERMISSION);
	assert_int_equal(perform(&client, NBD_COMMAND_TRIM, 0, 0, 512), NBD_ERROR_PERMISSION);
	assert_int_equal(perform(&client, NBD_COMMAND_READ, 0, 0, 512), 0);
}

static void commands_beyond_the_depth_wait_their_turn(void **state)
{
	const uint32_t count = 3 * NBD_SESSION_DEPTH;

	(void)state;
	go(&client);
	for (uint32_t i = 0; i < count; i++)
		send_header(&client, NBD_COMMAND_TRIM, 0, 0, 512);
	assert_int_equal(volume->submitted, NBD_SESSION_DEPTH);
	send_header(&client, NBD_COMMAND_DISCONNECT, 0, 0, 0);
	assert_false(nbd_session_finished(client.session));
	answer_all(&client);
	for (uint32_t i = 0; i < count; i++)
		assert_int_equal(take_simple_reply(&client, 0), 0);
	assert_true(nbd_session_finished(client.session));
}

static void half_a_write_is_never_applied(void **state)
{
	(void)state;
	go(&client);
	send_header(&client, NBD_COMMAND_WRITE, 0, 0, 4096);
	nbd_mock_send(&client, pattern, 4095);
	nbd_mock_end_input(&client);
	assert_true(nbd_session_finished(client.session));
	assert_int_equal(volume->submitted, 0);
}

static void a_write_past_the_limit_ends_the_connection(void **state)
{
	(void)state;
	go(&client);
	send_header(&client, NBD_COMMAND_WRITE, 0, 0, REQUEST_MAX_BYTES + 512);
	assert_true(nbd_session_finished(client.session));
}

static void start_stalled_reader(struct nbd_mock *mock, uint32_t length)
{
	greet(mock);
	go(mock);
	mock->deaf = true;
	for (int i = 0; i < NBD_SESSION_DEPTH; i++)
		send_header(mock, NBD_COMMAND_READ, 0, 0, length);
	answer_all(mock);
}

static void one_stalled_client_holds_up_no_other(void **state)
{
	static const uint32_t lengths[] = { 4096, MIB, 4 * MIB, REQUEST_MAX_BYTES };
	struct nbd_mock stalled;

	(void)state;
	go(&client);
	for (size_t i = 0; i < ARRAY_COUNT(lengths); i++) {
		start_stalled_reader(&stalled, lengths[i]);
		for (size_t j = 0; j < ARRAY_COUNT(lengths); j++)
			check_round_trip(&client, 0, lengths[j]);
		nbd_mock_close(&stalled);
	}
}

static void many_stalled_clients_are_named_and_spare_the_attachments(void **state)
{
	struct buffer_account attachment = { .owner = &published->buffers,
					     .share = BUFFER_SHARE_ATTACHED };
	struct nbd_mock stalled[4];
	uint8_t *buffer;

	(void)state;
	go(&client);
	for (size_t i = 0; i < ARRAY_COUNT(stalled); i++)
		start_stalled_reader(&stalled[i], MIB);
	send_header(&client, NBD_COMMAND_READ, 0, 0, MIB);
	assert_int_equal(ram_volume_answer(volume, 1), 0);
	buffer = buffer_take(&attachment, 4 * MIB);
	assert_non_null(buffer);
	buffer_give(&attachment, buffer, 4 * MIB);
	while (!nbd_session_stalled(stalled[0].session)) {
		assert_int_not_equal(timer_next_deadline_ns(), TIMER_NEVER);
		usleep(100000);
		timer_run_due();
	}
	assert_false(nbd_session_stalled(client.session));
	for (size_t i = 0; i < ARRAY_COUNT(stalled); i++)
		nbd_mock_close(&stalled[i]);
	assert_true(client.changed);
	answer_all(&client);
	assert_int_equal(take_simple_reply(&client, 0), 0);
}

static void start_stalled_writer(struct nbd_mock *mock, uint32_t length)
{
	greet(mock);
	go(mock);
	send_header(mock, NBD_COMMAND_WRITE, 0, 0, length);
	nbd_mock_send(mock, pattern, 100);
}

static void assert_served_at_once(struct buffer_account *account, size_t bytes)
{
	uint8_t *const buffer = buffer_take(account, bytes);

	assert_non_null(buffer);
	buffer[0] = buffer[bytes - 1] = 1;
	buffer_give(account, buffer, bytes);
}

static void stalled_clients_of_one_volume_hold_up_no_other(void **state)
{
	static const uint32_t lengths[] = { 64 * KIB, MIB, 4 * MIB, REQUEST_MAX_BYTES };
	struct buffer_owner other = { 0 };
	struct buffer_account bystander = { .owner = &other };
	struct nbd_mock stalled[32];

	(void)state;
	go(&client);
	for (size_t i = 0; i < 2 * ARRAY_COUNT(lengths); i++) {
		for (size_t j = 0; j < ARRAY_COUNT(stalled); j++)
			(i % 2 ? start_stalled_reader : start_stalled_writer)(&stalled[j],
									      lengths[i / 2]);
		for (size_t j = 0; j < ARRAY_COUNT(lengths); j++)
			assert_served_at_once(&bystander, lengths[j]);
		check_round_trip(&client, 0, 128 * KIB);
		for (size_t j = 0; j < ARRAY_COUNT(stalled); j++)
			nbd_mock_close(&stalled[j]);
	}
}

static void ignore_retry(struct buffer_account *account)
{
	(void)account;
}

static void many_stalled_volumes_leave_room_within_a_bound(void **state)
{
	static const size_t sizes[] = { 4 * MIB, REQUEST_MAX_BYTES };
	struct buffer_owner owners[101] = { 0 };
	struct buffer_account accounts[ARRAY_COUNT(owners)];
	uint8_t *buffers[ARRAY_COUNT(owners)];

	(void)state;
	for (size_t round = 0; round < BUFFER_SHARES * ARRAY_COUNT(sizes); round++) {
		const size_t bytes = sizes[round / BUFFER_SHARES];
		size_t held_bytes = 0;

		for (size_t i = 0; i < ARRAY_COUNT(owners); i++) {
			accounts[i] = (struct buffer_account){ .owner = &owners[i],
							       .share = round % BUFFER_SHARES,
							       .retry = ignore_retry };
			buffers[i] = i ? buffer_take(&accounts[i], bytes) : NULL;
			held_bytes += buffers[i] ? bytes : 0;
		}
		assert_in_range(held_bytes, BUFFER_MINIMUM_BYTES, 3 * BUFFER_MINIMUM_BYTES);
		assert_served_at_once(&accounts[0], bytes / 2);
		for (size_t i = 0; i < ARRAY_COUNT(owners); i++) {
			buffer_stop_waiting(&accounts[i]);
			if (buffers[i])
				buffer_give(&accounts[i], buffers[i], bytes);
		}
	}
}

static void one_volume_cannot_have_every_connection(void **state)
{
	static struct nbd_mock crowd[PUBLISHED_MAX_CLIENTS];

	(void)state;
	for (size_t i = 0; i < ARRAY_COUNT(crowd); i++) {
		greet(&crowd[i]);
		go(&crowd[i]);
	}
	assert_int_equal(ASK(&client, NBD_OPTION_GO, GO_DATA), NBD_ANSWER_POLICY);
	for (size_t i = 0; i < ARRAY_COUNT(crowd); i++)
		nbd_mock_close(&crowd[i]);
	go(&client);
}

static void a_waiter_is_told_when_memory_comes_back(void **state)
{
	struct buffer_owner stranger = { 0 };
	struct buffer_account holders[2] = { { .owner = &published->buffers },
					     { .owner = &stranger } };
	uint8_t *buffers[ARRAY_COUNT(holders)];

	(void)state;
	go(&client);
	for (size_t i = 0; i < ARRAY_COUNT(holders); i++)
		buffers[i] = buffer_take(&holders[i], 8 * MIB);
	send_header(&client, NBD_COMMAND_READ, 0, 0, 8 * MIB);
	assert_false(client.changed || volume->submitted);
	for (size_t i = 0; i < ARRAY_COUNT(holders); i++)
		buffer_give(&holders[i], buffers[i], 8 * MIB);
	assert_true(client.changed);
	answer_all(&client);
	assert_int_equal(take_simple_reply(&client, 0), 0);
}

#define TEST(function) cmocka_unit_test_setup_teardown(function, set_up, tear_down)

int main(void)
{
	const struct CMUnitTest tests[] = {
		TEST(bad_options_are_refused_and_the_handshake_goes_on),
		TEST(a_long_option_is_refused_before_it_arrives),
		TEST(the_oldest_way_of_choosing_an_export_works),
		TEST(data_survives_any_alignment_and_any_splitting),
		TEST(bad_commands_get_their_errors_and_reach_no_volume),
		TEST(flags_and_failures_pass_through),
		TEST(structured_replies_carry_reads_errors_and_extents),
		TEST(a_client_of_an_attached_volume_only_reads),
		TEST(commands_beyond_the_depth_wait_their_turn),
		TEST(half_a_write_is_never_applied),
		TEST(a_write_past_the_limit_ends_the_connection),
		TEST(one_stalled_client_holds_up_no_other),
		TEST(stalled_clients_of_one_volume_hold_up_no_other),
		TEST(many_stalled_volumes_leave_room_within_a_bound),
		TEST(one_volume_cannot_have_every_connection),
		TEST(a_waiter_is_told_when_memory_comes_back),
		TEST(many_stalled_clients_are_named_and_spare_the_attachments),
	};

	for (size_t i = 0; i < sizeof(pattern); i++)
		pattern[i] = (uint8_t)(i % 251 + i / 4099);
	return cmocka_run_group_tests(tests, NULL, NULL);
}
