/*
 * The key of an encrypted volume, and the record that keeps it wrapped under a user's secret. All
 * the cryptography is OpenSSL's. Nothing here waits, and any thread may call it.
 */
#pragma once

#include "format/extension.h"
#include "util/secret.h"

#define KEY_BYTES 64 /* XTS takes two keys of AES-256 */
#define KEY_SALT_BYTES 16
#define WRAPPED_KEY_RECORD_BYTES 107

struct key {
	uint8_t bytes[KEY_BYTES];
};

/* How a secret becomes the key that wraps. */
enum key_derivation {
	KEY_BY_HKDF = 1,
	KEY_BY_SCRYPT,
};

struct wrapped_key {
	struct uuid id; /* which the key determines */
	enum key_derivation derivation;
	uint8_t cost; /* scrypt's N is 2 to this power */
	uint8_t salt[KEY_SALT_BYTES];
	uint8_t wrapped[KEY_BYTES + 8];
};

/* These return 0, or -EIO if OpenSSL fails, as it does without memory. */
int key_generate(struct key *key);
int key_identify(const struct key *key, struct uuid *id);

/* Chooses the derivation that suits the secret, and a new salt. */
int key_choose_wrapping(const struct secret *secret, struct wrapped_key *wrapped);

/*
 * Both block, for some tenths of a second with scrypt. The first uses the derivation and the salt
 * that `wrapped` has. The second gives -EKEYREJECTED for a wrong secret.
 */
int key_wrap(const struct key *key, const struct secret *secret, struct wrapped_key *wrapped);
int key_unwrap(const struct wrapped_key *wrapped, const struct secret *secret, struct key *key);

void key_wipe(struct key *key);

void wrapped_key_code(struct codec *codec, struct wrapped_key *wrapped);

/*
 * A volume's record. -ENODATA if it has none, and -EBADMSG for one of an unknown form. After
 * -ENOKEY the key is lost, and has only an id.
 */
int wrapped_key_load(const struct extensions *list, struct wrapped_key *wrapped);
/* Both return 0 or -E2BIG. The second's id is any that no key has. */
int wrapped_key_store(struct extensions *list, const struct wrapped_key *wrapped);
int wrapped_key_store_lost(struct extensions *list, const struct uuid *id);
