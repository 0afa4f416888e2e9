/* The cipher and the wrapping against known answers, and encrypted volumes in a real pool. */
#include <openssl/crypto.h>

#include "pool/keys.h"
#include "pool_helpers.h"
#include "runtime/workers.h"
#include "volume/read.h"
#include "volume/transform/encryption.h"

#define LONG_BLOCKS 1100 /* more than two rounds, and no whole number of pieces */

static struct error error;

static void decode(const char *digits, void *bytes, size_t room)
{
	assert_int_equal(OPENSSL_hexstr2buf_ex(bytes, room, NULL, digits, '\0'), 1);
}

static void assert_begins(const uint8_t *bytes, const char *digits)
{
	uint8_t expected[KEY_BYTES];

	decode(digits, expected, sizeof(expected));
	assert_memory_equal(bytes, expected, strlen(digits) / 2);
}

/* That of IEEE 1619's vectors 10 to 14. */
static struct key standard_key(void)
{
	struct key key;

	decode("2718281828459045235360287471352662497757247093699959574966967627"
	       "3141592653589793238462643383279502884197169399375105820974944592",
	       key.bytes, KEY_BYTES);
	return key;
}

static struct cipher *standard_cipher(void)
{
	const struct key key = standard_key();
	struct cipher *cipher;

	assert_int_equal(cipher_new(&key, &cipher), 0);
	return cipher;
}

static uint8_t *count_up(uint8_t *bytes, size_t length)
{
	for (size_t i = 0; i < length; i++)
		bytes[i] = (uint8_t)i;
	return bytes;
}

/* The standard's units have 512 bytes, and a longer unit starts as a shorter one does. */
static void blocks_match_the_standard(void **state)
{
	struct cipher *const cipher = standard_cipher();
	uint8_t block[BLOCK_BYTES], plain[BLOCK_BYTES];

	(void)state;
	cipher_run_blocks(cipher, CIPHER_SEAL, 0xff, 1, count_up(block, BLOCK_BYTES));
	assert_begins(block, "1c3b3a102f770386e4836c99e370cf9bea00803f5e482357a4ae12d414a3e63b");
	cipher_run_blocks(cipher, CIPHER_SEAL, 0xffffffffff, 1, count_up(block, BLOCK_BYTES));
	assert_begins(block, "64497e5a831e4a932c09be3e5393376daa599548b816031d224bbf50a818ed23");
	assert_begins(block + 496, "d609d273ad5b0d59631c531f6a0a57b9");
	cipher_run_blocks(cipher, CIPHER_OPEN, 0xffffffffff, 1, block);
	assert_memory_equal(block, count_up(plain, BLOCK_BYTES), BLOCK_BYTES);
	cipher_put(cipher);
}

/* This answer and those of the next test were worked out in Python, from docs/format.md. */
static void a_frame_has_any_length_and_its_own_tweak(void **state)
{
	struct cipher *const cipher = standard_cipher();
	uint8_t frame[21], plain[21];

	(void)state;
	cipher_run_frame(cipher, CIPHER_SEAL, 0xff, 3, count_up(frame, 21), 21);
	assert_begins(frame, "5d0dfe12f300e99d9cc771061a87923e6aa3914c0f");
	cipher_run_frame(cipher, CIPHER_OPEN, 0xff, 3, frame, 21);
	assert_memory_equal(frame, count_up(plain, 21), 21);
	cipher_put(cipher);
}

static void check_wrapping(struct wrapped_key wrapped, struct secret secret, const char *digits)
{
	const struct key key = standard_key();
	struct key found;

	count_up(wrapped.salt, KEY_SALT_BYTES);
	assert_int_equal(key_wrap(&key, &secret, &wrapped), 0);
	assert_begins(wrapped.id.bytes, "efae4719fc3aa82da6be0bfa11ef7248");
	assert_begins(wrapped.wrapped, digits);
	assert_int_equal(key_unwrap(&wrapped, &secret, &found), 0);
	assert_memory_equal(found.bytes, key.bytes, KEY_BYTES);
	secret.length -= 3;
	assert_int_equal(key_unwrap(&wrapped, &secret, &found), -EKEYREJECTED);
}

static void wrappings_match_the_format(void **state)
{
	uint8_t line[] = "correct horse\r\n", binary[32];

	(void)state;
	check_wrapping((struct wrapped_key){ .derivation = KEY_BY_SCRYPT, .cost = 10 },
		       (struct secret){ line, sizeof(line) - 1 },
		       "bd2a99443d2ac81790eacb5269b819735003af29fbaec1ae40acfdeabaf7d091");
	check_wrapping((struct wrapped_key){ .derivation = KEY_BY_HKDF },
		       (struct secret){ count_up(binary, 32), 32 },
		       "a5f88827a675bb8807b8aa386109dc28a18bf40a46a2df00691d3161a5a55e59");
}

static struct wrapped_key wrapping_for(struct secret secret)
{
	struct wrapped_key wrapped;

	assert_int_equal(key_choose_wrapping(&secret, &wrapped), 0);
	return wrapped;
}

static void only_long_binary_secrets_go_unstretched(void **state)
{
	uint8_t text[] = "a long passphrase that somebody has put in a file\n", binary[32];

	(void)state;
	count_up(binary, 32);
	assert_int_equal(wrapping_for((struct secret){ text, sizeof(text) - 1 }).cost, 17);
	assert_int_equal(wrapping_for((struct secret){ binary, 31 }).derivation, KEY_BY_SCRYPT);
	assert_int_equal(wrapping_for((struct secret){ binary, 32 }).derivation, KEY_BY_HKDF);
}

