#include "format/key.h"

#include <openssl/core_names.h>
#include <openssl/evp.h>
#include <openssl/hmac.h>
#include <openssl/kdf.h>
#include <openssl/rand.h>
#include <string.h>

#define CIPHER_AES_256_XTS 1
#define WRAPPING_KEY_BYTES 32
#define RANDOM_SECRET_LEAST_BYTES 32

/* scrypt takes a KiB for each of its N, so 128 MiB as a rule, and 1 GiB at most. */
#define SCRYPT_COST 17
#define SCRYPT_MOST_COST 20
#define SCRYPT_R 8
#define SCRYPT_P 1

static const char id_label[] = "shale key id";
static const char wrapping_label[] = "shale key wrapping";

int key_generate(struct key *key)
{
	return RAND_priv_bytes(key->bytes, KEY_BYTES) == 1 ? 0 : -EIO;
}

int key_identify(const struct key *key, struct uuid *id)
{
	uint8_t digest[EVP_MAX_MD_SIZE];

	if (!HMAC(EVP_sha256(), key->bytes, KEY_BYTES, (const uint8_t *)id_label, strlen(id_label),
		  digest, NULL))
		return -EIO;
	memcpy(id->bytes, digest, sizeof(id->bytes));
	return 0;
}

void key_wipe(struct key *key)
{
	explicit_bzero(key, sizeof(*key));
}

/* A person may have thought of any text, even in a file, so only binary is taken to be random. */
int key_choose_wrapping(const struct secret *secret, struct wrapped_key *wrapped)
{
	const bool random = secret->length >= RANDOM_SECRET_LEAST_BYTES && !secret_is_text(secret);

	*wrapped = (struct wrapped_key){ .derivation = random ? KEY_BY_HKDF : KEY_BY_SCRYPT,
					 .cost = random ? 0 : SCRYPT_COST };
	return RAND_bytes(wrapped->salt, KEY_SALT_BYTES) == 1 ? 0 : -EIO;
}

static bool derive_by_hkdf(const struct wrapped_key *wrapped, const struct secret *secret,
			   uint8_t wrapping[WRAPPING_KEY_BYTES])
{
	const OSSL_PARAM parameters[] = {
		OSSL_PARAM_construct_utf8_string(OSSL_KDF_PARAM_DIGEST, (char *)"SHA256", 0),
		OSSL_PARAM_construct_octet_string(OSSL_KDF_PARAM_KEY, secret->bytes,
						  secret_length(secret)),
		OSSL_PARAM_construct_octet_string(OSSL_KDF_PARAM_SALT, (void *)wrapped->salt,
						  KEY_SALT_BYTES),
		OSSL_PARAM_construct_octet_string(OSSL_KDF_PARAM_INFO, (void *)wrapping_label,
						  strlen(wrapping_label)),
		OSSL_PARAM_construct_end(),
	};
	EVP_KDF *const function = EVP_KDF_fetch(NULL, OSSL_KDF_NAME_HKDF, NULL);
	EVP_KDF_CTX *const context = function ? EVP_KDF_CTX_new(function) : NULL;
	const bool done =
		context && EVP_KDF_derive(context, wrapping, WRAPPING_KEY_BYTES, parameters) == 1;

	EVP_KDF_CTX_free(context);
	EVP_KDF_free(function);
	return done;
}

static bool derive(const struct wrapped_key *wrapped, const struct secret *secret,
		   uint8_t wrapping[WRAPPING_KEY_BYTES])
{
	if (wrapped->derivation == KEY_BY_HKDF)
		return derive_by_hkdf(wrapped, secret, wrapping);
	return EVP_PBE_scrypt((const char *)secret->bytes, secret_length(secret), wrapped->salt,
			      KEY_SALT_BYTES, UINT64_C(1) << wrapped->cost, SCRYPT_R, SCRYPT_P,
			      2 * GIB, wrapping, WRAPPING_KEY_BYTES) == 1;
}

/* The key wrap of RFC 3394. Unwrapping fails unless the wrapping key is right. */
static int run_key_wrap(const struct wrapped_key *wrapped, const struct secret *secret, bool wraps,
			const uint8_t *from, uint8_t *to)
{
	EVP_CIPHER_CTX *const context = EVP_CIPHER_CTX_new();
	uint8_t wrapping[WRAPPING_KEY_BYTES];
	int length, result = -EIO;

	if (context && derive(wrapped, secret, wrapping) &&
	    EVP_CipherInit_ex2(context, EVP_aes_256_wrap(), wrapping, NULL, wraps, NULL) == 1) {
		if (EVP_CipherUpdate(context, to, &length, from,
				     wraps ? KEY_BYTES : sizeof(wrapped->wrapped)) == 1)
			result = 0;
		else if (!wraps)
			result = -EKEYREJECTED;
	}
	explicit_bzero(wrapping, sizeof(wrapping));
	EVP_CIPHER_CTX_free(context);
	return result;
}

int key_wrap(const struct key *key, const struct secret *secret, struct wrapped_key *wrapped)
{
	return key_identify(key, &wrapped->id)
		       ?: run_key_wrap(wrapped, secret, true, key->bytes, wrapped->wrapped);
}

int key_unwrap(const struct wrapped_key *wrapped, const struct secret *secret, struct key *key)
{
	return run_key_wrap(wrapped, secret, false, wrapped->wrapped, key->bytes);
}

void wrapped_key_code(struct codec *codec, struct wrapped_key *wrapped)
{
	codec_require(codec, codec_number(codec, CIPHER_AES_256_XTS, 1) == CIPHER_AES_256_XTS);
	codec_uuid(codec, &wrapped->id);
	CODEC_FIELD(codec, wrapped->derivation, 1);
	CODEC_FIELD(codec, wrapped->cost, 1);
	codec_bytes(codec, wrapped->salt, sizeof(wrapped->salt));
	codec_bytes(codec, wrapped->wrapped, sizeof(wrapped->wrapped));
	codec_require(codec, wrapped->derivation == KEY_BY_HKDF
				     ? !wrapped->cost
				     : wrapped->derivation == KEY_BY_SCRYPT && wrapped->cost &&
					       wrapped->cost <= SCRYPT_MOST_COST);
}

int wrapped_key_load(const struct extensions *list, struct wrapped_key *wrapped)
{
	const struct extension record = extensions_find(list, EXTENSION_KEY);
	struct codec codec = codec_reader(record.value, record.bytes);

	*wrapped = (struct wrapped_key){ 0 };
	if (!record.value)
		return -ENODATA;
	if (record.bytes == sizeof(wrapped->id)) {
		codec_uuid(&codec, &wrapped->id);
		return -ENOKEY;
	}
	wrapped_key_code(&codec, wrapped);
	codec_require(&codec, codec.used == record.bytes);
	return codec_result(&codec);
}

int wrapped_key_store(struct extensions *list, const struct wrapped_key *wrapped)
{
	uint8_t value[WRAPPED_KEY_RECORD_BYTES];
	struct codec codec = codec_writer(value, sizeof(value));
	struct wrapped_key copy = *wrapped;

	wrapped_key_code(&codec, &copy);
	ASSERT(codec_result(&codec) == 0);
	return extensions_set(list, (struct extension){ EXTENSION_KEY, codec.used, value });
}

int wrapped_key_store_lost(struct extensions *list, const struct uuid *id)
{
	return extensions_set(list, (struct extension){ EXTENSION_KEY, sizeof(*id), id });
}