static void records_of_other_forms_are_refused(void **state)
{
	static const struct {
		size_t at;
		uint8_t value;
	} changes[] = { { 0, 2 }, { 17, 3 }, { 18, 0 }, { 18, 21 } };
	const struct wrapped_key good = { .derivation = KEY_BY_SCRYPT, .cost = 17 };
	struct wrapped_key found;

	(void)state;
	assert_int_equal(wrapped_key_load(&(struct extensions){ 0 }, &found), -ENODATA);
	for (size_t i = 0; i < ARRAY_COUNT(changes); i++) {
		struct extensions list = { 0 };

		assert_int_equal(wrapped_key_store(&list, &good), 0);
		assert_int_equal(wrapped_key_load(&list, &found), 0);
		list.records[EXTENSION_HEAD_BYTES + changes[i].at] = changes[i].value;
		assert_int_equal(wrapped_key_load(&list, &found), -EBADMSG);
	}
}

static int start_pool(void **state)
{
	(void)state;
	make_image_pool((const enum device_kind[]){ DEVICE_QLC, DEVICE_QLC }, 2);
	return 0;
}

static struct volume *make_encrypted(const struct key *key, uint64_t size_bytes)
{
	struct wrapped_key wrapped = { .derivation = KEY_BY_HKDF };
	const struct volume_design design = { .name = "safe",
					      .size_bytes = size_bytes,
					      .wrapped_key = &wrapped };

	assert_int_equal(key_wrap(key, &(struct secret){ (uint8_t *)"x", 1 }, &wrapped), 0);
	assert_int_equal(pool_create_volume(pool, &design, &error), 0);
	assert_int_equal(pool_unlock(pool, key, &error), 0);
	return pool_find_volume(pool, design.name);
}

static void workers_store_each_block_under_its_address(void **state)
{
	const size_t bytes = LONG_BLOCKS * BLOCK_BYTES;
	const struct key key = standard_key();
	struct volume *const volume = make_encrypted(&key, GIB);
	uint8_t *const data = aligned_alloc(BLOCK_BYTES, bytes + 2 * BLOCK_BYTES);
	uint8_t block[BLOCK_BYTES];

	(void)state;
	assert_int_equal(workers_set_threads(4, &error), 0);
	transfer(volume, REQUEST_WRITE, BLOCK_BYTES, bytes, count_up(data, bytes));
	assert_int_equal(read_blocks(&pool->set, &volume->layer, 1, LONG_BLOCKS, data), 0);
	for (uint32_t i = 0; i < LONG_BLOCKS; i++) {
		cipher_run_blocks(volume->key->cipher, CIPHER_SEAL, 1 + i, 1,
				  count_up(block, BLOCK_BYTES));
		assert_memory_equal(data + i * BLOCK_BYTES, block, BLOCK_BYTES);
	}
	transfer(volume, REQUEST_READ, 0, bytes + 2 * BLOCK_BYTES, data);
	count_up(block, BLOCK_BYTES);
	for (uint32_t i = 0; i < LONG_BLOCKS + 2; i++)
		assert_memory_equal(data + i * BLOCK_BYTES,
				    i && i <= LONG_BLOCKS ? block : store_zero_block(&pool->store),
				    BLOCK_BYTES);
	assert_int_equal(workers_set_threads(1, &error), 0);
	free(data);
}

static void a_locked_volume_takes_no_request(void **state)
{
	_Alignas(BLOCK_BYTES) uint8_t block[BLOCK_BYTES];
	struct key key = standard_key();
	struct volume *const volume = make_encrypted(&key, BLOCK_BYTES);
	struct call call;

	(void)state;
	write_first_block(volume);
	volume_hold(volume);
	assert_int_equal(pool_lock(pool, pool_volume_key_id(volume), &error), -EBUSY);
	volume_release(volume);
	assert_int_equal(pool_lock(pool, pool_volume_key_id(volume), &error), 0);
	for (enum request_kind kind = REQUEST_READ; kind <= REQUEST_ZERO; kind++) {
		call_start(&call, volume, kind, 0, BLOCK_BYTES, block);
		countdown_wait(&call.unanswered);
		assert_int_equal(call.request.result, -ENOKEY);
	}
	/* To grow from the middle of a block is to write the rest of it. */
	assert_int_equal(pool_resize_volume(pool, "safe", 512, &error), 0);
	assert_int_equal(pool_resize_volume(pool, "safe", MIB, &error), -ENOKEY);
	key.bytes[0]++;
	assert_int_equal(pool_unlock(pool, &key, &error), -EKEYREJECTED);
	assert_true(volume_locked(volume));
}

static int run_groups(void)
{
	const struct CMUnitTest tests[] = {
		cmocka_unit_test(blocks_match_the_standard),
		cmocka_unit_test(a_frame_has_any_length_and_its_own_tweak),
		cmocka_unit_test(wrappings_match_the_format),
		cmocka_unit_test(only_long_binary_secrets_go_unstretched),
		cmocka_unit_test(records_of_other_forms_are_refused),
		cmocka_unit_test_setup_teardown(workers_store_each_block_under_its_address,
						start_pool, stop_pool),
		cmocka_unit_test_setup_teardown(a_locked_volume_takes_no_request, start_pool,
						stop_pool),
	};

	return cmocka_run_group_tests(tests, NULL, NULL);
}

int main(void)
{
	return in_loop(run_groups);
}
